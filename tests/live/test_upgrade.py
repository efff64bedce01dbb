"""Today's controller in the place of the released one. tests/compat/ holds the recordings."""

import contextlib
import re

import pytest

from brp_ryu.lab import LabError, wait_until
from tests.compat import network
from tests.compat.release import assert_kept, broken, recorded
from tests.live.frames import assert_clean, assert_exactly_once


@pytest.mark.parametrize(
    "mode",
    [
        "acyclic",
        pytest.param("duplex", marks=[pytest.mark.kernel, pytest.mark.every_python]),
        pytest.param("tree", marks=pytest.mark.full),
    ],
)
def test_released_tables_are_taken_over_without_loss(mode):
    with network.triangle(mode) as lab:
        # Open vSwitch empties a bridge that gets its first controller, so that comes first.
        lab.connect(port=9)  # nothing listens there, in the lab's namespace
        load_tables(lab, recorded(f"tables-{mode}"))
        assert lab.net.pingAll(timeout=3) == 0
        with (
            pinging(lab, 3, 2) as replies,
            network.numbered_stream(lab, 0) as exact,
            network.numbered_stream(lab, 1) as hashed,
        ):
            exact.flow(0.3)
            lab.connect()
            lab.wait_at_rest(timeout=60)
            exact.flow(1.2)  # Open vSwitch may cache a deleted rule for a second
        assert_clean(exact.results)
        assert_clean(hashed.results)
        assert len(replies) > 20 and sorted(replies) == list(range(1, len(replies) + 1))

        status = lab.status()
        assert status["health"]["state"] == "converged" and not status["errors"]
        hosts = {int(host["switch"]): host["mac"] for host in status["hosts"]}
        assert hosts == network.MACS
        assert_exactly_once(lab)
        wait_until(lambda: holds_only_known_rules(lab), what="the release's spare rules to go")


def load_tables(lab, tables):
    file = lab.folder / "rules"
    for switch, table in tables.items():
        # A group can be added only after those that it points at.
        groups = sorted(table["groups"], key=lambda group: "group:" in group)
        for command, lines in (("add-groups", groups), ("add-flows", table["flows"])):
            file.write_text("\n".join(lines))
            lab.ofctl(command, int(switch), file)
        assert network.tables(lab, int(switch)) == table


@contextlib.contextmanager
def pinging(lab, source, target):
    """Numbered unicast. After the block, the list holds the number of each reply."""
    replies = []
    log = lab.folder / "ping.log"
    with log.open("w") as output:
        argv = ["ping", "-n", "-i", "0.02", "-w", "180", lab.address(target)]
        ping = lab.popen(source, argv, stdout=output)
    yield replies

    # A reply from after the block shows that none is missing from its end.
    length = log.stat().st_size
    wait_until(lambda: log.stat().st_size > length, what="one more ping")
    ping.terminate()
    ping.wait()
    replies += map(int, re.findall(r"icmp_seq=(\d+) ttl", log.read_text()))


def holds_only_known_rules(lab):
    for switch in lab.status()["switches"]:
        table = network.tables(lab, int(switch["id"]))
        if (len(table["flows"]), len(table["groups"])) != (switch["flows"], switch["groups"]):
            return False
    return True


@pytest.mark.every_python
def test_routes_metrics_export_probes_and_answers_are_kept():
    then = recorded("controller")
    with network.busy_and_troubled() as lab:
        # Measured values are null until the counters have been read twice.
        with contextlib.suppress(LabError):
            wait_until(lambda: not any(broken(then["routes"], network.routes())))
        assert_kept(then, network.controller(lab))
