"""The sender finds the rate by itself. Time is simulated, so no figure depends on the machine."""

import pytest

from brp_ryu.stream.sending.rate_control import RateControl
from brp_ryu.wire.stream_frames import Feedback, Report
from testkit.stream_simulation import (
    Bottleneck,
    Host,
    Network,
    as_version_1,
    independent_loss,
    outage,
    steady,
)


def send(path, inbox, **network):
    """Goodput in Mbit/s, and the share of extra datagrams."""
    host = Host(inbox / "copy")
    sender = Network(adaptive=True, **network).broadcast(path, [host])
    assert host.output.read_bytes() == path.read_bytes()
    seconds = host.receiver.last_data_at - sender.first_data_at
    return sender.source.size * 8e-6 / seconds, sender.repairs / sender.source.chunks


@pytest.mark.parametrize(
    ("ceiling", "link", "queue_bytes"),
    [
        (46, 20, 24_000),
        (9700, 10, 24_000),
        (9700, 10, 1_500_000),
        (None, 50, 60_000),
        (46, 2, 24_000),
    ],
)
def test_a_bottleneck_that_nobody_mentioned_is_found(make_file, inbox, ceiling, link, queue_bytes):
    path = make_file(max(link * 400_000, 6_000_000))
    goodput, extra = send(path, inbox, rate=ceiling, bottleneck=steady(link, queue_bytes))
    assert goodput > 0.8 * link
    assert extra < 0.05


def test_a_gigabit_is_reached_within_a_tenth_of_a_second(make_file, inbox):
    reached = []

    def watch(sender, now):
        if sender.control.rate >= 1000:
            reached.append(now)

    send(make_file(4_000_000), inbox, rate=None, delays=(0.0002,), on_step=watch)
    assert reached[0] < 0.1


@pytest.mark.parametrize("link", [20, 100, 300])
def test_the_first_climb_stops_before_a_queue_of_20_ms_overflows(make_file, inbox, link):
    network = {"rate": None, "delays": (0.0002,), "bottleneck": steady(link, link * 2500)}
    goodput, extra = send(make_file(link * 25_000), inbox, **network)
    assert goodput > 0.65 * link
    assert extra == 0


def test_a_sender_that_stalls_does_not_take_its_own_average_for_the_link_s_rate():
    control = RateControl(60, adaptive=True)
    control.begin(0)
    highest = arrived = 0
    for turn in range(1, 20):  # it runs for 4 ms in 20, and the link takes four datagrams in five
        now = turn * 0.02
        for place in range(20):
            control.log.note(1, 1500, now + place * 0.0002)
        highest, arrived = control.log.next_sequence - 1, arrived + 16
        feedback = Feedback(highest, arrived, int(now * 1e6), 0, 0, 0, False, 0, False)
        control.hear(Report(1, 1, 0, 0, 0, 0, False, (), b"", feedback), now + 0.004, now + 0.004)
        control.tick(now + 0.004)
        if control.rate < 60:
            break
    assert 20 < control.rate < 60


def test_version_1_reports_are_enough_to_find_it(make_file, inbox):
    path = make_file(8_000_000)
    goodput, extra = send(path, inbox, rate=46, bottleneck=steady(20), tamper_report=as_version_1)
    assert goodput > 16
    assert extra < 0.05


@pytest.mark.parametrize(("ceiling", "link"), [(46, 48), (46, 20), (None, 20)])
def test_2_percent_of_chance_loss_costs_little(make_file, inbox, ceiling, link):
    path, loss = make_file(10_000_000), independent_loss(0.02)
    goodput, _ = send(path, inbox, rate=ceiling, bottleneck=steady(link), loss=loss)
    assert goodput > 0.8 * link


def test_heavy_chance_loss_is_told_from_overload(make_file, inbox):
    goodput, _ = send(make_file(8_000_000), inbox, rate=46, loss=independent_loss(0.15))
    assert goodput > 0.6 * 46


def test_a_bottleneck_that_lifts_is_noticed(make_file, inbox):
    link = Bottleneck(lambda now: 10 if now < 1 else 100)
    goodput, _ = send(make_file(12_000_000), inbox, rate=46, bottleneck=link)
    assert goodput > 25


def test_a_failover_gap_does_not_slow_the_sender(make_file, inbox):
    rates = set()

    def watch(sender, now):
        rates.add(sender.control.rate)

    send(make_file(5_000_000), inbox, rate=46, loss=outage(0.4, 0.43), on_step=watch)
    assert rates == {46}


def test_a_busy_moment_at_the_controller_s_rate_costs_only_a_tenth(make_file, inbox):
    rates, link = set(), Bottleneck(lambda now: 28 if 0.05 < now < 0.16 else 48)

    def watch(sender, now):
        rates.add(sender.control.rate)

    send(make_file(5_000_000), inbox, rate=46, bottleneck=link, on_step=watch)
    assert min(rates) == pytest.approx(0.9 * 46)


def test_the_ceiling_is_followed_down_at_once_and_up_within_a_fifth_of_a_second(make_file, inbox):
    rates = {}

    def steer(sender, now):
        sender.control.set_ceiling(20 if 0.3 <= now < 0.6 else 90, now)
        rates[round(now, 3)] = sender.control.rate

    send(make_file(8_000_000), inbox, rate=46, on_step=steer)
    assert (rates[0.31], rates[0.8]) == (20, 90)
