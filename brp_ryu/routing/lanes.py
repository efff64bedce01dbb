"""`plan_lanes`: a packing that switches can install, in whole lanes on physical links."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from brp_ryu.errors import BrpError
from brp_ryu.model.limits import LANES
from brp_ryu.routing.cut import minimum_cut
from brp_ryu.routing.inputs import check_mode
from brp_ryu.routing.lane_search import widest_lanes
from brp_ryu.routing.network import (
    Network,
    Scale,
    WeightedTree,
    both_ways,
    number_switches,
)
from brp_ryu.routing.widest import widest_tree_rate


class Edge(NamedTuple):
    """One physical link, as the planner sees it. Parallel links differ in `key`."""

    a: Hashable
    b: Hashable
    capacity: float
    key: Hashable


class LaneTree(NamedTuple):
    """A tree and its lanes. Arcs are (parent, child, link key), parents first."""

    lanes: int
    arcs: tuple[tuple[Hashable, Hashable, Hashable], ...]


@dataclass(frozen=True)
class LanePlan:
    """What switches install for one sender: distinct trees whose lanes add up to LANES.

    `optimum` is the rate if shares could be as fine as we like, and `installed_rate`, never more,
    is the rate at which these lanes fit. `limiting` has the keys of whatever holds `optimum`
    down. `bound` is the least maximum flow to a receiver, where that was computed.
    """

    root: Hashable
    mode: str
    optimum: float
    installed_rate: float
    single_tree_rate: float
    trees: tuple[LaneTree, ...]
    limiting: tuple[Hashable, ...]
    bound: float | None = None


class NumberedLinks:
    """Physical links in the solvers' form, and the way back to their names.

    Loops are left out. Parallel links stay apart.
    """

    def __init__(self, links: Sequence[Edge], scale: Scale | None = None) -> None:
        self._links = [link for link in links if link.a != link.b]
        if not self._links:
            raise BrpError("a broadcast needs at least two linked switches")
        first_ends, second_ends, values, _ = zip(*self._links, strict=True)
        self.number = number = number_switches(first_ends + second_ends)
        self.names = list(number)
        self.network = Network(
            len(number), [number[a] for a in first_ends], [number[b] for b in second_ends]
        )
        self.scale = scale or Scale.fitting(values)
        self.capacity = both_ways(self.scale.whole(values))

    def keys(self, arcs: Iterable[int]) -> tuple[Hashable, ...]:
        """The keys of the arcs' links, each once."""
        return tuple(self._links[link].key for link in dict.fromkeys(arc >> 1 for arc in arcs))

    def lane_trees(self, trees: Sequence[WeightedTree]) -> tuple[LaneTree, ...]:
        names, head = self.names, self.network.head
        named = {
            arc: (names[head[arc ^ 1]], names[head[arc]], self._links[arc >> 1].key)
            for arc in set().union(*(tree.arcs for tree in trees))
        }
        return tuple(LaneTree(lanes, tuple(map(named.__getitem__, arcs))) for lanes, arcs in trees)


def plan_lanes(
    links: Sequence[Edge], root: Hashable, mode: str = "acyclic", max_trees: int = LANES
) -> LanePlan:
    """Share LANES equal lanes among at most `max_trees` trees, for the highest rate that fits.

    The links must be connected and have positive capacities. The installed rate is the best that
    whole lanes allow, unless that takes more than `max_trees` trees. Then it is the best of a few
    tries, and never below one tree's.

    >>> links = [Edge("a", "b", 30, "left"), Edge("a", "b", 10, "right")]
    >>> plan = plan_lanes(links, "a")
    >>> plan.installed_rate, plan.single_tree_rate
    (40.0, 30.0)
    >>> [(tree.lanes, tree.arcs) for tree in plan.trees]
    [(192, (('a', 'b', 'left'),)), (64, (('a', 'b', 'right'),))]
    """
    check_mode(mode)
    if max_trees < 1:
        raise BrpError(f"max_trees is {max_trees}, but a broadcast needs a tree")
    numbered = NumberedLinks(links)
    if root not in numbered.number:
        raise BrpError(f"the root {root!r} is not on any link")
    return lone_lane_plan(numbered, numbered.number[root], None, mode, max_trees)


def lone_lane_plan(
    links: NumberedLinks, root: int, receivers: Sequence[int] | None, mode: str, max_trees: int
) -> LanePlan:
    """`plan_lanes` by switch number. In duplex mode it also takes chosen receivers."""
    network, capacity, factor = links.network, links.capacity, links.scale.factor
    single = widest_tree_rate(network, capacity, root, receivers)
    if not single:
        raise BrpError("the links are disconnected")
    lanes, optimum = widest_lanes(network, capacity, root, receivers, mode, max_trees)
    return LanePlan(
        root=links.names[root],
        mode=mode,
        optimum=optimum.rate / factor,
        installed_rate=float(lanes.width * LANES / factor),
        single_tree_rate=single / factor,
        trees=links.lane_trees(lanes.trees),
        limiting=links.keys(network.arcs_leaving(optimum.root_side)),
    )


def minimum_cut_rate(links: Sequence[Edge]) -> float:
    """The rate that duplex mode reaches on connected links, without the work of packing it.

    >>> minimum_cut_rate([Edge(1, 2, 5, "x"), Edge(2, 3, 7, "y"), Edge(3, 1, 4, "z")])
    9.0
    """
    numbered = NumberedLinks(links)
    return minimum_cut(numbered.network, numbered.capacity, 0).rate / numbered.scale.factor
