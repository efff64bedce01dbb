"""From a snapshot to what the network should carry."""

from brp_ryu.control.sensing.fallbacks import Scope
from brp_ryu.control.sensing.snapshot import Snapshot
from brp_ryu.model.demands import Demand, DemandKey


def multipath_roots(snapshot: Snapshot) -> set[int]:
    """The switches whose hosts could use trees of their own."""
    if snapshot.config.mode == "tree" or snapshot.limited(Scope.NETWORK):
        return set()
    wiring = snapshot.wiring
    linked = {root for root in wiring.host_ports if wiring.topology.part_of[root].capacities}
    return linked - snapshot.limited(Scope.ROOT)


def broadcast_demands(snapshot: Snapshot) -> list[Demand]:
    """One for each root, to every switch. Roots of streams are urgent, and come first."""
    roots = multipath_roots(snapshot)
    urgent = [root for root in snapshot.stream_roots if root in roots]
    demands = [Demand(DemandKey(root), urgent=True) for root in urgent]
    return demands + [Demand(DemandKey(root)) for root in sorted(roots.difference(urgent))]
