"""From discovery's records to the wiring that may be used."""

import math
from collections.abc import Collection, Container, Iterable, Mapping

from networkx.utils import UnionFind

from brp_ryu.control.sensing.discovery import Discovery
from brp_ryu.control.sensing.port_states import ROLES, PortState
from brp_ryu.control.sensing.ports import Port, Switch
from brp_ryu.control.sensing.segments import HANDOVER_SECONDS, Segment, Segments, sort_bridged_links
from brp_ryu.control.sensing.snapshot import LinkState, LinkView, PortView, SwitchView, Wiring
from brp_ryu.control.sensing.topology import Capacities, Topology
from brp_ryu.model.config import Config
from brp_ryu.model.links import LOCAL_PORT, End, Link, PortRole, ports_by_switch

FLAPPING, LOSSY = "is flapping", "is lossy"


class Survey:
    """Makes each `Wiring`. It remembers the last, so that what has not changed can stay."""

    def __init__(self, discovery: Discovery) -> None:
        self._discovery = discovery
        self._segments = Segments()
        self._wiring = Wiring()
        self._merge_at: float | None = None
        self._capacities = Capacities(Config())

    @property
    def stale_at(self) -> float:
        """When the wiring changes even if nothing happens."""
        return min(self._segments.next_handover, self._merge_at or math.inf)

    def take(
        self,
        config: Config,
        excluded: Container[int],
        plain: Container[int],
        blocked: Collection[End],
        now: float,
    ) -> Wiring:
        """`excluded` switches are left out, and `plain` ones have no fast-failover groups."""
        discovery = self._discovery
        if self._capacities.config is not config:
            self._capacities = Capacities(config)
        ports = {port.end: port for port in discovery.ports() if port.end.switch not in excluded}
        unmanaged = frozenset(s for s, switch in discovery.switches.items() if not switch.managed)
        lifeless = _lifeless(ports, plain) if config.detours else set()
        links = self._links(ports, lifeless)
        self._keep_needed(links, frozen=bool(unmanaged))
        included = [switch for switch in discovery.switches if switch not in excluded]
        topology = self._topology(included, links, frozen=bool(unmanaged))
        segments = self._choose_segments(ports.values(), topology, blocked, now)
        serving = {end for segment in segments for end in segment.serving}
        if any(ports[end].info.up for end in (self._wiring.joining_ports & ports.keys()) - serving):
            # A cable now joins what a segment did. That port must be closed before it is used.
            self._merge_at = now + HANDOVER_SECONDS
        if self._merge_at and now < self._merge_at:
            topology = self._topology(included, links, frozen=True)
        else:
            self._merge_at = None
        hosts = {end for end, port in ports.items() if port.state is PortState.HOST}
        hosts = (hosts - set(blocked)) | serving
        new_ports = any(
            port.state is PortState.NEW and end.switch not in discovery.deaf
            for end, port in ports.items()
        )
        self._wiring = Wiring(
            switches={
                switch_id: SwitchView(
                    switch.name, self._port_views(switch, hosts, blocked), switch.control_macs
                )
                for switch_id, switch in discovery.switches.items()
            },
            missing=frozenset(discovery.missing),
            unmanaged=unmanaged,
            deaf=frozenset(discovery.deaf),
            unguarded=frozenset(
                end.switch for end in lifeless if discovery.links.at(end) in topology.capacities
            ),
            links=links,
            topology=topology,
            host_ports=ports_by_switch(hosts),
            link_ports=ports_by_switch(e for e, p in ports.items() if self._has_link_rules(p)),
            closed_ports=ports_by_switch(e for e, p in ports.items() if self._is_closed(p, now)),
            segments=segments,
            islands=_count_islands(topology, segments),
            deciding=new_ports or self.stale_at < math.inf,
        )
        return self._wiring

    def _links(self, ports: Mapping[End, Port], lifeless: Container[End]) -> dict[Link, LinkView]:
        table = self._discovery.links
        links = {link: LinkView(LinkState.DOWN, cause=cause) for link, cause in table.lost.items()}
        for link, bridged in table.proved.items():
            a, b = ports.get(link.a), ports.get(link.b)
            capacity = self._capacities.of(link, a.info.speed, b.info.speed) if a and b else None
            state, fault = LinkState.UP, ""
            if link in table.lossy:
                state, fault = LinkState.FAULTY, LOSSY
            elif link.a in lifeless or link.b in lifeless:
                state, fault = LinkState.FAULTY, _lifeless_text(link, lifeless)
            elif link in table.damped:
                state, fault = LinkState.DAMPED, FLAPPING
            links[link] = LinkView(state, capacity, bridged, fault=fault)
        return links

    def _keep_needed(self, links: dict[Link, LinkView], frozen: bool) -> None:
        """Put each link that has a fault back in use, if there is no other way between its ends.

        While the trees are frozen, to give up a lossy link would cut an unmanaged switch off.
        """
        if not any(seen.fault for seen in links.values()):
            return
        in_use, joined = self._wiring.topology.capacities, UnionFind()

        def order(link: Link) -> tuple[object, ...]:
            fault = links[link].fault
            return bool(fault), fault == LOSSY, fault != FLAPPING, link not in in_use, link

        carrying = (link for link, seen in links.items() if seen.capacity and seen.capacity.rate)
        for link in sorted(carrying, key=order):
            is_needed = joined[link.a.switch] != joined[link.b.switch]
            joined.union(link.a.switch, link.b.switch)
            if is_needed or (frozen and links[link].fault == LOSSY and link in in_use):
                links[link] = links[link]._replace(state=LinkState.UP)

    def _topology(
        self, switches: Iterable[int], links: Mapping[Link, LinkView], frozen: bool
    ) -> Topology:
        rates = {
            link: seen.capacity.rate
            for link, seen in links.items()
            if seen.state is LinkState.UP and seen.capacity and seen.capacity.rate
        }
        before = self._wiring.topology
        if frozen:  # new links would call for new trees
            rates = {link: before.capacities[link] for link in rates if link in before.capacities}
        bridged = {link for link in rates if links[link].bridged}
        broadcast_only, idle = sort_bridged_links((k for k in rates if k not in bridged), bridged)
        for link in idle:
            del rates[link]
        topology = Topology(switches, rates, broadcast_only, before)
        return before if topology.parts == before.parts else topology

    def _choose_segments(
        self, ports: Iterable[Port], topology: Topology, blocked: Collection[End], now: float
    ) -> tuple[Segment, ...]:
        shared = {port for port in ports if port.state is PortState.SHARED}
        barred = {port.end for port in shared if self._discovery.named_peer(port.end) is not None}
        barred |= self._discovery.reserved
        groups = []
        while shared:
            groups.append(self._discovery.group(shared.pop()))
            shared -= groups[-1]
        return self._segments.choose(groups, topology, barred.union(blocked), now)

    def _has_link_rules(self, port: Port) -> bool:
        """Those of a dead link tell the next controller that something is missing."""
        return self._discovery.leads_to_switch(port) and not port.is_written_off

    def _is_closed(self, port: Port, now: float) -> bool:
        """It stays so until its link is proved, since a switch comes back with its old rules."""
        if self._discovery.links.at(port.end) or not self._discovery.leads_to_switch(port):
            return False
        was_closed = port.end.port in self._wiring.closed_ports.get(port.end.switch, ())
        return was_closed or self._discovery.leads_to_absent_switch(port, now)

    def _port_views(
        self, switch: Switch, hosts: Container[End], blocked: Container[End]
    ) -> dict[int, PortView]:
        views = {}
        for number, port in switch.ports.items():
            role = PortRole.HOST if port.end in hosts else ROLES[port.state]
            if port.end in blocked and port.state is PortState.HOST:
                role = PortRole.BLOCKED
            # A switch's own port is down unless someone has given it an address.
            if port.info.up or number != LOCAL_PORT:
                since = max(port.since, switch.connected_at)
                views[number] = PortView(port.info, role, since, self._fault(port))
        return views

    def _fault(self, port: Port) -> str:
        if port.info.condition:
            return f"is {port.info.condition}"
        links = self._discovery.links
        if port.state is PortState.UNPLUGGED and self._is_unaccounted_for(port):
            return "is down: it led to a switch"
        if port.state not in (PortState.WARY, PortState.LINK) or links.at(port.end):
            return ""
        last_peer, named_peer = links.last_peer(port.end), self._discovery.named_peer(port.end)
        if last_peer and Link.between(port.end, last_peer) in links.lost:
            return ""  # the lost link says it
        if last_peer or port.company or port.state is PortState.LINK or named_peer is None:
            return "is unused: it led to a switch, but probes do not cross it"
        if named_peer in self._discovery.switches:
            return "is unused: the config names it in a link, but probes do not cross it"
        return ""

    def _is_unaccounted_for(self, port: Port) -> bool:
        """Its link was lost before our time, so a switch may be missing that we have never seen."""
        return not port.is_written_off and self._discovery.links.last_peer(port.end) is None


def _lifeless(ports: Mapping[End, Port], plain: Container[int]) -> set[End]:
    """Link ports that have a carrier, but that their switch's fast-failover groups will not use."""
    if not any(port.info.live for port in ports.values()):
        return set()  # these switches do not tell of liveness
    dead = (
        end for end, port in ports.items() if port.state is PortState.LINK and not port.info.live
    )
    return {end for end in dead if end.switch not in plain}


def _lifeless_text(link: Link, lifeless: Container[End]) -> str:
    ends = [str(end) for end in link if end in lifeless]
    cause = "BFD hears nothing" if len(ends) == 2 else "BFD runs at that end only"
    return f"is not live at {' and '.join(ends)}, as when {cause}"


def _count_islands(topology: Topology, segments: Iterable[Segment]) -> int:
    joined = UnionFind(topology.parts)
    for segment in segments:
        joined.union(*(topology.part_of[end.switch] for end in segment.serving))
    return len({joined[part] for part in topology.parts})
