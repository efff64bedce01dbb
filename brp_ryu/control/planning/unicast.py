"""A shortest path from every switch to each learned host."""

from collections.abc import Mapping
from itertools import islice

from brp_ryu.control.sensing.snapshot import Snapshot
from brp_ryu.dataplane.blueprint import HostRoute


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
        for mac, at in snapshot.hosts.items():
            if mac not in self.routes or parts[at.switch] is not old_parts.get(at.switch):
                self._waiting[mac] = None
        moved = [mac for mac, route in self.routes.items() if snapshot.hosts.get(mac) != route.at]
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
            if at := self._snapshot.hosts.get(mac):
                part = self._snapshot.wiring.topology.part_of[at.switch]
                routes[mac] = HostRoute(at, part.hops_toward(at.switch))
            else:
                routes.pop(mac, None)
