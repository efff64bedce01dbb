"""`plan_lanes`: a packing that switches can install, in whole lanes on physical links."""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import islice
from typing import NamedTuple

from brp_ryu.errors import BrpError
from brp_ryu.model.limits import LANES
from brp_ryu.routing import acyclic, duplex
from brp_ryu.routing.apportion import apportion, lane_width
from brp_ryu.routing.cut import minimum_cut
from brp_ryu.routing.inputs import check_mode
from brp_ryu.routing.network import (
    Bottleneck,
    Network,
    Scale,
    WeightedTree,
    arc_loads,
    both_ways,
    merge_equal_trees,
    number_switches,
)
from brp_ryu.routing.widest import widest_tree_rate

_BISECTION_STEPS = 4


class Edge(NamedTuple):
    """One physical link, as the planner sees it. Parallel links differ in `key`."""

    a: Hashable
    b: Hashable
    capacity: float
    key: Hashable


class LaneTree(NamedTuple):
    """A spanning tree and its lanes. Arcs are (parent, child, link key), parents first."""

    lanes: int
    arcs: tuple[tuple[Hashable, Hashable, Hashable], ...]


@dataclass(frozen=True)
class LanePlan:
    """Distinct trees whose lanes add up to LANES, and the links that limit `optimum`."""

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
    number, network, capacity, scale = (
        numbered.number,
        numbered.network,
        numbered.capacity,
        numbered.scale,
    )
    if root not in number:
        raise BrpError(f"the root {root!r} is not on any link")
    single = widest_tree_rate(network, capacity, number[root])
    if not single:
        raise BrpError("the links are disconnected")
    packer = (_AcyclicPacker if mode == "acyclic" else _DuplexPacker)(
        network, capacity, number[root], max_trees
    )
    optimum = packer.bottleneck(capacity)
    width, trees = _widest_lanes(packer, optimum, single)
    return LanePlan(
        root=root,
        mode=mode,
        optimum=optimum.rate / scale.factor,
        installed_rate=float(width * LANES / scale.factor),
        single_tree_rate=single / scale.factor,
        trees=numbered.lane_trees(trees),
        limiting=numbered.keys(network.arcs_leaving(optimum.root_side)),
    )


def minimum_cut_rate(links: Sequence[Edge]) -> float:
    """The rate that duplex mode reaches on connected links, without the work of packing it.

    >>> minimum_cut_rate([Edge(1, 2, 5, "x"), Edge(2, 3, 7, "y"), Edge(3, 1, 4, "z")])
    9.0
    """
    numbered = NumberedLinks(links)
    return minimum_cut(numbered.network, numbered.capacity, 0).rate / numbered.scale.factor


class _Lanes(NamedTuple):
    width: Fraction
    trees: list[WeightedTree]


class _Packer:
    """Packs lanes of a given width. A link holds a whole number of them in each direction."""

    def __init__(self, network: Network, capacity: list[int], root: int, max_trees: int) -> None:
        self.network, self.capacity, self.root, self.max_trees = network, capacity, root, max_trees

    def bottleneck(self, capacity: list[int]) -> Bottleneck:
        raise NotImplementedError

    def pack(self, slots: list[int], lanes: int) -> Iterator[WeightedTree] | list[int]:
        """The trees, or else the root's side of the links that hold too few lanes."""
        raise NotImplementedError

    def width_across(self, root_side: list[int], lanes: int) -> Fraction:
        """The widest lanes that can leave `root_side` in the number asked."""
        raise NotImplementedError

    def slots(self, width: Fraction) -> list[int]:
        top, bottom = width.as_integer_ratio()
        return both_ways([capacity * bottom // top for capacity in self.capacity[::2]])

    def widest(self, root_side: list[int], lanes: int) -> Iterator[WeightedTree]:
        """The trees for the widest lanes that fit: narrow them to pass each obstacle in turn."""
        while True:
            outcome = self.pack(self.slots(self.width_across(root_side, lanes)), lanes)
            if not isinstance(outcome, list):
                return outcome
            root_side = outcome

    def install(self, trees: list[WeightedTree]) -> _Lanes:
        """Share LANES among trees by their weights, and find how wide the lanes can then be."""
        shares = apportion([tree.weight for tree in trees], LANES)
        trees = merge_equal_trees(
            WeightedTree(share, tree.arcs)
            for share, tree in zip(shares, trees, strict=True)
            if share
        )
        loads = arc_loads(trees)
        return _Lanes(lane_width([self.capacity[arc] for arc in loads], [*loads.values()]), trees)


class _AcyclicPacker(_Packer):
    def bottleneck(self, capacity: list[int]) -> Bottleneck:
        return acyclic.rate_from(self.network, capacity, self.root)

    def pack(self, slots: list[int], lanes: int) -> Iterator[WeightedTree] | list[int]:
        orientation = acyclic.orient(self.network, slots, self.root, lanes)
        if len(orientation.order) < self.network.size:
            return orientation.order
        return acyclic.pack(self.network, slots, orientation, lanes)

    def width_across(self, root_side: list[int], lanes: int) -> Fraction:
        feeds: dict[int, list[int]] = {}
        for arc in self.network.arcs_leaving(root_side):
            feeds.setdefault(self.network.head[arc], []).append(self.capacity[arc])
        best = Fraction(0)
        for sizes in sorted(feeds.values(), key=sum, reverse=True):
            if sum(sizes) <= best * lanes:
                break
            best = max(best, lane_width(sizes, apportion(sizes, lanes)))
        return best


class _DuplexPacker(_Packer):
    def bottleneck(self, capacity: list[int]) -> Bottleneck:
        return minimum_cut(self.network, capacity, self.root)

    def pack(self, slots: list[int], lanes: int) -> Iterator[WeightedTree] | list[int]:
        cut = self.bottleneck(slots)
        if cut.rate < lanes:
            return cut.root_side
        return duplex.pack(self.network, slots, self.root, lanes, trees_wanted=self.max_trees)

    def width_across(self, root_side: list[int], lanes: int) -> Fraction:
        sizes = [self.capacity[arc] for arc in self.network.arcs_leaving(root_side)]
        return lane_width(sizes, apportion(sizes, lanes))


def _widest_lanes(packer: _Packer, optimum: Bottleneck, single: int) -> _Lanes:
    max_trees = packer.max_trees

    def one_tree() -> _Lanes:
        _, feeds = acyclic.orient(packer.network, packer.capacity, packer.root, single)
        return _Lanes(Fraction(single, LANES), [WeightedTree(LANES, feeds)])

    if single == optimum.rate or max_trees == 1:
        return one_tree()
    trees = list(islice(packer.widest(optimum.root_side, LANES), max_trees + 1))
    best = packer.install(trees[:max_trees])
    if len(trees) > max_trees:
        best = _improve(packer, best, optimum)
    return best if best.width * LANES > single else one_tree()


def _improve(packer: _Packer, best: _Lanes, optimum: Bottleneck) -> _Lanes:
    """Look for a better packing of few trees. Finding the best is NP-hard, like bin packing."""
    max_trees = packer.max_trees
    equal_shares = packer.install(list(packer.widest(optimum.root_side, max_trees)))
    best = max(best, equal_shares, key=lambda lanes: lanes.width)
    # A lower aim leaves slack, which makes for heavier trees.
    too_wide = Fraction(optimum.rate, LANES)
    for _ in range(_BISECTION_STEPS):
        if best.width * 100 >= too_wide * 99:
            break
        width = (best.width + too_wide) / 2
        outcome = packer.pack(packer.slots(width), LANES)
        if not isinstance(outcome, list):
            found = packer.install(list(islice(outcome, max_trees)))
            best = max(best, found, key=lambda lanes: lanes.width)
        if best.width < width:
            too_wide = width
    return best
