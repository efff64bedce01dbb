"""`brp send` and `brp recv` with no options, on a plain Linux bridge with no controller."""

import signal
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from brp_ryu.lab import wait_until
from brp_ryu.lab.processes import run
from mininet_scripts.file_broadcast import is_copy, part_bytes, random_file
from testkit.stream_commands import lan_commands
from testkit.stream_lan import Lan, TcpFlow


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
    for host in (1, 2):
        lan.shape(host, 20)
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


def test_ttl_passes_a_router(lan, brp, tmp_path):
    """Host 2 moves to a subnet of its own. nftables routes the group, as not every kernel can."""
    run("ip", "link", "set", "port2", "nomaster")
    run("ip", "address", "add", "10.77.0.254/24", "dev", "bridge0")
    run("ip", "address", "add", "10.78.0.254/24", "dev", "port2")
    Path("/proc/sys/net/ipv4/ip_forward").write_text("1")  # of the LAN's own namespace
    rules = """table ip router { chain arriving { type filter hook prerouting priority 0;
        iif bridge0 ip daddr 239.66.0.1 ip ttl > 1 dup to 239.66.0.1 device port2; }; }"""
    run("nft", "-f", "-", stdin=rules + "\n")
    lan.run(0, "ip route add default via 10.77.0.254")
    lan.run(2, "ip address add 10.78.0.2/24 dev eth0")
    lan.run(2, "ip address del 10.77.0.3/24 dev eth0")
    lan.run(2, "ip route add default via 10.78.0.254")
    lan.run(0, "ethtool -K eth0 tx off")
    original, receiver = random_file(tmp_path / "original", 1), brp(2, "recv", "-o", "copy")
    assert "--ttl 1 is too low" in brp(0, "send", original, "--max-wait", 0.5).finish(1).notes
    sender = brp(0, "send", original, "--ttl", 2, "--receivers", 1).finish()
    assert "10.78.0.2 is ready" in sender.notes
    receiver.finish()
    assert is_copy(tmp_path / "copy", original)


def test_a_slow_host_is_named_and_finishes_a_file_after_the_others(lan, brp, tmp_path):
    lan.shape(1, 100)
    lan.shape(2, 10)
    original = random_file(tmp_path / "original", 5)
    fast, slow = (brp(host, "recv", "-o", host) for host in (1, 2))
    sender = brp(0, "send", original, "--receivers", 2, "--json")
    fast.finish()
    assert not (tmp_path / "2").exists()
    slow.finish()
    assert sender.finish().totals["paced_by"] == lan.address(2)
    assert is_copy(tmp_path / "1", original) and is_copy(tmp_path / "2", original)


@pytest.mark.full
@pytest.mark.parametrize("trouble", ["slow", "paused"])
def test_a_live_feed_waits_for_no_viewer(lan, brp, trouble):
    lan.shape(2, 2 if trouble == "slow" else 100)
    viewer, odd = brp(1, "recv"), brp(2, "recv", "-o", "/dev/null")
    sender, piece, pieces = brp(0, "send", "-", "--receivers", 2), bytes(7520), 500  # 6 Mbit/s
    sender.await_note("2 of 2")

    def watch():
        times, count = [], 0
        while count < pieces * len(piece):
            count += len(data := viewer.stdout.read(1 << 16))
            assert data
            times.append((time.monotonic(), count))
        return times

    with ThreadPoolExecutor() as pool:
        watching, began = pool.submit(watch), time.monotonic()
        for number in range(pieces):
            time.sleep(max(began + number / 100 - time.monotonic(), 0))  # the encoder's pace
            sender.stdin.write(piece)
            if trouble == "paused" and number == 200:
                odd.send_signal(signal.SIGSTOP)
        odd.kill()
        delays = [moment - began - count / len(piece) / 100 for moment, count in watching.result()]
    assert max(delays[len(delays) // 4 :]) < 0.4


@pytest.mark.full
@pytest.mark.parametrize("queue_bytes", [24_000, 1_500_000])
def test_a_port_is_shared_with_tcp(lan, brp, tmp_path, queue_bytes):
    lan.shape(1, 100, queue_bytes)
    flow, original = TcpFlow(lan, 2, 1, "cubic"), random_file(tmp_path / "original", 120)
    flow.start()
    receiver = brp(1, "recv", "-o", "copy")
    brp(0, "send", original)
    receiver.await_note("receiving")
    wait_until(lambda: part_bytes(tmp_path) > 15_000_000, 30, "the rate to settle")
    assert min(flow.rates(seconds=4)) > 15


@pytest.mark.full
def test_bbr_that_comes_later_to_a_short_queue_gets_its_share(lan, brp, tmp_path):
    lan.shape(1, 100)
    flow, original = TcpFlow(lan, 2, 1, "bbr"), random_file(tmp_path / "original", 120)
    brp(1, "recv", "-o", "copy")
    brp(0, "send", original)
    wait_until(lambda: part_bytes(tmp_path) > 15_000_000, 30, "the rate to settle")
    flow.start()
    wait_until(lambda: part_bytes(tmp_path) > 35_000_000, 30, "the sender to notice")
    assert min(flow.rates(seconds=4)) > 15


@pytest.mark.full
def test_a_cable_that_is_out_for_11_s_costs_only_the_rest(lan, brp, tmp_path):
    original, receiver = random_file(tmp_path / "original", 10), brp(1, "recv", "-o", "copy")
    sender = brp(0, "send", original, "--rate", 20)
    wait_until(lambda: part_bytes(tmp_path) > 8_000_000, 30, "most of the file")
    run("ip", "link", "set", "port1", "down")
    assert "for the same command to resume" in receiver.finish(1).notes
    sender.finish(1)
    run("ip", "link", "set", "port1", "up")
    receiver = brp(1, "recv", "-o", "copy")
    totals = brp(0, "send", original, "--receivers", 1, "--json").finish().totals
    receiver.finish()
    assert is_copy(tmp_path / "copy", original)
    assert totals["datagrams"] * 1438 < 3_000_000
