"""Polls the switches' byte counters, and turns them into rates."""

import math
from collections.abc import Collection, Hashable, Mapping, Sequence
from typing import NamedTuple

from brp_ryu.control.messages import AskCounts, GroupCounts, PortCounts
from brp_ryu.control.outbox import Outbox
from brp_ryu.dataplane.tables import ROOT_GROUPS
from brp_ryu.model.trees import TaggedTree

# Switches refresh their counters about twice a second, so one interval alone would be noisy.
SAMPLES = 6
POLLS_PER_SECOND = 30
POLLS_PER_TICK = 3


class Sample(NamedTuple):
    at: float
    counts: Mapping[int, int]


class Counters:
    """The recent samples of one kind of counter, for every switch."""

    def __init__(self, samples: Mapping[int, tuple[Sample, ...]] | None = None) -> None:
        self._samples = dict(samples or {})

    def copy(self) -> "Counters":
        return Counters(self._samples)

    def record(self, switch: int, counts: Mapping[int, int], now: float) -> None:
        self._samples[switch] = (*self._samples.get(switch, ()), Sample(now, counts))[-SAMPLES:]

    def forget(self, switch: int) -> None:
        self._samples.pop(switch, None)

    def total(self, switch: int, key: int) -> int | None:
        samples = self._samples.get(switch)
        return samples[-1].counts.get(key) if samples else None

    def rate(self, switch: int, key: int, among: tuple[Hashable, ...] = ()) -> float | None:
        """Mbit/s, over the samples that also hold all of `among`, so that rates compare."""
        samples = [
            (at, counts[key])
            for at, counts in self._samples.get(switch, ())
            if key in counts and all(other in counts for other in among)
        ]
        if len(samples) < 2 or samples[-1][0] <= samples[0][0]:
            return None
        (start, first), (end, last) = samples[0], samples[-1]
        return max(last - first, 0) * 8e-6 / (end - start)


class Readings(NamedTuple):
    ports: Counters
    groups: Counters
    flood_buckets: Counters


class Traffic:
    """Asks each switch for its counters once a second, or less often on a large network."""

    def __init__(self, outbox: Outbox) -> None:
        self._outbox = outbox
        self._readings = Readings(Counters(), Counters(), Counters())
        self._asked_at: dict[int, float] = {}

    def readings(self) -> Readings:
        """A copy, which later samples do not change."""
        return Readings(*(counters.copy() for counters in self._readings))

    def poll(self, switches: Collection[int], now: float) -> None:
        interval = max(1.0, len(switches) / POLLS_PER_SECOND)
        due = [s for s in switches if now - self._asked_at.get(s, -math.inf) >= interval]
        for switch in sorted(due, key=lambda s: self._asked_at.get(s, 0.0))[:POLLS_PER_TICK]:
            self._asked_at[switch] = now
            self._outbox.send(AskCounts(switch))

    def record(self, event: PortCounts | GroupCounts, now: float) -> None:
        if isinstance(event, PortCounts):
            self._readings.ports.record(event.switch, event.sent_bytes, now)
        else:
            self._readings.groups.record(event.switch, event.group_bytes, now)
            buckets = dict(enumerate(event.flood_bucket_bytes))
            self._readings.flood_buckets.record(event.switch, buckets, now)

    def of_root(self, root: int, trees: Sequence[TaggedTree]) -> float:
        groups = self._readings.groups
        return sum(groups.rate(root, ROOT_GROUPS.id(tree.tag)) or 0.0 for tree in trees)

    def forget(self, switch: int) -> None:
        for counters in self._readings:
            counters.forget(switch)
