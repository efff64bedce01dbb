"""A shortest path from every switch to each learned host."""

from collections.abc import Mapping
from itertools import islice

from brp_ryu.control.sensing.snapshot import HostView, Snapshot
from brp_ryu.dataplane.blueprint import HostRoute
from brp_ryu.model.links import Arc


class RoutePlanner:
    """Owns the routes. One to a host that has moved or gone changes at once. The others can wait
    their turn, since flooding reaches a host that has none.
    """

    def __init__(self) -> None:
        self.routes: Mapping[int, HostRoute] = {}
        self._snapshot = Snapshot()
        self._waiting: dict[int, None] = {}  # an ordered set of MAC addresses

    @property
    def finished(self) -> bool:
        return not self._waiting

    def retarget(self, snapshot: Snapshot) -> None:
        before, self._snapshot = self._snapshot, snapshot
        old_parts, parts = before.wiring.topology.part_of, snapshot.wiring.topology.part_of
        if snapshot.hosts is before.hosts and parts is old_parts:
            return
        for mac, host in snapshot.hosts.items():
            rewired = any(parts[switch] is not old_parts.get(switch) for switch, _ in host.places)
            if rewired or mac not in self.routes:
                self._waiting[mac] = None
        moved = [
            mac
            for mac, route in self.routes.items()
            if snapshot.hosts.get(mac) != (route.places, route.flooded)
        ]
        self._route(moved)

    def improve(self, budget: float) -> None:
        """Route waiting hosts, up to about `budget` rules."""
        switches = max(len(self._snapshot.wiring.topology.part_of), 1)
        count = min(max(budget / switches, 1), len(self._waiting))
        self._route(list(islice(self._waiting, int(count))))

    def _route(self, macs: list[int]) -> None:
        if not macs:
            return
        routes = self.routes = dict(self.routes)
        for mac in macs:
            self._waiting.pop(mac, None)
            if host := self._snapshot.hosts.get(mac):
                routes[mac] = HostRoute(host.places, self._hops(host), host.roaming)
            else:
                routes.pop(mac, None)

    def _hops(self, host: HostView) -> Mapping[int, Arc]:
        parts = self._snapshot.wiring.topology.part_of
        places = () if host.roaming else host.places
        found = [parts[switch].hops_toward(switch) for switch, _ in places]
        return (
            found[0] if len(found) == 1 else {s: arc for hops in found for s, arc in hops.items()}
        )
