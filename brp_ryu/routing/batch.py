"""Looks ahead for a run of equally heavy trees, which keeps a duplex packing short.

Taking the heaviest tree each time can strand the wide arcs that remain, and what is left of the
rate then goes in dozens of light trees.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from brp_ryu.routing.cut import sweep_order
from brp_ryu.routing.network import Network
from brp_ryu.routing.preflow import Preflow
from brp_ryu.routing.widest import widest_tree_rate

LONGEST_BATCH = 16


class Batch(NamedTuple):
    """A number of trees, and the weight of each."""

    trees: int
    weight: int


def best_batch(
    network: Network, capacity: Sequence[int], root: int, rate: int, longest: int
) -> Batch:
    """Equal trees that fit the capacities together and shrink `rate` fastest per tree."""
    # limits[i] bounds the weight of i + 1 equal trees, by the cuts seen so far.
    limits = [rate // trees for trees in range(1, longest + 1)]
    limits[0] = min(rate, widest_tree_rate(network, capacity, root))

    def lower_limits_to_fit(arcs: Sequence[int]) -> None:
        """Every tree must cross these arcs, and an arc holds p trees at 1/p of its capacity."""
        sizes = [capacity[arc] for arc in arcs]
        if max(sizes) < rate:
            weights = [size // part for size in sizes for part in range(1, longest + 1)]
            limits[:] = map(min, limits, sorted(weights, reverse=True))

    def share_left_per_tree(batch: Batch) -> float:
        """The factor by which each tree shrinks the rate, as a geometric mean."""
        return math.pow((rate - batch.trees * batch.weight) / rate, 1 / batch.trees)

    for switch, leaving in enumerate(network.leaving):
        lower_limits_to_fit(leaving if switch == root else [arc ^ 1 for arc in leaving])
    order = sweep_order(network, root)
    # Test the most promising batch. Cuts that it fails lower the limits, and another is tried.
    while True:
        batch = min((Batch(*pair) for pair in enumerate(limits, start=1)), key=share_left_per_tree)
        if batch.trees == 1:
            return batch
        flow = Preflow(network, [size // batch.weight for size in capacity], root)
        for switch in order[1:]:
            if cut := flow.gather(switch, batch.trees):
                lower_limits_to_fit(cut.arcs(network))
            flow.add_source(switch)
        if limits[batch.trees - 1] == batch.weight:
            return batch
