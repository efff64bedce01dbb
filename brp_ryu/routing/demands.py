"""What the solvers for several streams take and give, on a fine scale of whole numbers."""

from typing import NamedTuple

from brp_ryu.routing.network import WeightedTree

# How long the search for better trees may go on: a few seconds' work. It is counted in arcs
# searched, not in seconds, so that a busy machine finds the same plan as an idle one.
EFFORT = 1_500_000


class NumberedDemand(NamedTuple):
    """A source and its receivers by switch number, and its claim on the network."""

    source: int
    receivers: tuple[int, ...]
    weight: float = 1.0
    max_rate: int | None = None


class NumberedCeiling(NamedTuple):
    """The rates of some demands, given by position, add up to at most `capacity`."""

    capacity: int
    demands: frozenset[int]


class Share(NamedTuple):
    """What one demand gets, and the arcs and ceilings that keep it from getting more.

    In acyclic mode, `order` lists the switches so that all the trees point forward.
    """

    trees: list[WeightedTree]
    limiting_arcs: list[int]
    limiting_ceilings: list[int]
    order: list[int] | None = None

    @property
    def rate(self) -> int:
        return sum(tree.weight for tree in self.trees)
