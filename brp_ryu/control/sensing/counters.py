"""Turns samples of the switches' byte counters into rates."""

from collections.abc import Hashable, Mapping, Sequence
from itertools import pairwise
from statistics import linear_regression
from typing import NamedTuple

WINDOW_SECONDS = 5.0
FEWEST_SAMPLES = 3  # kept however old they are
# Open vSwitch refreshes a rule's counter twice a second. One that stands longer has stopped.
STOPPED_AFTER = 1.1


class Sample(NamedTuple):
    at: float
    counts: Mapping[Hashable, int]


class Counters:
    """The recent samples of one kind of counter, for every switch."""

    def __init__(self, samples: Mapping[int, tuple[Sample, ...]] | None = None) -> None:
        self._samples = dict(samples or {})

    def copy(self) -> "Counters":
        return Counters(self._samples)

    def record(self, switch: int, counts: Mapping[Hashable, int], now: float) -> None:
        samples = (*self._samples.get(switch, ()), Sample(now, counts))
        recent = sum(now - sample.at <= WINDOW_SECONDS for sample in samples)
        self._samples[switch] = samples[-max(recent, FEWEST_SAMPLES) :]

    def forget(self, switch: int) -> None:
        self._samples.pop(switch, None)

    def switches(self) -> list[int]:
        return list(self._samples)

    def latest(self, switch: int) -> Mapping[Hashable, int]:
        samples = self._samples.get(switch)
        return samples[-1].counts if samples else {}

    def total(self, switch: int, key: Hashable) -> int | None:
        return self.latest(switch).get(key)

    def rate(self, switch: int, key: Hashable, among: Sequence[Hashable] = ()) -> float | None:
        """Mbit/s, over the samples that also hold all of `among`, so that rates compare."""
        samples: Sequence[Sample] = self._samples.get(switch, ())
        if among:
            samples = [each for each in samples if all(other in each.counts for other in among)]
        if len(samples) > 1 and samples[0].counts.get(key, -1) == samples[-1].counts.get(key):
            return 0.0  # as most counters of a large network are
        points = [(at, counts[key]) for at, counts in samples if key in counts]
        if len(points) < 2 or points[-1][0] <= points[0][0]:
            return None
        return byte_rate(points) * 8e-6


def byte_rate(points: list[tuple[float, int]]) -> float:
    """Bytes a second, from at least two samples of (time, count)."""
    return max(_slope(points), 0.0)


def _slope(points: list[tuple[float, int]]) -> float:
    """A sample may be half a second stale, but one that shows a new value is nearly fresh."""
    (start, first), (end, last) = points[0], points[-1]
    if first == last:
        return 0.0
    fresh = [new for old, new in pairwise(points) if new[1] != old[1]]
    if len(fresh) < 3 or end - fresh[-1][0] > STOPPED_AFTER or fresh[-1][0] == fresh[0][0]:
        return (last - first) / (end - start)
    # Some were read in the middle of a refresh. They lag, so keep each half's most advanced.
    slope, middle = _fit(fresh), len(fresh) // 2
    for _ in range(2):  # the first guess leans towards the laggards
        best: list[tuple[float, int]] = []
        for half in (fresh[:middle], fresh[middle:]):
            lags = sorted((slope * at - count, at, count) for at, count in half)
            best += [(at, count) for _, at, count in lags[: (len(half) + 1) // 2]]
        if len({at for at, _ in best}) > 1:
            slope = _fit(best)
    return slope


def _fit(points: list[tuple[float, int]]) -> float:
    start, first = points[0]
    times, counts = [at - start for at, _ in points], [count - first for _, count in points]
    return linear_regression(times, counts).slope
