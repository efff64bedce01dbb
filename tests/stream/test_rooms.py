"""No host holds up a room. Time is simulated, so no figure depends on the machine."""

import random
import resource
import statistics

import pytest

from brp_ryu.stream import erasure_code
from brp_ryu.stream.sending.paths import Pace
from brp_ryu.stream.sending.rate_control import RateControl
from brp_ryu.wire.stream_frames import PIPE_WINDOW_BYTES, Details, Feedback, Report, decode, encode
from testkit.stream_simulation import (
    Bottleneck,
    Host,
    Network,
    SharedWithTcp,
    assert_all_exact,
    hosts_in,
    independent_loss,
    shared_loss,
    steady,
)
from tests.tiers import first_in_ci

FOR_EVER = 1e9


def room(port=100, **options):
    """A plain switch with no controller, whose ports carry so many Mbit/s."""
    options = {"rate": None, "adaptive": True, "bottleneck": steady(port), **options}
    return Network(delays=(0.0002,), **options)


def goodput(path, hosts, sender):
    seconds = max(host.ended_at for host in hosts) - sender.first_data_at
    return path.stat().st_size * 8e-6 / seconds


def said(network, text):
    return [note for note in network.notes if text in note]


def test_the_others_finish_a_file_first_and_the_slow_host_catches_up(make_file, inbox):
    path, healthy = make_file(6_000_000), hosts_in(inbox, 4)
    slow, network = Host(inbox / "slow", link=steady(5)), room()
    sender = network.broadcast(path, [slow, *healthy])
    assert_all_exact(path, [slow, *healthy])
    assert goodput(path, healthy, sender) > 45
    assert goodput(path, [slow], sender) > 4
    assert said(network, "host 0 sets the pace: its path")


def test_a_slow_host_is_left_behind_when_one_step_overloads_every_path():
    control = RateControl(60, adaptive=True)
    control.paths.pace = Pace.MAJORITY
    for step in range(10):
        now = step * 0.01
        for place in range(50):
            control.log.note(1, 1500, now + place * 0.0002)
        for receiver, link in enumerate((12, 30, 30)):  # each behind a long queue
            highest = (step + 1) * 50 * link // 60 - 1
            feedback = Feedback(highest, highest + 1, (step + 1) * 10_000, 0, 0, 0, False, 0, False)
            report = Report(1, receiver, 0, 0, 0, 0, False, (), b"", feedback)
            control.hear(report, now + 0.01, now + 0.01)
        control.tick(now + 0.01)
    assert list(control.paths.behind) == [0]
    assert control.rate == pytest.approx(0.95 * 30, rel=0.05)


@pytest.mark.parametrize(("share", "suspect"), [(0.05, None), (0.7, 1)])
def test_a_slow_port_that_overflows_is_not_taken_for_a_shared_one(share, suspect):
    control = RateControl(60, adaptive=True)
    for step, trip in enumerate((0.001, 0.001, 0.03, 0.03), 1):
        now = step * 0.04
        control.log.note(200, 200 * 1500, now)
        feedback = Feedback(200 * step - 1, 200 * step * share, 40_000 * step, 0, 0, 0, 0, 0, 0)
        report = Report(1, 1, 0, 0, 0, 0, False, (), b"", feedback, Details(1, held_us=1))
        control.hear(report, now + trip, now + trip)
    assert control.paths.gauges[1].has_overflowed(now)
    assert control.paths.crowded(now) == suspect


def test_one_host_that_loses_a_tenth_leaves_the_others_well_over_half(make_file, inbox):
    path, healthy = make_file(15_000_000), hosts_in(inbox, 4)
    lossy = Host(inbox / "lossy", loss=0.1)
    sender = room().broadcast(path, [lossy, *healthy])
    assert_all_exact(path, [lossy, *healthy])
    assert goodput(path, healthy, sender) > 65


def test_a_pipe_follows_its_slowest_host_and_names_it(make_file, inbox):
    path, network = make_file(2_000_000), room()
    hosts = [*hosts_in(inbox, 2), Host(inbox / "slow", link=steady(5))]
    network.broadcast(path, hosts, "reliable")
    assert_all_exact(path, hosts)
    assert [note.split(":")[0] for note in said(network, "pace")] == ["host 2 sets the pace"]


def test_a_receiver_that_returns_after_a_pipe_went_on_holds_nobody_up(make_file, inbox):
    path, healthy = make_file(PIPE_WINDOW_BYTES + 8_000_000), Host(inbox / "healthy")
    absent = Host(inbox / "absent", away=(0.2, 10.6), timeout=60)
    network = Network(rate=80, delays=(0.001,))
    network.broadcast(path, [healthy, absent], "reliable")
    assert_all_exact(path, [healthy])
    assert healthy.ended_at < 11.5
    assert said(network, "host 1 was dropped: it was silent for too long")
    assert "the sender went on without this receiver" in absent.error


@pytest.mark.parametrize(
    "trouble", [{"link": steady(2)}, {"away": (1, 1.8)}], ids=["slow viewer", "paused viewer"]
)
def test_a_live_feed_waits_for_no_viewer(make_file, inbox, trouble):
    path, viewers, delays = make_file(3_000_000), hosts_in(inbox, 2), []

    def watch(sender, now):
        if sender.first_data_at and not viewers[0].ended_at:
            delays.append(now - sender.first_data_at - viewers[0].receiver.assembly.bytes * 8 / 6e6)

    room(feed=6, on_step=watch).broadcast(path, [Host(inbox / "odd", **trouble), *viewers], "live")
    assert_all_exact(path, viewers)
    assert max(delays) < 0.15


@pytest.mark.full
def test_forty_hosts_with_a_slow_a_lossy_and_a_dying_one(make_file, inbox):
    path, healthy = make_file(2_000_000), hosts_in(inbox, 37)
    slow, lossy = Host(inbox / "slow", link=steady(5)), Host(inbox / "lossy", loss=0.1)
    dying = Host(inbox / "dying", away=(0.4, FOR_EVER))
    sender = room().broadcast(path, [*healthy, slow, lossy, dying])
    dying.receiver.output.close()
    assert_all_exact(path, [*healthy, slow, lossy])
    assert goodput(path, healthy, sender) > 20
    assert goodput(path, [slow], sender) > 3.3
    assert [one.address for one in sender.audience if not one.complete] == ["host 39"]


@pytest.mark.parametrize("size", [100, pytest.param(1000, marks=pytest.mark.full)])
@pytest.mark.parametrize("loss", first_in_ci(1, [0.01, 0]))
def test_feedback_does_not_grow_with_the_room(make_file, inbox, many_files, size, loss):
    path, hosts = make_file(800_000), hosts_in(inbox, size)
    network = room(port=10, loss=independent_loss(loss))
    network.broadcast(path, hosts)
    assert_all_exact(path, hosts)
    times = network.report_times
    halves = range(int(2 * times[-1]) + 1)
    busiest = max(sum(half <= 2 * time < half + 1 for time in times) for half in halves)
    assert 2 * busiest < 2200  # reports a second; ten receivers send 1,000


@pytest.fixture
def many_files():
    """Every simulated receiver holds a file open."""
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(limits[0], 2048), limits[1]))
    yield
    resource.setrlimit(resource.RLIMIT_NOFILE, limits)


@pytest.mark.parametrize("queue_bytes", [24_000, 400_000], ids=["short queue", "long queue"])
@pytest.mark.parametrize("tcp_starts_at", first_in_ci(1, [1, 0]))
def test_a_port_is_shared_with_tcp(make_file, inbox, queue_bytes, tcp_starts_at):
    link = SharedWithTcp(lambda now: 25, queue_bytes, starts_at=tcp_starts_at)
    path, hosts = make_file(14_000_000), hosts_in(inbox, 1)
    room(bottleneck=link).broadcast(path, hosts)
    assert_all_exact(path, hosts)
    assert hosts[0].ended_at > 6
    assert min(link.rates(3, 6)) > 0.15 * 25


def test_room_is_left_for_a_flow_that_spends_most_of_its_time_in_timeouts(make_file, inbox):
    """As BBR does on a short queue: it takes much of the link for a moment, and falls silent."""
    link, rates = Bottleneck(lambda now: 8 if now > 1 and now % 0.25 < 0.03 else 25, 12_000), []

    def watch(sender, now):
        if 3 < now < 5:
            rates.append(sender.control.rate)

    room(bottleneck=link, on_step=watch).broadcast(make_file(12_000_000), hosts_in(inbox, 1))
    assert 0.4 * 25 < statistics.mean(rates) < 0.65 * 25


def test_a_loss_that_a_large_room_shares_is_repaired_without_parity(make_file, inbox):
    path, hosts = make_file(800_000), hosts_in(inbox, 60)
    sender = room(port=20, loss=shared_loss(0.02)).broadcast(path, hosts)
    assert_all_exact(path, hosts)
    assert sender.repairs > sender.parity == 0


@pytest.mark.parametrize("mtu", [1500, 1400])
def test_one_path_is_measured_at_once_unless_it_is_narrow(make_file, inbox, mtu):
    path, hosts = make_file(100_000), [*hosts_in(inbox, 2), Host(inbox / "odd", mtu=mtu)]
    sender = room().broadcast(path, hosts)
    assert_all_exact(path, hosts)
    assert (sender.mtu, sender.first_data_at < 0.03) == (mtu, mtu == 1500)


def test_receivers_without_raptorq_get_plain_repairs(make_file, inbox):
    def without_raptorq(datagram):
        report = decode(datagram)
        return encode(report._replace(details=Details(*report.details[:2], takes_parity=False)))

    path, hosts = make_file(1_000_000), hosts_in(inbox, 4)
    sender = Network(independent_loss(0.03), tamper_report=without_raptorq).broadcast(path, hosts)
    assert_all_exact(path, hosts)
    assert sender.repairs > sender.parity == 0


def test_a_sender_without_raptorq_repairs_plainly(make_file, inbox, monkeypatch):
    monkeypatch.setattr(erasure_code, "AVAILABLE", False)
    path, hosts = make_file(1_000_000), hosts_in(inbox, 4)
    sender = Network(independent_loss(0.03)).broadcast(path, hosts)
    assert_all_exact(path, hosts)
    assert sender.repairs > sender.parity == 0


@pytest.mark.parametrize("size", first_in_ci(1, [PIPE_WINDOW_BYTES + 2_000_000, 200_000]))
def test_a_hung_reader_is_named_and_dropped(brp, make_file, inbox, size):
    path, healthy, hung = make_file(size), brp("recv", "-o", "copy"), brp("recv")
    words = "--exec", f"cat {path}", "--receivers", 2, "--drop-after", 1
    notes = brp("send", *words, rate=None).finish(1).notes
    assert "127.0.0.1 was dropped: its reader took nothing for 1 s" in notes
    assert "incomplete at 1 of 2 receivers" in notes
    healthy.finish()
    assert (inbox / "copy").read_bytes() == path.read_bytes()
    if size > PIPE_WINDOW_BYTES:
        assert "the sender went on without this receiver" in hung.finish(1).notes


def test_a_slow_host_is_not_taken_back_while_the_rate_is_low_for_a_moment(make_file, inbox):
    path, healthy = make_file(10_000_000), hosts_in(inbox, 2)
    slow, port = (
        Host(inbox / "slow", link=steady(5)),
        Bottleneck(lambda t: 7 if 0.6 < t < 2 else 100),
    )
    room(bottleneck=port).broadcast(path, [slow, *healthy])
    assert_all_exact(path, [slow, *healthy])
    assert max(host.ended_at for host in healthy) < 7 < slow.ended_at


def test_tcp_on_one_port_of_a_room_keeps_its_share(make_file, inbox):
    link = SharedWithTcp(lambda now: 25, starts_at=1)
    path, hosts = make_file(14_000_000), [Host(inbox / "shared", link=link), *hosts_in(inbox, 2)]
    room(port=25).broadcast(path, hosts)
    assert_all_exact(path, hosts)
    assert hosts[1].ended_at > 6
    assert min(link.rates(3, 6)) > 0.15 * 25


@pytest.mark.parametrize("seed", first_in_ci(1, range(5)))
def test_a_slow_link_with_jitter_is_not_taken_for_a_shared_one(make_file, inbox, seed):
    dice, path, healthy = random.Random(seed), make_file(4_000_000), hosts_in(inbox, 2)
    link = Bottleneck(lambda now: 5, jitter=lambda: (dice.random() < 0.4) * dice.uniform(0, 0.002))
    slow, lossy = Host(inbox / "slow", link=link), Host(inbox / "lossy", loss=0.1)
    sender = room().broadcast(path, [slow, lossy, *healthy])
    assert_all_exact(path, [slow, lossy, *healthy])
    assert goodput(path, healthy, sender) > 20
    assert goodput(path, [slow], sender) > 4
