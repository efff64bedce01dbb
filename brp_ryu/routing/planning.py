"""`plan`: from a networkx graph to its best broadcast."""

from collections.abc import Callable, Hashable
from fractions import Fraction
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

from brp_ryu.errors import BrpError
from brp_ryu.routing import acyclic, duplex
from brp_ryu.routing.cut import minimum_cut
from brp_ryu.routing.inputs import MergedLinks, check_mode
from brp_ryu.routing.network import Number, WeightedTree, arc_loads, merge_equal_trees
from brp_ryu.routing.widest import widest_tree_rate

if TYPE_CHECKING:
    import networkx as nx

# With float capacities, a tree below 1 / _SLIVER of the rate is rounding noise, and is left out.
_SLIVER = 10**9

SwitchPair = tuple[Hashable, Hashable]


class Tree(NamedTuple):
    """A spanning tree and its rate λ. Arcs are (parent, child), parents before their children."""

    weight: Number
    arcs: tuple[SwitchPair, ...]


class Plan:
    """The best broadcast from one root. Made by `plan`; the costlier parts on first use.

    Attributes
    ----------
    mode : "acyclic" or "duplex"
    root : the switch that sends
    rate : what every switch receives, in the capacities' unit
    """

    def __init__(self, links: MergedLinks, root: int | None, mode: str) -> None:
        self._links = links
        network, capacity = links.network, links.capacity
        if root is None:
            root, bottleneck = acyclic.best_root(network, capacity)
        else:
            bottleneck = acyclic.rate_from(network, capacity, root)
        if not bottleneck.rate:
            reached = set(bottleneck.root_side)
            lost = [name for number, name in enumerate(links.names) if number not in reached]
            raise BrpError(
                f"the network is disconnected: {links.names[root]!r} cannot reach {len(lost)} "
                f"of the {network.size} switches, such as {lost[0]!r}"
            )
        self._root = root
        self._bottleneck = minimum_cut(network, capacity, root) if mode == "duplex" else bottleneck
        self.mode = mode
        self.root = links.names[root]
        self.rate = links.scale.restore(self._bottleneck.rate)

    def __repr__(self) -> str:
        return f"Plan(mode={self.mode!r}, root={self.root!r}, rate={self.rate!r})"

    @cached_property
    def trees(self) -> tuple[Tree, ...]:
        """The packing, heaviest tree first. The weights add up to `rate`."""
        named = {arc: self._name(arc) for arc in self._loads}
        restore = self._links.scale.restore
        return tuple(
            Tree(restore(weight), tuple(map(named.__getitem__, arcs)))
            for weight, arcs in self._packing
        )

    @cached_property
    def loads(self) -> dict[SwitchPair, Number]:
        """What all trees together send from one switch to another, where they send anything."""
        restore = self._links.scale.restore
        return {self._name(arc): restore(load) for arc, load in self._loads.items()}

    @cached_property
    def orientation(self) -> tuple[SwitchPair, ...]:
        """The directions that trees may use: one per link, or in duplex mode both."""
        names, head = self._links.names, self._links.network.head
        if self.mode == "duplex":
            return tuple(map(self._name, range(len(head))))
        places = self._oriented.places()
        return tuple(
            (names[a], names[b]) if places[a] < places[b] else (names[b], names[a])
            for a, b in zip(head[1::2], head[::2], strict=True)
        )

    @cached_property
    def single_tree_rate(self) -> Number:
        """What the widest spanning tree carries, taking one of any parallel links."""
        links = self._links
        return links.scale.restore(widest_tree_rate(links.network, links.widest, self._root))

    @cached_property
    def minimum_cut_rate(self) -> Number:
        """The limit for any broadcast from any root, which duplex mode reaches."""
        if self.mode == "duplex":
            return self.rate
        links = self._links
        return links.scale.restore(minimum_cut(links.network, links.capacity, self._root).rate)

    @cached_property
    def root_side(self) -> tuple[Hashable, ...]:
        """The certificate that `rate` is optimal: a set of switches that holds the root.

        In acyclic mode no other switch has more than `rate` of capacity into the set. In duplex
        mode all the others together have exactly `rate`.
        """
        return tuple(self._links.names[switch] for switch in sorted(self._bottleneck.root_side))

    @cached_property
    def limiting_links(self) -> tuple[SwitchPair, ...]:
        """The links that leave `root_side`. Upgrading only other links cannot raise the rate."""
        return tuple(map(self._name, self._links.network.arcs_leaving(self._bottleneck.root_side)))

    def to_dict(self) -> dict[str, Any]:
        """The plan as plain values for JSON. Fractions become floats; names stay as they are."""
        return {
            "version": 1,
            "mode": self.mode,
            "root": self.root,
            "rate": _plain(self.rate),
            "single_tree_rate": _plain(self.single_tree_rate),
            "minimum_cut_rate": _plain(self.minimum_cut_rate),
            "unreached": [],
            "root_side": list(self.root_side),
            "limiting_links": [list(arc) for arc in self.limiting_links],
            "trees": [
                {"weight": _plain(weight), "arcs": [list(arc) for arc in arcs]}
                for weight, arcs in self.trees
            ],
        }

    def _name(self, arc: int) -> SwitchPair:
        names, head = self._links.names, self._links.network.head
        return names[head[arc ^ 1]], names[head[arc]]

    @cached_property
    def _oriented(self) -> acyclic.Orientation:
        links = self._links
        return acyclic.orient(links.network, links.capacity, self._root, self._bottleneck.rate)

    @cached_property
    def _packing(self) -> list[WeightedTree]:
        return self._pack(None)

    def _pack(self, progress: Callable[[float], None] | None) -> list[WeightedTree]:
        links, rate = self._links, self._bottleneck.rate
        if self.mode == "acyclic":
            trees = acyclic.pack(links.network, links.capacity, self._oriented, rate)
        else:
            trees = duplex.pack(links.network, links.capacity, self._root, rate, progress)
        negligible = rate // _SLIVER if links.scale.floating else 0
        kept, unpacked = [], rate
        for tree in trees:
            if tree.weight > negligible:
                kept.append(tree)
            unpacked -= tree.weight
            if unpacked <= negligible:
                break
        return merge_equal_trees(kept)

    @cached_property
    def _loads(self) -> dict[int, int]:
        return arc_loads(self._packing)


def plan(
    graph: "nx.Graph",
    root: Hashable | None = None,
    mode: str = "acyclic",
    capacity: str | None = "capacity",
    *,
    progress: Callable[[float], None] | None = None,
) -> Plan:
    """Find the highest rate at which one switch can send to all others, and the trees for it.

    Parameters
    ----------
    graph : networkx.Graph or MultiGraph
        Parallel links add up. Loops and links of capacity 0 carry nothing.
    root : node, optional
        The sender. By default, one with the highest rate.
    mode : "acyclic" or "duplex"
        Acyclic uses each link one way only, and no directed cycle. Duplex uses the whole
        capacity in both directions and reaches the minimum cut.
    capacity : str or None
        The edge attribute that holds capacities; with None every link has capacity 1.
    progress : callable, optional
        Called during a duplex packing with the share done, from 0 to 1.

    Returns
    -------
    Plan
        Exact for integers and fractions. With floats, weights are rounded down and trees below
        a billionth of the rate are left out.

    Raises
    ------
    ValueError
        If the graph is directed, disconnected or has under two switches, if a capacity is
        missing, negative or not finite, or if the root or mode is unknown.

    Notes
    -----
    The acyclic rate from one root takes O(m log n). A duplex packing takes about one local flow
    computation per switch and tree.

    References
    ----------
    B. Chaourar, "On the broadcast routing problem in computer networks".

    Examples
    --------
    >>> import networkx as nx
    >>> triangle = nx.Graph()
    >>> triangle.add_edge("a", "b", capacity=40)
    >>> triangle.add_edge("b", "c", capacity=24)
    >>> triangle.add_edge("a", "c", capacity=16)
    >>> best = plan(triangle)
    >>> best.root, best.rate, best.single_tree_rate
    ('a', 40, 24)
    >>> for tree in best.trees:
    ...     print(tree)
    Tree(weight=24, arcs=(('a', 'b'), ('b', 'c')))
    Tree(weight=16, arcs=(('a', 'b'), ('a', 'c')))
    >>> plan(nx.cycle_graph(6), mode="duplex", capacity=None).rate
    2
    """
    check_mode(mode)
    if graph.is_directed():
        raise BrpError("links have no direction; pass graph.to_undirected()")
    if len(graph) < 2:
        raise BrpError("a broadcast needs at least two switches")
    if root is not None and root not in graph:
        raise BrpError(f"the root {root!r} is not in the network")
    links = MergedLinks(graph, capacity)
    result = Plan(links, None if root is None else links.names.index(root), mode)
    if mode == "duplex":
        # Now rather than on first use, while the caller is watching `progress`.
        result._packing = result._pack(progress)
        if progress:
            progress(1.0)
    return result


def _plain(number: Number) -> int | float:
    return float(number) if isinstance(number, Fraction) else number
