"""Turns the shares of several demands into whole lanes that fit the links together."""

from collections.abc import Sequence
from fractions import Fraction
from itertools import islice

import numpy as np

from brp_ryu.model.limits import LANES
from brp_ryu.routing.apportion import apportion
from brp_ryu.routing.demands import NumberedDemand, Share
from brp_ryu.routing.network import Network, WeightedTree, arc_loads, merge_equal_trees
from brp_ryu.routing.sharing import room_for
from brp_ryu.routing.steiner import widest_trees

# A demand's trees, weighted in lanes.
_Lanes = list[WeightedTree]


def limit_trees(
    network: Network,
    capacity: Sequence[int],
    demands: Sequence[NumberedDemand],
    shares: Sequence[Share],
    max_trees: Sequence[int],
) -> list[Share]:
    """Shares with no more trees than allowed. One that must give up trees harms no other."""
    shares = list(shares)
    for index, (demand, most) in enumerate(zip(demands, max_trees, strict=True)):
        share = shares[index]
        if len(share.trees) <= most:
            continue
        room = room_for(index, shares, network, capacity)
        widest = widest_trees(network, room, demand.source, demand.receivers, share.rate)
        choices = (list(islice(widest, most)), _widened(share.trees[:most], room, share.rate))
        shares[index] = max((share._replace(trees=t) for t in choices), key=lambda s: s.rate)
    return shares


def _widened(trees: list[WeightedTree], room: Sequence[int], rate: int) -> list[WeightedTree]:
    """The same trees, each as heavy as the room allows, up to `rate` in all."""
    loads, missing = arc_loads(trees), rate - sum(tree.weight for tree in trees)
    widened = []
    for weight, arcs in trees:
        more = min(missing, *(room[arc] - loads[arc] for arc in arcs))
        for arc in arcs:
            loads[arc] += more
        missing -= more
        widened.append(WeightedTree(weight + more, arcs))
    return widened


def whole_lanes(capacity: Sequence[int], shares: Sequence[Share]) -> list[tuple[int, _Lanes]]:
    """For each share, LANES lanes on its trees and the rate at which all demands' lanes fit.

    No rate exceeds its share's. With t trees, each keeps at least LANES / (LANES + t) of it,
    where t is the most trees of any share.
    """
    rates = [share.rate for share in shares]
    outcomes = []
    for counts in (
        [apportion([tree.weight for tree in share.trees], LANES) for share in shares],
        _least_crowded(capacity, shares),
    ):
        lanes = [_in_lanes(share, own) for share, own in zip(shares, counts, strict=True)]
        outcomes.append(list(zip(_fitting_rates(capacity, lanes, rates), lanes, strict=True)))

    def kept(outcome: list[tuple[int, _Lanes]]) -> list[float]:
        return sorted(fitting / rate for (fitting, _), rate in zip(outcome, rates, strict=True))

    return max(outcomes, key=kept)


def _in_lanes(share: Share, counts: Sequence[int]) -> _Lanes:
    pairs = zip(counts, share.trees, strict=True)
    return merge_equal_trees(WeightedTree(count, tree.arcs) for count, tree in pairs if count)


def _least_crowded(capacity: Sequence[int], shares: Sequence[Share]) -> list[list[int]]:
    """Round every tree down, then put each spare lane where the fullest arc stays lowest."""
    room = np.array(capacity, float)
    fill = np.zeros(len(room))
    counts = [[tree.weight * LANES // share.rate for tree in share.trees] for share in shares]
    widths = [share.rate / LANES for share in shares]
    arcs = [[np.array(tree.arcs) for tree in share.trees] for share in shares]
    for index, width in enumerate(widths):
        for tree, count in zip(arcs[index], counts[index], strict=True):
            fill[tree] += count * width / room[tree]
    # Wide lanes are the hardest to place.
    for index in sorted(range(len(shares)), key=lambda index: -widths[index]):
        lane = widths[index] / room
        for _ in range(LANES - sum(counts[index])):
            after = fill + lane
            best = int(np.argmin([after[tree].max() for tree in arcs[index]]))
            fill[arcs[index][best]] = after[arcs[index][best]]
            counts[index][best] += 1
    return counts


def _fitting_rates(capacity: Sequence[int], lanes: list[_Lanes], wanted: list[int]) -> list[int]:
    """Slow the demands on the most overloaded arc in proportion, then those on the next."""
    # What each demand would put on each arc, times LANES.
    claims: dict[int, dict[int, int]] = {}
    for index, trees in enumerate(lanes):
        for arc, count in arc_loads(trees).items():
            claims.setdefault(arc, {})[index] = count * wanted[index]
    room = {arc: capacity[arc] * LANES for arc in claims}
    rates = list(wanted)
    while claims := {arc: own for arc, own in claims.items() if sum(own.values()) > room[arc]}:
        worst = min(claims, key=lambda arc: Fraction(room[arc], sum(claims[arc].values())))
        available, claimed = room[worst], sum(claims[worst].values())
        for index in list(claims[worst]):
            rates[index] = wanted[index] * available // claimed
            for arc, own in claims.items():
                room[arc] -= own.pop(index, 0) // wanted[index] * rates[index]
    return rates
