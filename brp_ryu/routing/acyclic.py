"""The paper's problem: the best acyclic orientation, the best root, and the packing."""

import random
from collections import deque
from collections.abc import Iterator, Sequence
from heapq import heappop, heappush

from brp_ryu.routing.network import Bottleneck, Network, WeightedTree


def rate_from(
    network: Network, capacity: Sequence[int], root: int, to_beat: int = -1
) -> Bottleneck:
    """The best rate of any acyclic orientation from `root`, in O(m log n).

    Grows a set from the root, always adding the switch that hears most from it. The rate is the
    least that any switch heard when added, and the set at that moment is the certificate. The
    search ends early, with an upper bound, once the rate cannot exceed `to_beat`.
    A disconnected network has rate 0, and the certificate is the root's part.
    """
    head, leaving, size = network.head, network.leaving, network.size
    order = [root]
    # A dict, so that a search that ends early costs only what it touched. Added switches hold -1.
    heard = {root: -1}
    # One integer per entry, -heard * size + switch, compares much faster than a tuple.
    queue: list[int] = []
    rate, prefix = -1, 1
    switch = root
    while len(order) < size:
        for arc in leaving[switch]:
            neighbour = head[arc]
            total = heard.get(neighbour, 0)
            if total >= 0:
                heard[neighbour] = total = total + capacity[arc]
                heappush(queue, neighbour - total * size)
        while heard[switch] < 0:
            if not queue:
                return Bottleneck(0, order)
            switch = heappop(queue) % size
        if rate < 0 or heard[switch] < rate:
            rate, prefix = heard[switch], len(order)
            if rate <= to_beat:
                break
        heard[switch] = -1
        order.append(switch)
    return Bottleneck(rate, order[:prefix])


def best_root(network: Network, capacity: Sequence[int]) -> tuple[int, Bottleneck]:
    """A root with the highest acyclic rate: switch 0 unless another one is better.

    A certificate holds for every root inside it, so those roots need no search of their own.
    """
    root, best = 0, rate_from(network, capacity, 0)
    ceiling, _ = network.smallest_degree(capacity)
    if best.rate in (0, ceiling):
        return root, best
    beaten = set(best.root_side)
    candidates = [switch for switch in range(network.size) if switch not in beaten]
    # In file order, each search along a chain could cover all the earlier ones again.
    random.Random(0).shuffle(candidates)
    for candidate in candidates:
        if candidate in beaten:
            continue
        found = rate_from(network, capacity, candidate, to_beat=best.rate)
        if found.rate > best.rate:
            root, best = candidate, found
            if best.rate == ceiling:
                break
        beaten.update(found.root_side)
    return root, best


def orient(
    network: Network, capacity: Sequence[int], root: int, rate: int
) -> tuple[list[int], list[list[int]]]:
    """An order in which each switch hears `rate` from earlier ones, and the arcs that feed each.

    The order stops short if there is none. Switches that one arc can feed come first and breadth
    first, which keeps trees few and shallow. The root has no entry among the feeds.
    """
    head, leaving = network.head, network.leaving
    placed = [False] * network.size
    heard = [0] * network.size
    widest = [0] * network.size
    shared: list[tuple[int, int]] = []
    order = [root]
    feeds: list[list[int]] = []
    placed[root] = True
    unexplored = deque(order)
    while True:
        while unexplored:
            for arc in leaving[unexplored.popleft()]:
                switch = head[arc]
                if placed[switch]:
                    continue
                room = capacity[arc]
                if room >= rate:
                    placed[switch] = True
                    order.append(switch)
                    feeds.append([arc])
                    unexplored.append(switch)
                    continue
                heard[switch] += room
                if room > widest[switch]:
                    widest[switch] = room
                if heard[switch] >= rate:
                    heappush(shared, (-widest[switch], switch))
        while shared and placed[shared[0][1]]:
            heappop(shared)
        if not shared:
            return order, feeds
        _, switch = heappop(shared)
        feeds.append([arc ^ 1 for arc in leaving[switch] if placed[head[arc]]])
        placed[switch] = True
        order.append(switch)
        unexplored.append(switch)


def pack(feeds: Sequence[list[int]], capacity: Sequence[int], rate: int) -> Iterator[WeightedTree]:
    """Distinct trees, heaviest first, whose weights add up to `rate`.

    Any choice of one feed per switch is a tree and leaves the rest of the rate feasible
    (Chaourar, Corollary 3.4). Taking the widest tree each time empties an arc and takes at least
    1/d of what is left, with d feeds to a switch: at most min(m - n + 2, d ln(rate) + 1) trees.
    """
    arcs = [choices[0] for choices in feeds]
    undecided = {
        place: [capacity[arc] for arc in choices]
        for place, choices in enumerate(feeds)
        if len(choices) > 1
    }
    while rate:
        weight = min([rate, *map(max, undecided.values())])
        for place, rooms in list(undecided.items()):
            room = max(rooms)
            if room >= rate:
                del undecided[place]
            else:
                # The tightest fit keeps wide arcs whole for the trees to come.
                room = min([other for other in rooms if other >= weight])
            choice = rooms.index(room)
            rooms[choice] -= weight
            arcs[place] = feeds[place][choice]
        yield WeightedTree(weight, arcs.copy())
        rate -= weight
