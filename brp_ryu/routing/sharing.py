"""Shares a network among demands, in either mode."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from itertools import count, islice
from typing import NamedTuple

from brp_ryu.routing.flows.cut_bound import multiple_by_cuts
from brp_ryu.routing.lp.max_min import fair_shares
from brp_ryu.routing.network import (
    EFFORT,
    Network,
    NumberedCeiling,
    NumberedDemand,
    Share,
    WeightedTree,
    arc_loads,
)
from brp_ryu.routing.packing import lone_share
from brp_ryu.routing.packing.order_search import (
    forward_capacity,
    order_along,
    rated_orders,
    relays_first,
)
from brp_ryu.routing.pieces import disjoint_trees, fewer_trees, shares_on, trees_of_pieces
from brp_ryu.routing.trees.steiner import widest_trees

_ACYCLIC_ATTEMPTS = 4
# These sizes count the arcs once for each demand. Below the first, even a programme that is cut
# short does better than pieces. Above the second, its effort lasts too few rounds to be of use.
_FEWEST_ARCS_FOR_PIECES = 50_000
_MOST_ARCS_FOR_PROGRAMME = {"duplex": 300_000, "acyclic": 100_000}
# Beyond this size, a second kind of order is tried only if the first is not near the bound.
_MOST_ARCS_FOR_ALL_ORDERS, _NEAR_THE_BOUND = 500_000, 0.8
# Beyond this size, the last acyclic attempt would take seconds.
_MOST_ARCS_TO_REORDER = 10_000


class _Problem(NamedTuple):
    network: Network
    capacity: Sequence[int]
    demands: Sequence[NumberedDemand]
    mode: str
    ceilings: Sequence[NumberedCeiling]


def share_network(
    network: Network,
    capacity: Sequence[int],
    demands: Sequence[NumberedDemand],
    mode: str,
    ceilings: Sequence[NumberedCeiling] = (),
    progress: Callable[[float], None] | None = None,
) -> list[Share]:
    """Weighted max-min fair shares, one for each demand, on few trees."""
    if len(demands) == 1:
        source, receivers, _, max_rate = demands[0]
        share = lone_share(network, capacity, source, receivers, mode, progress)
        return _on_fewer_trees(network, capacity, demands, [_slowed(share, max_rate, ceilings)])
    problem = _Problem(network, capacity, demands, mode, ceilings)
    is_huge = len(demands) * len(capacity) > _MOST_ARCS_FOR_PROGRAMME[mode]
    solve = _shares_from_pieces if is_huge else _shares_by_programme
    shares = solve(problem, progress)
    return _at_least_disjoint_trees(problem, shares)


def _on_fewer_trees(
    network: Network,
    capacity: Sequence[int],
    demands: Sequence[NumberedDemand],
    shares: list[Share],
) -> list[Share]:
    """The programme does not care how many trees it uses, or how long their paths are."""
    for index, demand in enumerate(demands):
        share, room = shares[index], room_for(index, shares, network, capacity)
        greedy = widest_trees(network, room, demand.source, demand.receivers, share.rate)
        fewer = share._replace(trees=list(islice(greedy, len(share.trees))))
        if fewer.rate == share.rate:
            shares[index] = fewer
    return shares


def _shares_by_programme(
    problem: _Problem, progress: Callable[[float], None] | None
) -> list[Share]:
    """The programme's shares, unless it could not finish and pieces give fairer ones."""
    network, capacity, demands, mode, ceilings = problem
    if mode == "duplex":
        everywhere = [capacity] * len(demands)
        shares = fair_shares(network, capacity, demands, ceilings, everywhere, EFFORT, progress)
    else:
        shares = _acyclic_shares(problem, progress)
    _, cut_short = _slowest(shares, demands)
    if cut_short and len(demands) * len(capacity) >= _FEWEST_ARCS_FOR_PIECES:
        pieces = _shares_from_pieces(problem, None)
        if _fairness(demands, pieces) > _fairness(demands, shares):
            return pieces
    return _on_fewer_trees(network, capacity, demands, shares)


def _shares_from_pieces(problem: _Problem, progress: Callable[[float], None] | None) -> list[Share]:
    """In acyclic mode, one kind of order suits demands with few receivers, and one the others."""
    network, capacity, demands, mode, ceilings = problem
    attempts, most_attempts = count(), 1 if mode == "duplex" else 3

    def within(orders: list[list[int]] | None) -> list[Share]:
        attempt = next(attempts)
        report = (lambda done: progress((attempt + done) / most_attempts)) if progress else None
        trees = trees_of_pieces(network, capacity, demands, ceilings, orders, report)
        trees = fewer_trees(trees, capacity, demands, ceilings)
        shares = shares_on(trees, capacity, demands, ceilings)
        return _in_orders(shares, orders) if orders else shares

    if mode == "duplex":
        return within(None)
    first = within([relays_first(network, capacity, demand) for demand in demands])
    if len(demands) * len(capacity) > _MOST_ARCS_FOR_ALL_ORDERS:
        rising = [0 if demand.max_rate else demand.weight for demand in demands]
        bound = multiple_by_cuts(network, capacity, demands, [0] * len(demands), rising, ())
        if _slowest(first, demands)[0] >= _NEAR_THE_BOUND * bound:
            return first
    along = within(_orders_along(network, demands, within(None)))
    return max(first, along, key=partial(_fairness, demands))


def _at_least_disjoint_trees(problem: _Problem, shares: list[Share]) -> list[Share]:
    """These shares, unless simply dealing out trees that share no arc is fairer."""
    network, capacity, demands, mode, ceilings = problem
    level, _ = _slowest(shares, demands)
    if level == math.inf or not (trees := disjoint_trees(network, capacity, demands, mode, level)):
        return shares
    dealt = shares_on(trees, capacity, demands, ceilings)
    if mode == "acyclic":
        dealt = _in_orders(dealt, _orders_along(network, demands, dealt))
    return max(shares, dealt, key=partial(_fairness, demands))


def _slowest(shares: Sequence[Share], demands: Sequence[NumberedDemand]) -> tuple[float, bool]:
    """The least rate per weight that links hold back, and whether its search was cut short."""
    pairs = zip(shares, demands, strict=True)
    held = [(share.rate / d.weight, share.cut_short) for share, d in pairs if share.limiting_arcs]
    return min(held, default=(math.inf, False))


def _fairness(demands: Sequence[NumberedDemand], shares: Sequence[Share]) -> list[float]:
    """Rates per weight, lowest first. They are rounded, so that noise breaks no tie."""
    pairs = zip(shares, demands, strict=True)
    return sorted(float(f"{share.rate / demand.weight:.4g}") for share, demand in pairs)


def _in_orders(shares: Sequence[Share], orders: Sequence[list[int]]) -> list[Share]:
    return [share._replace(order=order) for share, order in zip(shares, orders, strict=True)]


def _orders_along(
    network: Network, demands: Sequence[NumberedDemand], shares: Sequence[Share]
) -> list[list[int]]:
    return [
        order_along(network, arc_loads(share.trees), demand.source)
        for share, demand in zip(shares, demands, strict=True)
    ]


def _slowed(share: Share, max_rate: int | None, ceilings: Sequence[NumberedCeiling]) -> Share:
    """A lone demand's share, without the lightest trees if it may not send that much."""
    rate = min(share.rate, max_rate or share.rate, *(ceiling.capacity for ceiling in ceilings))
    trees, missing = [], rate
    for weight, arcs in share.trees:
        if missing > 0:
            trees.append(WeightedTree(min(weight, missing), arcs))
        missing -= weight
    full_ceilings = [at for at, ceiling in enumerate(ceilings) if ceiling.capacity == rate]
    return Share(
        trees, share.limiting_arcs if rate == share.rate else [], full_ceilings, share.order
    )


def room_for(
    index: int, shares: Sequence[Share], network: Network, capacity: Sequence[int]
) -> list[int]:
    """The capacity that the other demands leave, on the arcs that one demand may use."""
    room = _left_by_others(index, shares, capacity)
    order = shares[index].order
    return forward_capacity(network, room, order) if order else room


def _left_by_others(index: int, shares: Sequence[Share], capacity: Sequence[int]) -> list[int]:
    others = (tree for other, share in enumerate(shares) if other != index for tree in share.trees)
    room = list(capacity)
    for arc, load in arc_loads(others).items():
        room[arc] -= load
    return room


def _acyclic_shares(problem: _Problem, progress: Callable[[float], None] | None) -> list[Share]:
    """The fairest outcome of a few ways to give each demand an order of the switches."""
    network, capacity, demands, _, ceilings = problem
    attempts, fairness = count(), partial(_fairness, demands)

    def solve(open_capacities: Sequence[Sequence[int]]) -> list[Share]:
        if progress:
            progress(next(attempts) / _ACYCLIC_ATTEMPTS)
        effort = EFFORT / _ACYCLIC_ATTEMPTS
        return fair_shares(network, capacity, demands, ceilings, open_capacities, effort)

    def within(orders: list[list[int]]) -> list[Share]:
        forward = [forward_capacity(network, capacity, order) for order in orders]
        return _in_orders(solve(forward), orders)

    # First the order that suits each demand when it is alone.
    alone = [rated_orders(network, capacity, demand)[0] for demand in demands]
    best = within([rated.order for rated in alone])
    pairs = zip(best, alone, strict=True)
    if all(share.rate >= rated.bound or not share.limiting_arcs for share, rated in pairs):
        return best
    # Then the orders nearest to how they would get out of each other's way in duplex mode.
    duplex = solve([capacity] * len(demands))
    if fairness(best) >= fairness(duplex):
        return best
    best = max(best, within(_orders_along(network, demands, duplex)), key=fairness)
    if fairness(best) >= fairness(duplex) or len(demands) * len(capacity) > _MOST_ARCS_TO_REORDER:
        return best
    return max(best, within(_orders_in_turn(network, capacity, demands, best)), key=fairness)


def _orders_in_turn(
    network: Network,
    capacity: Sequence[int],
    demands: Sequence[NumberedDemand],
    shares: Sequence[Share],
) -> list[list[int]]:
    """Each demand in turn moves to the order that best suits the room which the others leave."""
    moved = list(shares)
    for index, demand in enumerate(demands):
        room, rate = _left_by_others(index, moved, capacity), moved[index].rate
        bound, order = rated_orders(network, room, demand)[0]
        if bound >= rate:
            forward = forward_capacity(network, room, order)
            trees = widest_trees(network, forward, demand.source, demand.receivers, rate)
            moved[index] = Share(list(trees), [], [], order)
    return [share.order for share in moved if share.order]
