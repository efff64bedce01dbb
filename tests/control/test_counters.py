"""Rates from counters that the switch refreshes only now and then."""

import random

import pytest

from brp_ryu.control.sensing.counters import Counters


@pytest.mark.parametrize("seed", range(10))
def test_a_steady_rate_is_read_within_two_percent(seed):
    rng, counters = random.Random(seed), Counters()
    now, refreshed_at, refresh_every = 0.0, -rng.random() / 2, rng.uniform(0.5, 0.52)
    while now < 20:
        now += rng.uniform(0.05, 0.055)
        while refreshed_at + refresh_every <= now:
            refreshed_at += refresh_every
        counted_until = refreshed_at
        if now - refreshed_at < 0.05 and round(refreshed_at / refresh_every) % 7 == 0:
            counted_until -= 0.9 * refresh_every  # read in the middle of a refresh
        counters.record(1, {"tree": round((counted_until + 2) * 5e6)}, now)
        if now > 4:
            assert counters.rate(1, "tree") == pytest.approx(40, rel=0.02)


def test_a_counter_that_stops_reads_zero_after_the_window():
    counters = Counters()
    for tenth in range(110):
        counters.record(1, {"tree": min(tenth, 50) * 1000}, tenth / 10)
    assert counters.rate(1, "tree") == 0
