"""The same app from a plain wheel on os-ken, and over TLS on both runtimes."""

import os
import socket
import subprocess
import sys
import urllib.request

import networkx as nx
import pytest

from brp_ryu.lab import Lab, wait_until
from brp_ryu.lab.controller import default_command
from brp_ryu.lab.processes import run
from brp_ryu.lab.taps import Taps
from testkit.networks import equal_links
from tests.distributions import CONSTRAINTS, PIP, build_wheel, copy_of_source
from tests.live.certificates import certificate
from tests.live.frames import assert_exactly_once, plain
from tests.tiers import first_in_ci

RING = equal_links(nx.cycle_graph(4))


@pytest.fixture(scope="module")
def wheel_command(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    wheel = build_wheel(copy_of_source(folder), folder)
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", folder / "venv"], check=True)
    install = ["--python", folder / "venv/bin/python", "install", "--no-compile"]
    subprocess.run([*PIP, *install, "--constraint", CONSTRAINTS, wheel], check=True)
    # Without PYTHONPATH, which could put a checkout in the wheel's place.
    return ["env", "-u", "PYTHONPATH", folder / "venv/bin/brp", "controller"]


@pytest.mark.every_python
@pytest.mark.timeout(600)
def test_a_plain_wheel_runs_on_os_ken(wheel_command):
    with Lab(RING, "duplex", command=wheel_command) as lab:
        assert "brp-ryu on os-ken" in lab.controller.log()
        assert lab.installed_rate(1) == 40
        assert_exactly_once(lab)
        assert lab.net.pingAll(timeout=3) == 0
        lab.set_switch(2, up=False)
        lab.wait_converged()
        assert_exactly_once(lab, parts=[["h1", "h3", "h4"]])
        lab.set_mode("tree")
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        for route, expected in (("metrics", b"brp_switches 3.0"), ("", b"<html")):
            with direct.open(f"http://127.0.0.1:8080/{route}", timeout=10) as reply:
                assert expected in reply.read()
        assert "Traceback" not in lab.controller.log()


@pytest.mark.timeout(600)
@pytest.mark.parametrize("runtime", first_in_ci(1, ["Ryu", "os-ken"]))
def test_tls_admits_only_switches_that_the_authority_signed(runtime, tmp_path, request):
    _, authority = certificate(tmp_path, "authority")
    key, cert = certificate(tmp_path, "controller", "authority")
    base = default_command() if runtime == "Ryu" else request.getfixturevalue("wheel_command")
    command = [*base, "--ctl-privkey", key, "--ctl-cert", cert, "--ca-certs", authority]
    with Lab(RING, command=command, connect=False) as lab:
        run("ovs-vsctl", "set-ssl", *certificate(tmp_path, "stranger"), authority)
        lab.connect(protocol="ssl")
        wait_until(lambda: "certificate verify failed" in lab.controller.log())
        assert lab.status()["switches"] == []
        run("ovs-vsctl", "set-ssl", *certificate(tmp_path, "switch", "authority"), authority)
        lab.wait_converged()
        assert_exactly_once(lab)
        lab.connect(2, port=9)
        wait_until(lambda: "switch 2 disconnected" in lab.controller.log())
        assert "Traceback" not in lab.controller.log()


def test_a_busy_api_port_does_not_stop_forwarding():
    with Lab(RING, config={"api": 8080}, connect=False) as lab, Taps(lab) as taps:
        lab.controller.stop()
        with socket.create_server(("127.0.0.1", 8080)):
            lab.controller.start()
            lab.connect()
            wait_until(lambda: "best root" in lab.controller.log())
        assert "cannot listen on 127.0.0.1:8080 (Address already in use)" in lab.controller.log()
        frame = plain(taps.mac(1))
        taps.send(1, frame)
        wait_until(lambda: len(taps.copies(frame)) == 3)


def test_a_bad_config_stops_ryu_manager_with_its_line(tmp_path):
    (tmp_path / "brp.yaml").write_text(
        "mode: acyclic\nlinks:\n  - {between: [1, 2], capacity: x}\n"
    )
    done = subprocess.run(
        [*default_command(), "--ofp-listen-host", "127.0.0.1"],
        env={**os.environ, "BRP_CONFIG": "brp.yaml"},
        cwd=tmp_path,
        capture_output=True,
        text=True,
        timeout=60,
    )
    assert done.returncode == 1 and "Traceback" not in done.stderr
    assert "brp: brp.yaml:3: capacity: " in done.stderr
