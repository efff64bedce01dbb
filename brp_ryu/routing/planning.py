"""`plan`: from a networkx graph to the best trees for one sender."""

from collections.abc import Callable, Hashable, Iterable
from typing import TYPE_CHECKING

from brp_ryu.errors import BrpError
from brp_ryu.routing.alone import lone_share
from brp_ryu.routing.demands import NumberedDemand
from brp_ryu.routing.inputs import MergedLinks, check_mode, numbered_receivers
from brp_ryu.routing.plans import BroadcastPlan, Plan, SharePlan

if TYPE_CHECKING:
    import networkx as nx


def plan(
    graph: "nx.Graph",
    root: Hashable | None = None,
    mode: str = "acyclic",
    capacity: str | None = "capacity",
    *,
    receivers: Iterable[Hashable] | None = None,
    progress: Callable[[float], None] | None = None,
) -> Plan:
    """Find the highest rate at which one switch can send to others, and the trees for it.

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
    receivers : iterable of nodes, optional
        The switches that listen; by default all. The others only relay, and every branch of a
        tree ends at a receiver. Needs a `root`. Duplex mode then reaches the least maximum flow
        to a receiver. Acyclic mode gives the best of a few orders of the switches, and never
        less than a broadcast or one tree.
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
        missing, negative or not finite, or if the root, a receiver or the mode is unknown. With
        `receivers`, only they need be connected to the root.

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
    >>> leaves_and_spines = nx.complete_bipartite_graph(3, 6)
    >>> plan(leaves_and_spines, 0, capacity=None, receivers=[1, 2]).rate
    6
    """
    check_mode(mode)
    links = MergedLinks(graph, capacity)
    if root is not None and root not in graph:
        raise BrpError(f"the root {root!r} is not in the network")
    source = None if root is None else links.number[root]
    result: Plan
    if receivers is None:
        result = BroadcastPlan(links, source, mode, progress)
    elif source is None:
        raise BrpError("a plan for chosen receivers needs a root")
    else:
        listening = numbered_receivers(links.network, links.number, source, receivers)
        if len(listening) == len(graph) - 1:
            result = BroadcastPlan(links, source, mode, progress)
        else:
            links.refine()
            share = lone_share(links.network, links.capacity, source, listening, mode, progress)
            result = SharePlan(links, NumberedDemand(source, listening), mode, share)
    if progress and mode == "duplex":
        progress(1.0)
    return result
