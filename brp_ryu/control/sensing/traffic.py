"""Polls the switches' byte counters."""

import math
from collections import Counter
from collections.abc import Collection, Hashable, Mapping, Sequence
from typing import NamedTuple

from brp_ryu.control.messages import AskCounts, FlowCounts, GroupCounts, PortCounts
from brp_ryu.control.outbox import Outbox
from brp_ryu.control.sensing.counters import Counters
from brp_ryu.control.sensing.snapshot import Snapshot
from brp_ryu.control.sensing.unicast_load import unicast_flows
from brp_ryu.dataplane.features.multicast import group_flow
from brp_ryu.dataplane.features.spray import sender_flow
from brp_ryu.dataplane.rules import FlowKey
from brp_ryu.dataplane.tables import ROOT_GROUPS
from brp_ryu.model.demands import DemandKey, TaggedTree

POLLS_PER_SECOND = 30
POLLS_PER_TICK = 3
SEARCHES_PER_INTERVAL = 25
# The busiest roots are asked at every tick, to see just when their counters are refreshed.
MOST_WATCHED = 3
BUSY_RATE = 0.05  # Mbit/s


class Readings(NamedTuple):
    ports: Counters
    groups: Counters
    flood_buckets: Counters
    flows: Mapping[FlowKey, Counters]  # of known senders, and of plain frames to streams' groups
    # Bytes that have entered each root's first, second, ... tree, over all its plans.
    tree_totals: Mapping[tuple[int, int], int]


class Traffic:
    """Asks each switch for its counters once a second, or less often on a large network."""

    def __init__(self, outbox: Outbox) -> None:
        self._outbox = outbox
        self._ports, self._groups, self._flood_buckets = Counters(), Counters(), Counters()
        self._flows: dict[FlowKey, Counters] = {}
        self._tree_totals: Counter[tuple[int, int]] = Counter()
        # By root and group: which of its broadcast trees has the same arcs, if any.
        self._places: dict[int, dict[Hashable, int | None]] = {}
        self._asked_at: dict[int, float] = {}
        self._due: list[int] = []
        self._searched_at = -math.inf
        self._busy: dict[int, float] = {}  # with the rate

    def readings(self) -> Readings:
        """A copy, which later samples do not change."""
        counters = (self._ports.copy(), self._groups.copy(), self._flood_buckets.copy())
        return Readings(
            *counters,
            {key: own.copy() for key, own in self._flows.items()},
            dict(self._tree_totals),
        )

    def poll(self, switches: Collection[int], snapshot: Snapshot, now: float) -> None:
        due = self._take_due(switches, now)
        # A sender that does not ask stays active only by its counter.
        senders = {key.at.switch for key in snapshot.senders if key.at.switch in switches}
        due += (s for s in senders.difference(due) if now - self._asked_at.get(s, -math.inf) >= 1)
        for switch in due:
            self._asked_at[switch] = now
            self._outbox.send(AskCounts(switch, flows=_counted_flows(switch, snapshot)))
        for root in sorted(self._busy, key=lambda root: -self._busy[root])[:MOST_WATCHED]:
            if root in switches and root not in due:
                self._outbox.send(AskCounts(root, ports=False))

    def _take_due(self, switches: Collection[int], now: float) -> list[int]:
        """A tick's worth, longest unasked first. A large network is searched only now and then."""
        interval = max(1.0, len(switches) / POLLS_PER_SECOND)
        if not self._due and now - self._searched_at >= interval / SEARCHES_PER_INTERVAL:
            due = (s for s in switches if now - self._asked_at.get(s, -math.inf) >= interval)
            self._due = sorted(due, key=lambda s: self._asked_at.get(s, 0.0))
            self._searched_at = now
        taken, self._due = self._due[:POLLS_PER_TICK], self._due[POLLS_PER_TICK:]
        return [switch for switch in taken if switch in switches]

    def record_ports(self, event: PortCounts, now: float) -> None:
        self._ports.record(event.switch, dict(event.sent_bytes.items()), now)

    def record_flows(self, event: FlowCounts, now: float) -> None:
        for key, count in event.flow_bytes.items():
            self._flows.setdefault(key, Counters()).record(event.switch, {0: count}, now)

    def record_groups(
        self, event: GroupCounts, trees: Mapping[DemandKey, Sequence[TaggedTree]], now: float
    ) -> None:
        """`trees` are those that start at this switch."""
        root, before = event.switch, self._groups.latest(event.switch)
        counts: dict[Hashable, int] = dict(event.group_bytes.items())
        places = {g: place for g, place in self._places.get(root, {}).items() if g in counts}
        positions = {tree.arcs: n for n, tree in enumerate(trees.get(DemandKey(root), ()))}
        for tree in (tree for own in trees.values() for tree in own):
            places[ROOT_GROUPS.id(tree.tag)] = positions.get(tree.arcs)
        for group, position in places.items():
            count, earlier = counts.get(group, 0), before.get(group, 0)
            if position is not None and group in counts:
                self._tree_totals[root, position] += count - earlier if count >= earlier else count
        self._places[root] = places
        self._groups.record(root, counts, now)
        self._flood_buckets.record(root, dict(enumerate(event.flood_bucket_bytes)), now)
        if any(counts.get(group) != before.get(group) for group in places) or root in self._busy:
            self._busy[root] = sum(self._groups.rate(root, group) or 0.0 for group in places)
            if self._busy[root] < BUSY_RATE:
                del self._busy[root]

    def of_root(self, root: int, trees: Sequence[TaggedTree]) -> float:
        return sum(self._groups.rate(root, ROOT_GROUPS.id(tree.tag)) or 0.0 for tree in trees)

    def forget(self, switch: int) -> None:
        self._ports.forget(switch)
        self._flood_buckets.forget(switch)
        self._busy.pop(switch, None)
        # The groups' last counts stay, or a switch that returns would be counted from zero again.


def _counted_flows(switch: int, snapshot: Snapshot) -> list[FlowKey]:
    config, membership = snapshot.config, snapshot.membership
    senders = [key for key in snapshot.senders if key.at.switch == switch]
    flows = [sender_flow(config.stream_named(key.stream).stream, key.at.port) for key in senders]
    if switch in snapshot.wiring.host_ports:
        groups = (configured.stream.group for configured in config.streams)
        flows += (group_flow(group) for group in groups if group in membership.members)
    unicast = [unicast_flows(config)] if snapshot.senders else []
    return [flow.key for flow in flows] + unicast
