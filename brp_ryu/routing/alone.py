"""The best trees for one source and its receivers, when it has the network to itself."""

from collections.abc import Callable, Sequence

from brp_ryu.routing import acyclic, duplex, relayed
from brp_ryu.routing.cut import receiver_cut
from brp_ryu.routing.demands import EFFORT, NumberedDemand, Share
from brp_ryu.routing.network import (
    FINE_STEPS,
    Network,
    WeightedTree,
    merge_equal_trees,
)
from brp_ryu.routing.orders import RatedOrder, forward_capacity, rated_orders
from brp_ryu.routing.steiner import prune, widest_trees


def lone_share(
    network: Network,
    capacity: Sequence[int],
    source: int,
    receivers: tuple[int, ...],
    mode: str,
    progress: Callable[[float], None] | None = None,
) -> Share:
    """In duplex mode, the least maximum flow to a receiver. In acyclic mode, the best found.

    Capacities are on a fine scale.
    """
    cut = receiver_cut(network, capacity, source, receivers)
    if mode == "acyclic":
        share = _acyclic_share(network, capacity, NumberedDemand(source, receivers))
        if share.rate < cut.rate:
            return share
    else:
        # Whole units are enough here, and they keep the weights round.
        coarse = [room // FINE_STEPS for room in capacity]
        rate = cut.rate // FINE_STEPS
        if len(receivers) == network.size - 1:
            trees = list(duplex.pack(network, coarse, source, rate, progress))
        else:
            trees = relayed.pack(network, coarse, source, receivers, rate, progress)
        fine = (WeightedTree(weight * FINE_STEPS, arcs) for weight, arcs in trees)
        share = Share(merge_equal_trees(fine), [], [])
    return share._replace(limiting_arcs=network.arcs_leaving(cut.root_side))


def _acyclic_share(network: Network, capacity: Sequence[int], demand: NumberedDemand) -> Share:
    """The best packing in any of a few orders, and never less than one tree or a broadcast."""
    best = Share([], [], [])
    for rated in rated_orders(network, capacity, demand):
        if rated.bound > best.rate:
            found = _packed_in(rated, network, capacity, demand)
            best = max(best, found, key=lambda share: share.rate)
    broadcast = acyclic.rate_from(network, capacity, demand.source)
    if broadcast.rate <= best.rate:
        return best
    orientation = acyclic.orient(network, capacity, demand.source, broadcast.rate)
    pruned = (
        WeightedTree(weight, prune(network, arcs, demand.receivers))
        for weight, arcs in acyclic.pack(network, capacity, orientation, broadcast.rate)
    )
    limiting = network.arcs_leaving(broadcast.root_side)
    return Share(merge_equal_trees(pruned), limiting, [], orientation.order)


def _packed_in(
    rated: RatedOrder, network: Network, capacity: Sequence[int], demand: NumberedDemand
) -> Share:
    forward = forward_capacity(network, capacity, rated.order)
    trees = list(widest_trees(network, forward, demand.source, demand.receivers, rated.bound))
    cut = receiver_cut(network, forward, demand.source, demand.receivers)
    limiting = [arc for arc in network.arcs_leaving(cut.root_side) if forward[arc]]
    greedy = Share(trees, limiting, [], rated.order)
    if greedy.rate == rated.bound:
        return greedy
    # This loads numpy and HiGHS, which most networks never need.
    from brp_ryu.routing.fairness import fair_shares

    (solved,) = fair_shares(network, capacity, [demand], [], [forward], EFFORT / 4)
    return max(greedy, solved._replace(order=rated.order), key=lambda share: share.rate)
