"""A way round each direction of each link, for the switches to take by themselves."""

import heapq
import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping

from brp_ryu.control.planning.planner import RULES_PER_TURN, Inheritance, Planner, Progress
from brp_ryu.control.planning.shares import Shares
from brp_ryu.control.sensing.topology import Part
from brp_ryu.dataplane.blueprint import Detour, Mark
from brp_ryu.dataplane.features.failover import LABELLED, PLAIN_MARKS, hop_flow
from brp_ryu.dataplane.rules import Key
from brp_ryu.model.limits import DRAIN_SECONDS
from brp_ryu.model.links import Arc, End

# In hops: what a link costs if it has no room for the detoured traffic, and for each mark in use.
SHORTFALL_COST = 3.0
MARK_COST = 0.15
CAREFUL_SWITCHES = 40  # past this many, the search settles for the fewest hops
# A label needs 4 more bytes of MTU. But a link has only six plain marks, too few for long detours.
LONGEST_UNLABELLED = 4
WORTH_MOVING = 1.25  # times the room that the present detour has
# New detours are installed this many at a time, so that a switch gets its hops in one batch.
DETOURS_TOGETHER = 600


class DetourPlanner(Planner):
    """Owns the detours, and their marks. No two have the same mark on one link.

    A detour stays for as long as its own links work, even when the link that it protects is down:
    that is when it carries traffic.
    """

    changes_trees = False

    def __init__(
        self, holds_rule: Callable[[int, Key], bool], shares: Callable[[], Shares]
    ) -> None:
        self._holds_rule, self._shares = holds_rule, shares
        self._followed = Shares()
        self._detours: dict[End, Detour] = {}
        self._published: Mapping[End, Detour] | None = None
        self._unpublished = 0  # new detours
        self._marks: defaultdict[Arc, set[Mark]] = defaultdict(set)
        self._waiting: dict[Arc, None] = {}  # an ordered set
        self._short_of_marks: list[Arc] = []
        self._retry_at = math.inf
        self._barred: set[Arc] = set()
        self._plain_marks: Counter[Arc] = Counter()
        self._load: Mapping[Arc, float] = {}

    @property
    def done(self) -> bool:
        return not self._waiting and self._shares().flows == self._followed.flows

    @property
    def detours(self) -> Mapping[End, Detour]:
        """By the port that each stands in for. The same object until a change is due."""
        is_due = self._unpublished >= (DETOURS_TOGETHER if self._waiting else 1)
        if self._published is None or is_due:
            self._published, self._unpublished = dict(self._detours), 0
        return self._published

    def inherit(self, found: Inheritance, now: float) -> None:
        for detour in list(self._detours.values()):
            self._remove(detour)
        for detour in found.detours:
            if not any(mark in self._marks[arc] for arc, mark in detour.hops):
                self._add(detour)
        self._published = None

    def repair(self) -> Iterator[Progress]:
        wiring, exits = self.snapshot.wiring, self.snapshot.exits
        working = {arc for part in wiring.topology.parts for arc in part.arc_capacities}
        # Unicast takes detours too, and a learning bridge would drop some of it.
        self._barred = {arc for link in wiring.bridged_links for arc in link.arcs}
        if exits.plain:
            self._barred.update(
                arc for arc in working if {arc.tail.switch, arc.head.switch} & exits.plain
            )
        for detour in list(self._detours.values()):
            is_known = detour.protected in working or detour.protected.link in wiring.links
            works = all(arc in working and arc not in self._barred for arc, _ in detour.hops)
            if not (is_known and works and exits.guards(*detour.protected.tail)):
                self._remove(detour)
        bare = (arc for arc in working if arc.tail not in self._detours)
        self._waiting = {arc: None for arc in self._waiting if arc in working}
        self._waiting.update((arc, None) for arc in sorted(bare) if exits.guards(*arc.tail))
        yield Progress.WORKED

    def _follow_load(self, shares: Shares) -> None:
        """Look again at the detours that could not take what their links now carry."""
        self._followed, self._load = shares, shares.load()
        for arc, rate in self._load.items():
            detour = self._detours.get(arc.tail)
            if detour and self._room(hop for hop, _ in detour.hops) < rate:
                self._waiting[arc] = None

    def improve(self, now: float) -> Iterable[Progress]:
        """Find detours, until the searches have visited a slice's worth of switches."""
        budget = RULES_PER_TURN
        if self._shares().flows != self._followed.flows:
            self._follow_load(self._shares())
        if now >= self._retry_at:
            parts = self.snapshot.wiring.topology.parts
            again = (a for a in self._short_of_marks if any(a in p.arc_capacities for p in parts))
            self._waiting.update(dict.fromkeys(again))
            self._short_of_marks, self._retry_at = [], math.inf
        while self._waiting and budget > 0:
            arc = next(iter(self._waiting))
            del self._waiting[arc]
            part = self.snapshot.wiring.topology.part_of[arc.tail.switch]
            path, visited = self._search(arc, part, careful=True)
            if path is None and visited >= CAREFUL_SWITCHES:
                path, more = self._search(arc, part, careful=False)
                visited += more
            budget -= visited + 10
            if path and not self._take(arc, path) and self._is_mark_draining(path):
                self._short_of_marks.append(arc)
                self._retry_at = now + 2 * DRAIN_SECONDS
        return [Progress.WORKED] if self._waiting else []

    def _room(self, path: Iterable[Arc]) -> float:
        parts = self.snapshot.wiring.topology.part_of
        return min(parts[a.tail.switch].arc_capacities[a] - self._load.get(a, 0.0) for a in path)

    def _search(self, protected: Arc, part: Part, careful: bool) -> tuple[list[Arc] | None, int]:
        """The cheapest way round, and how many switches were visited."""
        start, goal = protected.tail.switch, protected.head.switch
        capacities, load, marks = part.arc_capacities, self._load, self._plain_marks
        need = load.get(protected) or capacities[protected]
        into: dict[int, Arc] = {}
        queue = [(0.0, protected.reverse)]
        while queue and not (careful and len(into) >= CAREFUL_SWITCHES):
            cost, via = heapq.heappop(queue)
            switch = via.head.switch
            if switch in into:
                continue
            into[switch] = via
            if switch == goal:
                path = [via]
                while path[-1].tail.switch != start:
                    path.append(into[path[-1].tail.switch])
                return path[::-1], len(into)
            for arc in part.exits[switch]:
                if arc.head.switch in into or arc == protected or arc in self._barred:
                    continue
                used = marks.get(arc, 0)
                if used == len(PLAIN_MARKS) and (switch == start or arc.head.switch == goal):
                    continue
                step = 1 + MARK_COST * used
                if careful:
                    room = capacities[arc] - load.get(arc, 0.0)
                    step += SHORTFALL_COST * min(max(1 - room / need, 0.0), 1.0)
                heapq.heappush(queue, (cost + step, arc))
        return None, len(into)

    def _take(self, protected: Arc, path: list[Arc]) -> bool:
        old = self._detours.get(protected.tail)
        if old and self._room(path) <= WORTH_MOVING * max(self._room(a for a, _ in old.hops), 0.0):
            return True
        marks = [self._free_mark(arc, PLAIN_MARKS) for arc in path]
        if len(path) > LONGEST_UNLABELLED or None in marks[1:-1]:
            marks[1:-1] = [self._free_mark(arc, self._labels()) for arc in path[1:-1]]
        hops = tuple((arc, mark) for arc, mark in zip(path, marks, strict=True) if mark)
        if len(hops) < len(path):
            return old is not None
        if old:
            self._remove(old)
        self._add(Detour(protected, hops))
        return True

    def _labels(self) -> Iterator[Mark]:
        first, last = self.snapshot.config.vlan_range
        return (Mark(LABELLED, label) for label in range(first, last + 1))

    def _free_mark(self, arc: Arc, marks: Iterable[Mark]) -> Mark | None:
        """A switch may still hold the rule of a detour that is no longer planned."""
        free = (m for m in marks if m not in self._marks[arc] and not self._is_held(arc, m))
        return next(free, None)

    def _is_held(self, arc: Arc, mark: Mark) -> bool:
        return self._holds_rule(arc.head.switch, hop_flow(arc.head.port, mark).key)

    def _is_mark_draining(self, path: list[Arc]) -> bool:
        unplanned = ((a, m) for a in path for m in PLAIN_MARKS if m not in self._marks[a])
        return any(self._is_held(arc, mark) for arc, mark in unplanned)

    def _add(self, detour: Detour) -> None:
        self._detours[detour.protected.tail] = detour
        self._unpublished += 1
        for arc, mark in detour.hops:
            self._marks[arc].add(mark)
            if mark.label is None:
                self._plain_marks[arc] += 1

    def _remove(self, detour: Detour) -> None:
        del self._detours[detour.protected.tail]
        self._published = None
        for arc, mark in detour.hops:
            self._marks[arc].discard(mark)
            if mark.label is None:
                self._plain_marks[arc] -= 1
