"""Shortest paths to learned hosts."""

import math
from collections.abc import Collection, Iterable, Iterator, Mapping

from brp_ryu.control.planning.planner import RULES_PER_TURN, Inheritance, Planner, Progress
from brp_ryu.control.sensing.snapshot import HostView, Snapshot
from brp_ryu.dataplane.blueprint import HostRoute
from brp_ryu.model.links import Arc

# Hosts get a route on every switch until that makes this many rules.
EVERYWHERE_RULES = 20_000
LEAST_SERVED = 0.2  # of the switches that have hosts; a smaller share is not worth so many rules


class RoutePlanner(Planner):
    """Owns the routes. One to a host that has moved or gone changes at once. The others can wait
    their turn, since flooding reaches a host that has none.

    On a large network, a host has routes only from the switches that are seen to send to it.
    """

    changes_trees, is_urgent = False, True

    def __init__(self) -> None:
        self.routes: Mapping[int, HostRoute] = {}
        self._routed_for = Snapshot()
        self._waiting: dict[int, None] = {}  # an ordered set of MAC addresses
        self._everywhere: set[int] = set()
        self._inherited: dict[int, frozenset[int]] = {}

    @property
    def done(self) -> bool:
        return not self._waiting

    @property
    def reports_misses(self) -> bool:
        return len(self.routes) > len(self._everywhere)

    def depends_on(self, snapshot: Snapshot) -> tuple[object, ...]:
        return (snapshot,)

    def inherit(self, found: Inheritance, now: float) -> None:
        """Keep a route wherever the tables have one."""
        snapshot, routed = found.snapshot, found.routed
        parts = snapshot.wiring.topology.part_of
        self.routes, self._routed_for, self.snapshot = {}, Snapshot(), snapshot
        self._everywhere = {
            mac
            for mac, host in snapshot.hosts.items()
            if any(
                parts[switch].switches.issubset(routed.get(mac, ())) for switch, _ in host.places
            )
        }
        partly = routed.keys() - self._everywhere
        self._inherited = {mac: frozenset(routed[mac]) for mac in partly if mac in snapshot.hosts}
        self.repair()
        self._route_waiting(math.inf)  # a route that is not wanted yet would be deleted

    def repair(self) -> Iterable[Progress]:
        before, snapshot = self._routed_for, self.snapshot
        self._routed_for = snapshot
        if snapshot.talkers is not before.talkers:
            for mac, talkers in snapshot.talkers.items():
                if talkers is not before.talkers.get(mac) and mac in snapshot.hosts:
                    self._waiting[mac] = None
        if snapshot.wiring.topology is not before.wiring.topology:
            self._waiting.update((mac, None) for mac in self.routes if self._is_stale(mac, before))
        if before.wiring.unmanaged and not snapshot.wiring.unmanaged:
            self._waiting.update(dict.fromkeys(self._everywhere | snapshot.talkers.keys()))
        if snapshot.hosts is not before.hosts:
            self._waiting.update((mac, None) for mac in snapshot.hosts if mac not in self.routes)
            moved = [
                mac
                for mac, route in self.routes.items()
                if snapshot.hosts.get(mac) != (route.places, route.flooded)
            ]
            if moved:
                self.routes = routes = dict(self.routes)
                for mac in moved:
                    self._route(mac, routes)
        if self._waiting and snapshot.wiring.segments and len(snapshot.wiring.topology.parts) > 1:
            # A segment may soon join the parts. A route over a lost link would then be a loop,
            # if that link came back.
            self._route_waiting(math.inf)
        return ()

    def improve(self, now: float) -> Iterator[Progress]:
        if self._waiting:
            self._route_waiting(2 * RULES_PER_TURN)
            yield Progress.INSTALL

    def _route_waiting(self, budget: float) -> None:
        """Route waiting hosts, until the searches have visited about `budget` switches."""
        self.routes = routes = dict(self.routes)
        while self._waiting and budget > 0:
            budget -= self._route(next(iter(self._waiting)), routes)

    def _is_stale(self, mac: int, before: Snapshot) -> bool:
        route, parts = self.routes[mac], self.snapshot.wiring.topology.part_of
        if mac in self._everywhere:
            old_parts = before.wiring.topology.part_of
            return any(parts.get(switch) is not old_parts.get(switch) for switch, _ in route.places)
        # Only when broken, as there may be thousands of these and each needs a search.
        unserved = any(
            s not in route.hops for s in self._talkers(mac) - {s for s, _ in route.places}
        )
        return unserved or any(
            switch not in parts or arc not in parts[switch].arc_capacities
            for switch, arc in route.hops.items()
        )

    def _talkers(self, mac: int) -> frozenset[int]:
        return self.snapshot.talkers.get(mac, frozenset()) | self._inherited.get(mac, frozenset())

    def _route(self, mac: int, routes: dict[int, HostRoute]) -> int:
        """Returns the work done, in switches."""
        self._waiting.pop(mac, None)
        host = self.snapshot.hosts.get(mac)
        if host is None:
            routes.pop(mac, None)
            self._everywhere.discard(mac)
            self._inherited.pop(mac, None)
            return 1
        switches = len(self.snapshot.wiring.topology.part_of)
        served = max(len(self._everywhere) + 1, LEAST_SERVED * len(self.snapshot.wiring.host_ports))
        if mac not in routes and served * switches <= EVERYWHERE_RULES:
            self._everywhere.add(mac)
        talkers = None if mac in self._everywhere else self._talkers(mac)
        if host.roaming or talkers == frozenset():
            routes[mac] = HostRoute(host.places, {}, host.roaming)
            return 10
        hops = self._hops(host)
        routes[mac] = HostRoute(host.places, hops if talkers is None else _paths(hops, talkers))
        return switches

    def _hops(self, host: HostView) -> Mapping[int, Arc]:
        wiring = self.snapshot.wiring
        # No route may pass through a switch whose rules cannot be changed.
        found = [
            wiring.topology.part_of[place.switch].hops_toward(place, wiring.unmanaged)
            for place in host.places
        ]
        return (
            found[0] if len(found) == 1 else {s: arc for hops in found for s, arc in hops.items()}
        )


def _paths(hops: Mapping[int, Arc], starts: Collection[int]) -> dict[int, Arc]:
    needed: dict[int, Arc] = {}
    for switch in starts:
        while switch in hops and switch not in needed:
            needed[switch] = hops[switch]
            switch = hops[switch].head.switch
    return needed
