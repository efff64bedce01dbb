"""`brp send` and `brp recv` with no options, on a plain Linux bridge with no controller."""

import time

import pytest

from brp_ryu.lab import wait_until
from brp_ryu.lab.processes import run
from mininet_scripts.file_broadcast import is_copy, part_bytes, random_file
from testkit.stream_commands import lan_commands
from testkit.stream_lan import Lan


@pytest.fixture
def lan():
    with Lan(3) as lan:
        yield lan


@pytest.fixture
def brp(lan, tmp_path):
    return lan_commands(lan, tmp_path)


@pytest.fixture
def deliver(brp, tmp_path):
    """Sends a file to both other hosts, checks the copies, and gives the finished sender."""

    def deliver(megabytes):
        original = random_file(tmp_path / "original", megabytes)
        receivers = [brp(host, "recv", "-o", host) for host in (1, 2)]
        sender = brp(0, "send", original, "--receivers", 2, "--json").finish()
        for host, receiver in enumerate(receivers, 1):
            receiver.finish()
            assert is_copy(tmp_path / str(host), original)
        return sender

    return deliver


def test_the_rate_settles_at_a_link_that_nobody_mentioned(lan, deliver):
    lan.shape(2, 20)
    sender = deliver(8)
    assert "by eth0" in sender.notes
    assert "sprayed datagrams do not arrive here; sending straight to 239.66.0.1" in sender.notes
    assert sender.totals["repairs"] < 0.1 * sender.totals["datagrams"]


def test_hosts_with_a_small_mtu(lan, deliver):
    for host in lan.hosts:
        lan.run(host, "ip link set eth0 mtu 1450")
    assert deliver(1).totals["mtu"] == 1450


def test_a_narrow_hop_on_the_way(deliver):
    run("ip", "link", "set", "port2", "mtu", 1400)
    assert "the path to 10.77.0.3 carries an MTU of 1400" in deliver(1).notes


def test_a_vxlan_link_on_the_way(lan, deliver):
    """Host 2's cable leaves the bridge, and carries a tunnel to it instead."""
    for command in (
        "link set port2 nomaster",
        "address add 10.78.0.1/24 dev port2",
        "link add tunnel type vxlan id 1 remote 10.78.0.2 dstport 4789 dev port2",
        "link set tunnel master bridge0 up",
    ):
        run("ip", *command.split())
    for command in (
        "address flush dev eth0",
        "address add 10.78.0.2/24 dev eth0",
        "link add tunnel up type vxlan id 1 remote 10.78.0.1 dstport 4789 dev eth0",
        f"address add {lan.address(2)}/24 dev tunnel",
        "route replace 224.0.0.0/4 dev tunnel",
    ):
        lan.run(2, f"ip {command}")
    assert deliver(1).totals["mtu"] == 1450


def test_a_firewall_that_opens_only_the_report_port(lan, brp, tmp_path):
    lan.filter(0, "udp dport != 5005 drop")
    original, receiver = random_file(tmp_path / "original", 1), brp(1, "recv", "-o", "copy")
    blocked = brp(0, "send", original, "--max-wait", 1).finish(1)
    assert "(see --report-port)" in blocked.notes
    receiver.finish(1)
    receiver = brp(1, "recv", "-o", "copy")
    brp(0, "send", original, "--report-port", 5005).finish()
    receiver.finish()


def test_bad_checksums_are_named(lan, brp):
    """As when a switch forwards frames whose checksum was left to the hardware."""
    for host in lan.hosts:
        lan.run(host, "ethtool -K eth0 tx off rx off")
    lan.filter(1, "udp dport 5004 udp checksum set 1")
    brp(0, "send", "-").await_note("sending")
    notes = brp(1, "recv", "--timeout", 1).finish(1).notes
    assert "came with a bad checksum; the likely cause is checksum offload" in notes


def test_a_live_send_with_holes_points_to_reliable(lan, brp):
    lan.filter(1, "meta length > 1000 numgen inc mod 10 == 5 drop")
    receiver = brp(1, "recv", "-o", "/dev/null", "--wait", 0)
    sender = brp(0, "send", "-", "--receivers", 1, "--rate", 20).finish(stdin=bytes(500_000))
    assert "the stream has holes" in receiver.finish(1).notes
    assert "1 receiver had holes; if every byte counts, add --reliable" in sender.notes


@pytest.mark.full
def test_a_reliable_pipe_survives_a_pulled_cable(lan, brp, tmp_path):
    original = random_file(tmp_path / "original", 40)
    lan.shape(1, 100)
    receivers = [brp(host, "recv", "-o", host) for host in (1, 2)]
    with original.open("rb") as data:
        sender = brp(0, "send", "-", "--reliable", "--receivers", 2, stdin=data)
    wait_until(lambda: part_bytes(tmp_path) > 2_000_000, 30, "some data")
    run("ip", "link", "set", "port2", "down")
    time.sleep(5)  # the outage itself
    run("ip", "link", "set", "port2", "up")
    sender.finish()
    for host, receiver in enumerate(receivers, 1):
        receiver.finish()
        assert is_copy(tmp_path / str(host), original)
