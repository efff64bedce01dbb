"""What one tree can carry: the baseline for every gain."""

from collections.abc import Collection, Sequence
from heapq import heappop, heappush

from brp_ryu.routing.network import Network


def widest_tree_rate(
    network: Network, capacity: Sequence[int], root: int, receivers: Collection[int] | None = None
) -> int:
    """The largest capacity whose arcs lead from `root` to all receivers, or 0. O(m log n).

    By default every switch is a receiver.
    """
    head, leaving = network.head, network.leaving
    reached = [False] * network.size
    reached[root] = True
    missing = set(range(network.size) if receivers is None else receivers) - {root}
    rate = max(capacity, default=0)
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
                missing.discard(switch)
                unexplored.append(switch)
        elif too_narrow:
            negated, switch = heappop(too_narrow)
            if not reached[switch]:
                rate = -negated
                reached[switch] = True
                missing.discard(switch)
                unexplored.append(switch)
        else:
            return 0
    return rate
