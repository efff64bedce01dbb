"""Judges installed trees against a changed network, and patches them until the optimum is ready."""

import heapq
from collections import Counter
from collections.abc import Iterable

from brp_ryu.control.sensing.topology import Part
from brp_ryu.model.limits import LANES
from brp_ryu.model.links import Arc
from brp_ryu.model.trees import Shape


def is_broken(shapes: Iterable[Shape], part: Part) -> bool:
    return any(arc.link not in part.capacities for _, arcs in shapes for arc in arcs)


def lanes_by_arc(shapes: Iterable[Shape]) -> Counter[Arc]:
    load: Counter[Arc] = Counter()
    for lanes, arcs in shapes:
        for arc in arcs:
            load[arc] += lanes
    return load


def carried_rate(shapes: Iterable[Shape], part: Part) -> float:
    """The largest rate at which the lanes fit every link."""
    load = lanes_by_arc(shapes)
    return min(part.capacities[arc.link] * LANES / lanes for arc, lanes in load.items())


def mend(shapes: Iterable[Shape], root: int, part: Part) -> list[Shape]:
    """Make every tree span the part again, over the least loaded links. Whole trees stay."""
    kept = [
        Shape(lanes, frozenset(arc for arc in arcs if arc.link in part.capacities))
        for lanes, arcs in shapes
    ]
    load = lanes_by_arc(kept)
    mended: Counter[frozenset[Arc]] = Counter()
    for lanes, arcs in kept:
        load.subtract(dict.fromkeys(arcs, lanes))
        grown = _grow(root, part, arcs, lanes, load)
        load.update(dict.fromkeys(grown, lanes))
        mended[grown] += lanes
    return [Shape(lanes, arcs) for arcs, lanes in mended.items()]


def _grow(
    root: int, part: Part, kept: frozenset[Arc], lanes: int, load: Counter[Arc]
) -> frozenset[Arc]:
    reached = {root}
    arcs = []
    frontier: list[tuple[float, Arc]] = []
    switch = root
    while len(reached) < len(part.switches):
        for arc in part.exits[switch]:
            if arc.head.switch not in reached:
                fullness = 0.0 if arc in kept else (load[arc] + lanes) / part.capacities[arc.link]
                heapq.heappush(frontier, (fullness, arc))
        while switch in reached:
            _, arc = heapq.heappop(frontier)
            switch = arc.head.switch
        reached.add(switch)
        arcs.append(arc)
    return frozenset(arcs)
