"""`brp spray`, with a program that knows nothing of trees."""

import signal
import socket
import sys
from ipaddress import IPv4Address

import pytest

from brp_ryu.formats.topology import read_topology
from brp_ryu.lab import Lab, wait_until
from brp_ryu.stream.sockets import Interface, group_socket
from mininet_scripts.file_broadcast import ROOT, TRIPLE
from testkit.stream_commands import BRP, PIPES, Command, lan_commands
from testkit.stream_lan import Lan

GROUP, COUNT = "239.66.0.1", 512
PLAIN_SENDER = f"""
import socket, sys, time
sock = socket.socket(type=socket.SOCK_DGRAM)
for number in range({COUNT}):
    sock.sendto(number.to_bytes(1000, "big"), ("{GROUP}", 7000))
    time.sleep(0.002)
sock.sendto(bytes(4000), ("{GROUP}", 7000))
sys.exit(7)
"""


def test_a_plain_program_rides_every_tree_and_its_datagrams_arrive(tmp_path):
    with Lab(read_topology(TRIPLE).graph) as lab:
        with lab.inside("s4"):
            member = group_socket(Interface(), IPv4Address(GROUP), 7000)
        into_s4 = [lab.layout.between(switch, "s4")[0][0] for switch in ("s1", "s2", "s3")]
        before = [lab.sent(plug).bytes for plug in into_s4]
        spray = lan_commands(lab, tmp_path)(ROOT, "spray", "--", sys.executable, "-c", PLAIN_SENDER)
        assert "the trees carry 47.6" in spray.finish(7).notes
        with member:
            member.settimeout(10)
            datagrams = [member.recv(5000) for _ in range(COUNT + 1)]
        carried = [lab.sent(plug).bytes - was for plug, was in zip(into_s4, before, strict=True)]
    assert set(datagrams) == {bytes(4000), *(n.to_bytes(1000, "big") for n in range(COUNT))}
    assert min(carried) > 0.3 * COUNT * 1000


@pytest.fixture
def lan():
    with Lan(2) as lan:
        yield lan


@pytest.fixture
def brp(lan, tmp_path):
    return lan_commands(lan, tmp_path, "--group", GROUP, "--spray", "239.66.16.0/30")


@pytest.mark.parametrize(("number", "status"), [(signal.SIGINT, 0), (signal.SIGKILL, -9)])
def test_the_rules_last_exactly_as_long_as_the_command(lan, brp, number, status):
    with lan.inside(1):
        member = group_socket(Interface(), IPv4Address("239.66.16.1"), 7000)
    with lan.inside(0):
        program = socket.socket(type=socket.SOCK_DGRAM)
    spray = brp(0, "spray")
    spray.await_note("over 4 addresses by eth0")
    with member, program:
        member.settimeout(10)
        for turn in range(8):
            program.sendto(bytes([turn]), (GROUP, 7000))
        assert [member.recv(10), member.recv(10)] == [b"\1", b"\5"]
    assert "is being sprayed already" in brp(0, "spray").finish(1).notes
    spray.send_signal(number)
    spray.finish(status)
    wait_until(lambda: not lan.run(0, "nft list ruleset"), 10, "the rules to go")


def test_a_stop_reaches_the_command(lan, brp):
    spray = brp(0, "spray", "--", "sh", "-c", "echo running >&2; exec sleep 100")
    spray.await_note("running")
    spray.terminate()
    spray.finish(143)
    assert not lan.run(0, "nft list ruleset")


def test_mistakes_are_explained_and_leave_no_rules(lan, brp, tmp_path):
    alone = lan_commands(lan, tmp_path)(0, "spray")
    assert "absent: No such file" in brp(0, "spray", "--", "absent").finish(1).notes
    words = ["spray", "--group", GROUP, "--spray", "239.66.16.0/30"]
    unprivileged = lan.popen(0, ["setpriv", "--bounding-set", "-net_admin", *BRP, *words], **PIPES)
    assert "needs root" in Command(unprivileged).finish(1).notes
    assert "no answer from the controller" in alone.finish(1).notes
    assert not lan.run(0, "nft list ruleset")
