"""Keeps the tables that a takeover found in working order, while a switch has yet to connect.

That switch forwards by rules that nobody can read. New trees would leave it out, so the old ones
stay, and only these small amendments are made, none of which can loop or duplicate a frame:

- A link that has failed without losing its carrier is sent round its detour.
- A port that no longer leads to hosts is closed, and opened when it does again.
- A host that has moved loses its routes, and a group with a new member its tree. Both are flooded.

Whatever needs more than that is an *obstacle*, and ends the wait.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import NamedTuple

from brp_ryu.control.sensing.discovery import DEAD_AFTER, DEAD_ROUNDS, SUSPECT_AFTER
from brp_ryu.control.sensing.port_states import PortState
from brp_ryu.control.sensing.segments import HANDOVER_SECONDS
from brp_ryu.control.sensing.sensors import Sensors
from brp_ryu.control.sensing.snapshot import LinkState, Snapshot
from brp_ryu.dataplane import tables
from brp_ryu.dataplane.features.multicast import group_flow
from brp_ryu.dataplane.features.spray import block_flow
from brp_ryu.dataplane.readback import Installed, Remains, trace_detour
from brp_ryu.dataplane.rules import Change, Flow, Group, Key, Purpose, Rule, Verb
from brp_ryu.model.links import End, Link
from brp_ryu.model.streams import GroupAddress, Stream


class FarEnd(Enum):
    """What is known of the switch beyond a link port."""

    UNKNOWN = auto()
    LINKED = auto()
    ECHOES = auto()  # it forwards, though it may not be connected
    SILENT = auto()
    UNPLUGGED = auto()


class Found(NamedTuple):
    rules: Mapping[Key, Rule]  # the ledger's own, which it replaces if an audit finds a difference
    remains: Remains


@dataclass
class Review:
    absent_behind: list[End] = field(default_factory=list)  # ports whose echoes come back
    is_undecided: bool = False  # of some port, whether anything lives behind it
    failure: str = ""  # an obstacle that is costing frames
    need: str = ""  # one that can wait for a slow switch
    amendments: dict[int, list[Change]] = field(default_factory=lambda: defaultdict(list))

    @property
    def is_calm(self) -> bool:
        return not (self.is_undecided or self.failure or self.need or self.amendments)


class Caretaker:
    def __init__(self, sensors: Sensors, installed: Installed) -> None:
        self._sensors = sensors
        self._discovery = sensors.discovery
        self._installed = installed
        self._found: dict[int, Found] = {}

    def switch_came(self, switch: int, remains: Remains) -> None:
        self._found[switch] = Found(self._installed[switch], remains)

    def links_are_confirmed(self) -> bool:
        return not any(map(self._awaits_peer, self._link_ports()))

    def close_merged_segments(self, now: float) -> None:
        """A segment may have joined two parts that a cable has joined since.

        The old trees still send to both of its ports, so neither may listen until they are gone.
        """
        were_open = {end for _, found in self._connected() for end in found.remains.host_ports}
        for members, serving in self._sensors.snapshot(now).wiring.segments:
            served = were_open.intersection(members)
            if len(served) > 1 and not served.issubset(serving):
                self._discovery.reserve(members, now + HANDOVER_SECONDS)

    def review(self, is_keeping: bool, now: float) -> Review:
        """Until it `is_keeping`, the absent are expected at any moment, and only failures count."""
        review, silent, unplugged = Review(), set[End](), set[End]()
        for end in self._link_ports():
            match self._far_end(end, now):
                case FarEnd.ECHOES:
                    review.absent_behind.append(end)
                case FarEnd.UNPLUGGED:
                    unplugged.add(end)
                case FarEnd.SILENT if self._expects_echoes(end.switch):
                    silent.add(end)
                    silent.update(self._connected_peer(end))
                case FarEnd.SILENT | FarEnd.UNKNOWN:
                    review.is_undecided = True
        self._bypass(silent, unplugged, review)
        if is_keeping and not any(map(self._is_in_use, review.absent_behind)):
            review.absent_behind = []  # the last controller had routed around it already
        elif is_keeping:
            snapshot = self._sensors.snapshot(now)
            review.need = next(self._needs(snapshot), "")
            amending = (self._host_ports, self._moved_hosts, self._new_members)
            for switch, change in (found for amend in amending for found in amend(snapshot)):
                review.amendments[switch].append(change)
        return review

    def _connected(self) -> Iterator[tuple[int, Found]]:
        return ((s, found) for s, found in self._found.items() if s in self._installed)

    def _link_ports(self) -> Iterator[End]:
        return (end for _, found in self._connected() for end in found.remains.link_ports)

    def _awaits_peer(self, end: End) -> bool:
        """Is this a link port whose other end has yet to be found?"""
        port = self._discovery.port(end)
        return (
            port is not None and port.state is PortState.LINK and not self._discovery.links.at(end)
        )

    def _far_end(self, end: End, now: float) -> FarEnd:
        """Ask it only while the prober seeks absent switches."""
        switches = self._discovery.switches
        port, links = self._discovery.port(end), self._discovery.links
        if port is None or not port.info.up:
            return FarEnd.UNPLUGGED
        if links.at(end) or port.state is PortState.SHARED:
            return FarEnd.LINKED
        peer = links.last_peer(end)
        if peer and peer.switch in switches and Link.between(end, peer) in links.lost:
            is_back = switches[peer.switch].connected_at > port.heard_at
            if not is_back:
                return FarEnd.SILENT
        since = max(port.echoed_at, port.heard_at, port.since, switches[end.switch].connected_at)
        if port.unheard_rounds >= DEAD_ROUNDS and now - since > SUSPECT_AFTER + DEAD_AFTER:
            return FarEnd.SILENT
        return FarEnd.ECHOES if port.echoed_at > port.heard_at else FarEnd.UNKNOWN

    def _expects_echoes(self, switch: int) -> bool:
        """Release 0.1.0 left no rule that returns them, and some switches cannot hold one."""
        return any(map(tables.ECHOES.holds, self._installed[switch].values()))

    def _connected_peer(self, end: End) -> list[End]:
        """A link that has failed one way still shows its far end, which must leave it too."""
        port = self._discovery.port(end)
        return [peer.end for peer in port.hears] if port else []

    def _bypass(self, silent: set[End], unplugged: set[End], review: Review) -> None:
        links = self._sensors.latest.wiring.links
        lossy = {end for k in self._discovery.links.lossy if k in links for end in k}
        lossy &= {end for k, seen in links.items() if seen.state is LinkState.FAULTY for end in k}
        failed = silent | unplugged
        peers = {}
        if failed or lossy:
            arcs = (arc for link in self._discovery.links.proved for arc in link.arcs)
            peers = {tail: head for tail, head in arcs if tail not in failed}
        bypassed = {end for end in failed | lossy if self._has_way_round(end, peers, failed)}
        in_use = sorted(filter(self._is_in_use, failed))
        if broken := [end for end in in_use if end not in bypassed]:
            review.failure = f"the link at port {broken[0]} has failed, and has no way round"
        elif len(silent) % 2 and silent.intersection(in_use):
            review.failure = "a link to it has failed"  # whose far end cannot be told
        for end in self._link_ports():
            if (group := self._failover_group(end)) is not None:
                goes_round = end in bypassed and end not in unplugged
                if (group.buckets[0].watch != end.port) != goes_round:
                    swapped = group._replace(buckets=group.buckets[::-1])
                    review.amendments[end.switch].append(Change(Verb.MODIFY, swapped))

    def _failover_group(self, end: End) -> Group | None:
        """The port's, if it holds a detour."""
        if end.port >= len(tables.FAILOVER_GROUPS.ids):
            return None
        group = self._installed[end.switch].get(tables.FAILOVER_GROUPS.id(end.port))
        return group if isinstance(group, Group) and len(group.buckets) == 2 else None

    def _has_way_round(self, end: End, peers: Mapping[End, End], failed: set[End]) -> bool:
        """Where a detour enters an absent switch, the rest of it is taken on trust."""
        group = self._failover_group(end)
        for bucket in group.buckets if group else ():
            if bucket.watch != end.port:
                _, stuck_at = trace_detour(end.switch, bucket.actions, self._installed, peers)
                return stuck_at is None or not (stuck_at in failed or stuck_at in peers)
        return False

    def _is_in_use(self, end: End) -> bool:
        """The tables keep a link's own rules when it is lost, but no tree or route over it."""
        exits = {("output", end.port)}
        if end.port < len(tables.FAILOVER_GROUPS.ids):
            exits.add(("group", tables.FAILOVER_GROUPS.id(end.port)))
        return any(
            rule.purpose not in (Purpose.FAILOVER, Purpose.DETOUR) and exits & set(rule.actions)
            for rule in self._installed[end.switch].values()
        )

    def _needs(self, snapshot: Snapshot) -> Iterator[str]:
        wiring, link_ports = snapshot.wiring, set(self._link_ports())
        for switch, (rules, remains) in self._connected():
            if rules is not self._installed[switch]:
                yield f"the rules of switch {switch} must be mended"
            for port in wiring.host_ports.get(switch, ()):
                if End(switch, port) not in remains.host_ports:
                    yield f"port {End(switch, port)} has a new host"
        if snapshot.config.admission:
            yield from (
                f"a new viewer of {group} needs admission" for group in self._grown(snapshot)
            )
        for link in wiring.topology.capacities:
            if (link.a in link_ports) != (link.b in link_ports):
                yield f"link {link} has rules at one end only"

    def _host_ports(self, snapshot: Snapshot) -> Iterator[tuple[int, Change]]:
        for switch, (_, remains) in self._connected():
            for end in remains.host_ports:
                rule = tables.HOST_PORTS.flow(goto=tables.LEARN, in_port=end.port)
                is_open = rule.key in self._installed[switch]
                if is_open != snapshot.wiring.is_host_port(end):
                    yield switch, Change(Verb.DELETE if is_open else Verb.ADD, rule)

    def _moved_hosts(self, snapshot: Snapshot) -> Iterator[tuple[int, Change]]:
        for mac, host in snapshot.hosts.items():
            if all((mac, at) in self._found[at.switch].remains.hosts for at in host.places):
                continue
            key = tables.ROUTES.flow(eth_dst=mac, vlan_vid=snapshot.config.unicast_tag).key
            for switch, rules in self._installed.items():
                if key in rules:
                    yield switch, Change(Verb.DELETE, rules[key])

    def _grown(self, snapshot: Snapshot) -> list[GroupAddress]:
        """The groups that have a listener whom the tables did not serve."""
        served = {member for _, found in self._connected() for member in found.remains.members}
        membership = snapshot.membership
        return [
            group
            for group in membership.members
            if any((group, end) not in served for end in membership.listeners(group))
        ]

    def _new_members(self, snapshot: Snapshot) -> Iterator[tuple[int, Change]]:
        streams: dict[GroupAddress, Stream] = {
            each.stream.group: each.stream for each in snapshot.config.streams
        }
        for group in () if snapshot.config.admission else self._grown(snapshot):
            marker = group_flow(group, slot=tables.FLOODED_GROUPS)
            for switch, rules in self._installed.items():
                if marker.key not in rules:
                    changes = _flood(group, streams.get(group), rules)
                    yield from ((switch, change) for change in changes)


def _flood(
    group: GroupAddress, stream: Stream | None, rules: Mapping[Key, Rule]
) -> Iterator[Change]:
    """Put a switch's own hosts' frames to this group on its broadcast trees."""
    flows = [rule for rule in rules.values() if isinstance(rule, Flow)]
    flood = next((flow.actions for flow in flows if tables.FLOODS.holds(flow)), None)
    if flood is None:
        return
    yield Change(Verb.ADD, group_flow(group, flood, tables.FLOODED_GROUPS))
    for flow in flows:
        is_entry = flow.purpose in (Purpose.GROUP_ENTRY, Purpose.CHANNEL)
        if is_entry and flow.field(f"ipv{group.version}_dst") == int(group):
            yield Change(Verb.DELETE, flow)
    block = rules.get(block_flow(stream).key) if stream else None
    if isinstance(block, Flow) and group_flow(group).key in rules:
        rewrite = tuple(action for action in block.actions if action[0].endswith("_dst"))
        yield Change(Verb.MODIFY, block._replace(actions=rewrite + flood))
        for flow in flows:
            is_lane = flow.purpose is Purpose.SPRAY and flow.actions[: len(rewrite)] == rewrite
            is_hashed = tables.HASHED_BLOCKS.holds(flow) and flow.match == block.match
            if flow is not block and (is_lane or is_hashed):
                yield Change(Verb.DELETE, flow)
