"""Turns the switches' byte counters into rates."""

from collections import defaultdict, deque
from collections.abc import Hashable, Mapping, Sequence

from brp_ryu.dataplane.layout import root_group
from brp_ryu.dataplane.rules import Tree

# Switches refresh their counters about twice a second, so one interval alone would be noisy.
SAMPLES = 6


class Counters:
    """One kind of counter, for every switch."""

    def __init__(self) -> None:
        self._samples: defaultdict[int, deque[tuple[float, Mapping[int, int]]]] = defaultdict(
            lambda: deque(maxlen=SAMPLES)
        )

    def record(self, switch: int, counts: Mapping[int, int], now: float) -> None:
        self._samples[switch].append((now, counts))

    def forget(self, switch: int) -> None:
        self._samples.pop(switch, None)

    def total(self, switch: int, key: int) -> int | None:
        samples = self._samples.get(switch)
        return samples[-1][1].get(key) if samples else None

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


class Traffic:
    def __init__(self) -> None:
        self.ports = Counters()
        self.groups = Counters()
        self.flood_buckets = Counters()

    def of_root(self, root: int, trees: Sequence[Tree]) -> float:
        return sum(self.groups.rate(root, root_group(tree.tag)) or 0.0 for tree in trees)

    def forget(self, switch: int) -> None:
        for counters in (self.ports, self.groups, self.flood_buckets):
            counters.forget(switch)
