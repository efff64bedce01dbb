"""From a snapshot to what the network should carry."""

from collections import Counter
from collections.abc import Iterable, Mapping

from brp_ryu.control.sensing.fallbacks import Scope
from brp_ryu.control.sensing.snapshot import Snapshot
from brp_ryu.dataplane.blueprint import GroupRoute
from brp_ryu.model.demands import Demand, DemandKey, SenderKey
from brp_ryu.model.streams import GroupAddress

# On a small network every root keeps trees ready for each stream that has listeners, so that a host
# which sprays without asking loses nothing at the start. This bounds roots × switches × streams.
READY_LIMIT = 150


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


def sender_weights(snapshot: Snapshot) -> dict[SenderKey, float]:
    """A stream's weight is shared by its senders, so starting more of them gains nothing."""
    totals: Counter[str] = Counter()
    for key, count in snapshot.senders.items():
        totals[key.stream] += count
    return {
        key: snapshot.config.stream_named(key.stream).weight * count / totals[key.stream]
        for key, count in snapshot.senders.items()
    }


def stream_demands(
    snapshot: Snapshot,
    groups: Mapping[GroupAddress | None, GroupRoute],
    lingering: Iterable[DemandKey],
) -> list[Demand]:
    """One for each switch that sends a stream to others, and then for those that are ready to.

    The `lingering` ones may have senders that have not been heard yet.
    """
    roots = multipath_roots(snapshot) - snapshot.limited(Scope.SPRAY)
    parts = snapshot.wiring.topology.part_of
    streams = [
        configured for configured in snapshot.config.streams if configured.stream.group in groups
    ]
    listening = {c.stream.name: frozenset(groups[c.stream.group].members) for c in streams}
    weights: dict[DemandKey, float] = {}
    for sender, weight in sorted(sender_weights(snapshot).items()):
        weights[sender.demand] = weights.get(sender.demand, 0.0) + weight
    for key in lingering:
        weights.setdefault(key, 0.0)
    all_ready = len(roots) * len(parts) * sum(map(bool, listening.values())) <= READY_LIMIT
    for configured in streams:
        for root in [configured.source, *(sorted(roots) if all_ready else ())]:
            if root is not None:
                weights.setdefault(DemandKey(root, configured.stream.name), 0.0)
    demands = []
    for key, weight in weights.items():
        if key.source in roots and key.stream in listening:
            receivers = (listening[key.stream] & parts[key.source].switches) - {key.source}
            if receivers:
                demands.append(Demand(key, receivers, urgent=weight > 0, weight=weight))
    return demands
