"""The spanning trees: one route for each joined group and stream, and the shared tree."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import lru_cache

from brp_ryu.control.planning.planner import Inheritance, Planner, Progress
from brp_ryu.control.planning.tags import Labels, Tags
from brp_ryu.control.sensing.snapshot import Snapshot
from brp_ryu.dataplane.blueprint import GroupRoute, GroupRoutes, SpanningTree, label_of
from brp_ryu.model.links import Arc, End, Link, ports_by_switch
from brp_ryu.model.streams import UNREGISTERED, GroupAddress

GROUPS_PER_SLICE = 100
RETRY_SECONDS = 0.5  # for a group that found no label


class GroupPlanner(Planner):
    """Owns the groups' routes. A group without one is flooded, so no member is ever starved.

    A route is a widest spanning tree under a label of the group's own. A join or leave only changes
    which of its arcs are in use, so it cannot cost the other members a frame.
    """

    def __init__(self, labels: Labels) -> None:
        self._labels = labels
        self._routes: dict[GroupAddress, GroupRoute] = {}
        self._published: GroupRoutes | None = None
        self._listeners: dict[GroupAddress, frozenset[End]] = {}
        self._routed: dict[GroupAddress, frozenset[End]] = {}  # the listeners of each route
        self._inherited: dict[GroupAddress, int] = {}
        self._followed: Snapshot | None = None  # the last that every route was brought up to
        self._retry_at = -math.inf

    @property
    def routes(self) -> GroupRoutes:
        """The same object until one changes."""
        if self._published is None:
            self._published = dict(self._routes)
        return self._published

    @property
    def flooded(self) -> frozenset[GroupAddress]:
        """The groups that have members, or may have, and no route."""
        membership = self.snapshot.membership
        if len(self._routes) == len(self._listeners) and not self.snapshot.wiring.unmanaged:
            return frozenset(membership.overflow)
        return frozenset(membership.overflow).union(membership.members.keys() - self._routes.keys())

    def depends_on(self, snapshot: Snapshot) -> tuple[object, ...]:
        return snapshot.wiring, snapshot.membership

    def inherit(self, found: Inheritance, now: float) -> None:
        for group in list(self._routes):
            self._set(group, None)
        self._followed = None
        tags = found.multicast.group_tags.items()
        self._inherited = {group: tag for group, tag in tags if self._labels.keep(group, tag)}

    def retarget(self, now: float) -> Iterator[Progress]:
        """Follow joins and leaves on the trees that there are."""
        snapshot, before, self._followed = self.snapshot, self._followed, None
        outdated = []
        for group in self._changed_since(before):
            if (ends := self._ports_to_reach(group)) is None:
                self._listeners.pop(group, None)
                self._set(group, None)
            else:
                self._listeners[group] = ends
                if ends != self._routed.get(group):
                    outdated.append(group)
        yield from self._plan_all(outdated)
        self._followed = snapshot
        for group, tag in self._inherited.items():
            self._labels.give_back(group, tag)
        self._inherited = {}

    def renew(self) -> Iterator[Progress]:
        """Move to new trees where the old ones no longer span the network."""
        widest = self.snapshot.wiring.topology.widest_forest
        spans = lru_cache(maxsize=None)(widest.__eq__)
        routes = self._routes.items()
        outdated = (g for g, route in routes if route.members and not spans(route.tree.links))
        return self._plan_all(outdated, renew=True)

    def improve(self, now: float) -> Iterator[Progress]:
        """Labels that were draining may be free now."""
        if len(self._routes) < len(self._listeners) and now >= self._retry_at:
            self._retry_at = now + RETRY_SECONDS
            yield from self._plan_all(g for g in self._listeners if g not in self._routes)

    def _changed_since(self, before: Snapshot | None) -> Iterable[GroupAddress]:
        """The groups whose listeners may have changed. One join must not cost a look at all."""
        snapshot, members = self.snapshot, self.snapshot.membership.members
        if before is None or _setting(before) != _setting(snapshot):
            streams = (configured.stream.group for configured in snapshot.config.streams)
            return dict.fromkeys([*streams, *UNREGISTERED.values(), *members, *self._listeners])
        # An address is slow to hash, and neither of these lines hashes one.
        unchanged = set(map(id, before.membership.members.values()))
        gone = set(before.membership.members).difference(members)
        return [*gone, *(group for group, ports in members.items() if id(ports) not in unchanged)]

    def _ports_to_reach(self, group: GroupAddress) -> frozenset[End] | None:
        """None if the group is to have no route of its own."""
        snapshot = self.snapshot
        config, membership = snapshot.config, snapshot.membership
        if not snapshot.snooping or membership.relearning or group in membership.overflow:
            return None
        if group.is_unspecified:
            is_routed = not config.floods_unregistered
        else:
            is_routed = group in membership.members or group in config.stream_groups
        if not is_routed:
            return None
        ends = membership.listeners(group)
        if snapshot.wiring.unmanaged:
            # That switch's rules cannot be changed. Flooding reaches whom they would miss.
            routed = self._routed.get(group)
            return routed if routed is not None and ends <= routed else None
        return ends

    def _plan_all(self, groups: Iterable[GroupAddress], renew: bool = False) -> Iterator[Progress]:
        for count, group in enumerate(list(groups), 1):
            self._set(group, self._route(group, None if renew else self._routes.get(group)))
            if count % GROUPS_PER_SLICE == 0:
                yield Progress.WORKED

    def _route(self, group: GroupAddress, old: GroupRoute | None) -> GroupRoute | None:
        members = ports_by_switch(self._listeners[group])
        links = self.snapshot.wiring.topology.widest_forest
        if not (members and links):
            return GroupRoute(SpanningTree(), frozenset(), members)
        if old and old.tree.tag:
            tag, links = old.tree.tag, old.tree.links
        elif not (tag := self._inherited.pop(group, 0) or self._labels.take(group) or 0):
            return None
        arcs = _arcs_toward(frozenset(members), links)
        return GroupRoute(SpanningTree(tag, links), arcs, members, label_of(tag, group))

    def _set(self, group: GroupAddress, route: GroupRoute | None) -> None:
        old = self._routes.pop(group, None)
        self._routed.pop(group, None)
        if old and old.tree.tag and not (route and route.label == old.label):
            self._labels.give_back(group, old.tree.tag)
        if route:
            self._routes[group], self._routed[group] = route, self._listeners[group]
        if route != old:
            self._published = None


class SharedTreePlanner(Planner):
    """Owns the one tree that any root can fall back on: a widest spanning tree of each part.

    A new one gets a new tag, and waits if none is free. The groups' trees are renewed with it.
    """

    def __init__(self, tags: Tags, groups: GroupPlanner) -> None:
        self.current = SpanningTree()
        self._tags = tags
        self._groups = groups

    @property
    def done(self) -> bool:
        wanted = self.snapshot.wiring.topology.widest_forest
        return self.current.links is wanted or self.current.links == wanted  # `==` reads them all

    def repair(self) -> Iterator[Progress]:
        wanted = self.snapshot.wiring.topology.widest_forest
        if self.current.links != wanted:
            found = self._tags.find(1 if wanted else 0, spare=0)
            if found is not None:
                self._tags.assign(self, found)
                self.current = SpanningTree(found[0] if found else None, wanted)
        yield from self._groups.renew()

    def improve(self, now: float) -> Iterable[Progress]:
        """What waited for tags may find some now."""
        if not self.done:
            list(self.repair())
        return ()


def _setting(snapshot: Snapshot) -> tuple[object, ...]:
    """All that a group's listeners depend on, but for its members."""
    membership = replace(snapshot.membership, members={})
    return snapshot.wiring, snapshot.config, snapshot.snooping, membership


@lru_cache(maxsize=256)  # many groups have their members on the same switches
def _arcs_toward(members: frozenset[int], links: frozenset[Link]) -> frozenset[Arc]:
    """Peel off the leaves that have no member. What remains is used in both directions."""
    exits: defaultdict[int, dict[int, Arc]] = defaultdict(dict)
    for a, b in links:
        exits[a.switch][b.switch], exits[b.switch][a.switch] = Arc(a, b), Arc(b, a)
    inward: dict[int, Arc] = {}
    leaves = [switch for switch, arcs in exits.items() if len(arcs) == 1]
    for leaf in leaves:
        if leaf not in members and len(exits[leaf]) == 1:
            parent, inward[leaf] = exits[leaf].popitem()
            del exits[parent][leaf]
            leaves.append(parent)
    needed = {arc for arcs in exits.values() for arc in arcs.values()}
    leads_to_member = set(members).union(arc.tail.switch for arc in needed)
    for leaf, arc in reversed(inward.items()):
        if arc.head.switch in leads_to_member:  # not so in a part without any member
            leads_to_member.add(leaf)
            needed.add(arc)
    return frozenset(needed)
