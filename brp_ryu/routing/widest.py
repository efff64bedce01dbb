"""What one spanning tree can carry: the baseline for every gain."""

from collections.abc import Sequence
from heapq import heappop, heappush

from brp_ryu.routing.network import Network


def widest_tree_rate(network: Network, capacity: Sequence[int], root: int) -> int:
    """The largest capacity whose arcs reach every switch from `root`, or 0. O(m log n)."""
    head, leaving = network.head, network.leaving
    reached = [False] * network.size
    reached[root] = True
    missing = network.size - 1
    rate = max(capacity)
    unexplored = [root]
    too_narrow: list[tuple[int, int]] = []
    while missing:
        if unexplored:
            for arc in leaving[unexplored.pop()]:
                switch = head[arc]
                if reached[switch]:
                    continue
                if capacity[arc] < rate:
                    heappush(too_narrow, (-capacity[arc], switch))
                    continue
                reached[switch] = True
                missing -= 1
                unexplored.append(switch)
        elif too_narrow:
            negated, switch = heappop(too_narrow)
            if not reached[switch]:
                rate = -negated
                reached[switch] = True
                missing -= 1
                unexplored.append(switch)
        else:
            return 0
    return rate
