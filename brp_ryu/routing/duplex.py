"""Packs trees up to the minimum cut, using both directions of every link."""

from collections.abc import Callable, Iterator, Sequence
from heapq import heappop, heappush

from brp_ryu.routing import acyclic
from brp_ryu.routing.network import Network, WeightedTree
from brp_ryu.routing.preflow import Cut, Preflow
from brp_ryu.routing.widest import widest_tree_rate


def pack(
    network: Network,
    capacity: Sequence[int],
    root: int,
    rate: int,
    progress: Callable[[float], None] | None = None,
) -> Iterator[WeightedTree]:
    """Trees whose weights add up to `rate`, which must not exceed the minimum cut.

    Follows Lovász's proof of Edmonds' branching theorem: take one tree at a time, such that
    every cut still carries the rest of the rate. `progress` hears the share of the rate packed.
    """
    left, unpacked = list(capacity), rate
    while unpacked:
        order, feeds = acyclic.orient(network, left, root, unpacked)
        if len(order) == network.size:
            # What is left fits an acyclic orientation, which needs no flow computations.
            yield from acyclic.pack(feeds, left, unpacked)
            return
        growth = _Growth(network, left, root, unpacked)
        while len(growth.arcs) < network.size - 1:
            growth.add_arc()
            if progress:
                grown = growth.weight * len(growth.arcs) // (network.size - 1)
                progress((rate - unpacked + grown) / rate)
        for arc in growth.arcs:
            left[arc] -= growth.weight
        unpacked -= growth.weight
        yield WeightedTree(growth.weight, growth.arcs)


class _Growth:
    """One tree, grown arc by arc with as large a weight as it can keep.

    Invariant: with the weight taken from the tree's arcs, every switch can still draw
    `rate - weight` from the root. Lowering the weight preserves that, and at weight 1 some arc
    always extends the tree.
    """

    def __init__(self, network: Network, capacity: Sequence[int], root: int, rate: int) -> None:
        self._network = network
        self._capacity = capacity
        self._rate = rate
        self._flow = Preflow(network, capacity, root)
        self.weight = min(rate, widest_tree_rate(network, capacity, root))
        self.arcs: list[int] = []
        self._arc_into = {root: -1}
        self._depth = {root: 0}
        self._offered = 0
        # Arcs to try at this weight, best first; and arcs by the most weight they might bear.
        self._candidates: list[tuple[bool, int, int, int]] = []
        self._deferred: list[tuple[int, int]] = []
        self._offer_arcs_from(root)

    def add_arc(self) -> None:
        head = self._network.head
        while True:
            if not self._candidates:
                self._lower_weight()
            arc = heappop(self._candidates)[-1]
            if head[arc] not in self._arc_into and self._take(arc):
                break
        self.arcs.append(arc)
        self._depth[head[arc]] = self._depth[head[arc ^ 1]] + 1
        self._offer_arcs_from(head[arc])

    def _offer_arcs_from(self, switch: int) -> None:
        for arc in self._network.leaving[switch]:
            if self._network.head[arc] not in self._arc_into:
                self._offer(arc, self._capacity[arc])

    def _offer(self, arc: int, bearable: int) -> None:
        if bearable < self.weight:
            heappush(self._deferred, (-bearable, arc))
            return
        # An arc that can carry the whole rate harms no cut, so those go first; then shallow ones.
        scarce = self._capacity[arc] < self._rate
        depth = self._depth[self._network.head[arc ^ 1]]
        self._offered += 1
        heappush(self._candidates, (scarce, depth, self._offered, arc))

    def _take(self, arc: int) -> bool:
        switch = self._network.head[arc]
        self._arc_into[switch] = arc
        self._flow.narrow(arc, self.weight)
        needed = self._rate - self.weight if self._capacity[arc] < self._rate else 0
        cut = self._flow.gather(switch, needed)
        if cut is None:
            return True
        # A tree that enters the cut e times takes e weights from it, and only one is its due.
        entries = self._count_entries(cut)
        spare = cut.capacity + entries * self.weight - self._rate
        del self._arc_into[switch]
        self._flow.widen(arc, self.weight)
        self._flow.gather(switch, 0)
        self._offer(arc, spare // (entries - 1))
        return False

    def _count_entries(self, cut: Cut) -> int:
        head = self._network.head
        leaving = self._network.arcs_leaving(cut.side)
        entering = [arc ^ 1 for arc in leaving] if cut.is_sink_side else leaving
        return sum(self._arc_into.get(head[arc]) == arc for arc in entering)

    def _lower_weight(self) -> None:
        deferred = self._deferred
        while self._network.head[deferred[0][1]] in self._arc_into:
            heappop(deferred)
        weight = -deferred[0][0]
        for arc in self.arcs:
            self._flow.widen(arc, self.weight - weight)
        self.weight = weight
        while deferred and -deferred[0][0] == weight:
            self._offer(heappop(deferred)[1], weight)
