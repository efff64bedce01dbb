"""Everything in this folder sends real packets through real Open vSwitch."""

import os
import re
from pathlib import Path

import pytest

from brp_ryu.lab import Lab, why_not_runnable
from brp_ryu.lab.processes import run
from tests.live.starvation import Starvation

KERNEL_PACKETS = pytest.StashKey[list[int]]()
STARVATION = Starvation()


def pytest_collection_modifyitems(items):
    for item in items:
        if Path(__file__).parent in item.path.parents:
            item.add_marker(pytest.mark.live)
            item.add_marker(pytest.mark.flaky(reruns=2, condition=STARVATION.excuses_a_failure))


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup():
    STARVATION.restart()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.failed:
        stolen = f"The hypervisor withheld {STARVATION.stolen_share():.0%} of the processors' time."
        report.sections.append(("Machine", stolen))
    return report


@pytest.fixture(scope="session", autouse=True)
def lab_is_runnable():
    if reason := why_not_runnable():
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


@pytest.fixture(scope="session", autouse=True)
def kernel_datapath_is_used_if_asked_for(lab_is_runnable, pytestconfig):
    """Asks the kernel about every lab, just before the lab ends."""
    if os.environ.get("BRP_DATAPATH") != "kernel":
        yield
        return
    packets = pytestconfig.stash[KERNEL_PACKETS] = []
    close = Lab.__exit__

    def check_and_close(lab, *error):
        try:
            if not any(error):
                packets.append(packets_switched_by_the_kernel(lab))
        finally:
            close(lab, *error)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Lab, "__exit__", check_and_close)
        yield
    assert sum(packets), "no lab showed a packet on the kernel datapath"


def packets_switched_by_the_kernel(lab):
    # ovs-dpctl talks to the kernel module, and knows nothing of the userspace datapath.
    shown = run("ovs-dpctl", "show")
    ports = set(re.findall(r"port \d+: (\S+)", shown))
    absent = {f"s{number}" for number in lab.layout.ids.values()} - ports
    assert not absent, f"these switches are not on the kernel datapath: {sorted(absent)}"
    return int(re.search(r"lookups: hit:(\d+)", shown)[1])


def pytest_terminal_summary(terminalreporter, config):
    if packets := config.stash.get(KERNEL_PACKETS, None):
        terminalreporter.write_line(
            f"The datapath of Linux {os.uname().release} switched {sum(packets)} packets "
            f"in {len(packets)} labs."
        )


@pytest.fixture(autouse=True)
def show_the_controllers_log_on_failure(monkeypatch):
    close = Lab.__exit__

    def show_and_close(lab, *error):
        for controller in lab.controllers if any(error) else ():
            print(controller.log()[-3000:])
        close(lab, *error)

    monkeypatch.setattr(Lab, "__exit__", show_and_close)


@pytest.fixture
def stations(shared):
    """The stations of a module's `shared` network, which are closed after each test."""
    with shared:
        yield shared
