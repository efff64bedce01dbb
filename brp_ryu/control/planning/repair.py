"""Judges installed trees against a changed network, and patches them until the optimum is ready."""

import heapq
from collections import Counter
from collections.abc import Collection, Iterable

from brp_ryu.control.sensing.topology import Part
from brp_ryu.model.limits import LANES
from brp_ryu.model.links import Arc
from brp_ryu.model.trees import Shape


def is_broken(shapes: Iterable[Shape], part: Part) -> bool:
    return not all(part.arc_capacities.keys() >= shape.arcs for shape in shapes)


def lanes_by_arc(shapes: Iterable[Shape]) -> Counter[Arc]:
    load: Counter[Arc] = Counter()
    for lanes, arcs in shapes:
        load.update(dict.fromkeys(arcs, lanes))
    return load


def carried_rate(shapes: Iterable[Shape], part: Part) -> float:
    """The largest rate at which the lanes fit every link."""
    capacities = part.arc_capacities
    return min(capacities[arc] * LANES / lanes for arc, lanes in lanes_by_arc(shapes).items())


def mend(
    shapes: Iterable[Shape], root: int, part: Part, receivers: Collection[int] | None = None
) -> list[Shape]:
    """Make every tree end at exactly the receivers, or span the part. What still works stays, and
    new branches take the least loaded links.
    """
    capacities = part.arc_capacities
    kept = [
        Shape(lanes, frozenset(arc for arc in arcs if arc in capacities)) for lanes, arcs in shapes
    ]
    load = lanes_by_arc(kept)
    wanted = part.switches if receivers is None else frozenset(receivers)
    mended: Counter[frozenset[Arc]] = Counter()
    for lanes, arcs in kept:
        grown = prune(_grow(root, part, wanted, Shape(lanes, arcs), load), wanted)
        load.subtract(dict.fromkeys(arcs - grown, lanes))
        load.update(dict.fromkeys(grown - arcs, lanes))
        mended[grown] += lanes
    return [Shape(lanes, arcs) for arcs, lanes in mended.items()]


def prune(arcs: Iterable[Arc], receivers: Iterable[int]) -> frozenset[Arc]:
    """The arcs of a tree that lead to a receiver."""
    into = {arc.head.switch: arc for arc in arcs}
    needed = []
    for switch in receivers:
        while arc := into.pop(switch, None):
            needed.append(arc)
            switch = arc.tail.switch
    return frozenset(needed)


def _grow(
    root: int, part: Part, wanted: frozenset[int], kept: Shape, load: Counter[Arc]
) -> list[Arc]:
    children: dict[int, list[Arc]] = {}
    for arc in kept.arcs:
        children.setdefault(arc.tail.switch, []).append(arc)
    depth = {root: 0}
    arcs: list[Arc] = []
    missing = set(wanted) - {root}
    frontier: list[tuple[float, int, Arc]] = []
    joined = [root]
    while True:
        for switch in joined:  # which grows, as each switch brings its old subtree along
            missing.discard(switch)
            for arc in children.get(switch, ()):
                if arc.head.switch not in depth:
                    depth[arc.head.switch] = depth[switch] + 1
                    arcs.append(arc)
                    joined.append(arc.head.switch)
        if not missing:
            return arcs
        for switch in joined:
            for arc in part.exits[switch]:
                if arc.head.switch not in depth:
                    fullness = (load[arc] + kept.lanes) / part.arc_capacities[arc]
                    heapq.heappush(frontier, (fullness, depth[switch], arc))
        while (arc := heapq.heappop(frontier)[2]).head.switch in depth:
            pass
        depth[arc.head.switch] = depth[arc.tail.switch] + 1
        arcs.append(arc)
        joined = [arc.head.switch]
