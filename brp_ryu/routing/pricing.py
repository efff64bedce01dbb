"""Finds the trees that one demand offers to the linear programme."""

from collections.abc import Iterator, Sequence

import numpy as np

from brp_ryu.routing.arborescence import cheapest_arborescence
from brp_ryu.routing.demands import NumberedDemand
from brp_ryu.routing.network import Network
from brp_ryu.routing.steiner import nearest_first_tree, prune, shallow_tree
from brp_ryu.routing.widest import widest_tree_rate

# An arc this many times narrower than the widest tree adds nothing, and would upset the solver.
_NEGLIGIBLE = 10**6


class TreeFinder:
    """Cheap trees for one demand, over the arcs that are open to it.

    `capacity` is 0 on closed arcs, and must let the source reach every receiver. `work` counts
    the arcs searched so far.
    """

    def __init__(self, network: Network, capacity: Sequence[int], demand: NumberedDemand) -> None:
        self._network = network
        self._source, self._receivers = demand.source, demand.receivers
        self.work = 0
        self.widest_rate = widest_tree_rate(network, capacity, self._source, self._receivers)
        self.widest_tree = shallow_tree(
            network, capacity, self._source, self._receivers, self.widest_rate
        )
        narrowest = max(
            1, min(self.widest_rate, demand.max_rate or self.widest_rate) // _NEGLIGIBLE
        )
        self.is_open = np.array([room >= narrowest for room in capacity])
        spanning = shallow_tree(network, capacity, self._source, range(network.size), narrowest)
        self._reachable = self._switches_of(spanning)

    def candidates(self, costs: np.ndarray) -> Iterator[list[int]]:
        """Cheap trees, the likeliest first. With no relays there is one, and it is the cheapest."""
        cost = np.where(self.is_open, costs, np.inf).tolist()
        if len(self._receivers) + 1 < len(self._reachable):
            self.work += len(cost)
            tree = nearest_first_tree(self._network, cost, self._source, self._receivers)
            assert tree is not None
            yield tree
            yield self._cheapest_over(self._switches_of(tree), cost)
        yield self._cheapest_over(self._reachable, cost)

    def _cheapest_over(self, switches: list[int], cost: list[float]) -> list[int]:
        self.work += 2 * len(cost) * len(switches) // self._network.size
        spanning = cheapest_arborescence(self._network, cost, self._source, switches)
        return prune(self._network, spanning, self._receivers)

    def _switches_of(self, tree: list[int]) -> list[int]:
        return [self._source, *(self._network.head[arc] for arc in tree)]


def crowding(loads: np.ndarray, capacity: np.ndarray) -> np.ndarray:
    """A cost for each arc that rises steeply as it fills. An empty arc still costs a hop."""
    fill = loads / capacity
    return 0.02 + np.minimum(fill, 2) ** 6 + np.log1p(fill) / 10
