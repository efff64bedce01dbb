"""Decides from probes which ports are links, which share a segment, and which lead to hosts."""

import math
from collections.abc import Callable, Collection, Iterable, Iterator

from brp_ryu.control.outbox import Outbox
from brp_ryu.control.sensing.link_table import LinkTable
from brp_ryu.control.sensing.port_states import PortEvent, PortState, after
from brp_ryu.control.sensing.ports import Port, Switch
from brp_ryu.control.sensing.prober import DEAF_ROUNDS, Prober
from brp_ryu.control.sensing.segments import SpanningTrees
from brp_ryu.control.sensing.self_test import Way
from brp_ryu.model.config import Config
from brp_ryu.model.links import Arc, End, Link, PortInfo
from brp_ryu.wire.probes import Beacon, Probe, ProbeKind

HOLD_DOWN = 0.4
HOLD_DOWN_ROUNDS = 3
FORMER_LINK_HOLD_DOWN = 15.0
# A port that has only fallen silent may still serve its segment, on trees that have yet to drain.
SILENT_MEMBER_HOLD_DOWN = 2.5
REROUTE_SECONDS = 1.5  # less than that, so that such a switch's links are closed first
# Without a mirror probe, a pair waits this long for one, or for a third port.
BRIDGE_HOLD_DOWN = 0.15
# Past the probe interval. A quiet link is probed fast before it is given up, so that congestion
# cannot pass for failure.
SUSPECT_AFTER = 0.2
DEAD_AFTER = 1.3
DEAD_ROUNDS = 12
JAM_SECONDS = 1.0  # for probes to cross again, once a jam has ended


class Discovery:
    """Owns every port's state, and the record of which ports hear which.

    Ports that hear each other, directly or through others, form a *group*. `_classify` says what a
    group is whenever it changes: a link, a segment, or not yet known. Only `_on` changes a state.
    """

    def __init__(
        self, key: bytes, beacon: Beacon, outbox: Outbox, has_hosts: Callable[[End, float], bool]
    ) -> None:
        self.switches: dict[int, Switch] = {}
        self.missing: set[int] = set()  # switches that were connected and are not
        self.deaf: set[int] = set()  # switches whose self-tests do not come back
        self.weakly_tested: set[int] = set()  # switches that pass them only without TABLE
        # These serve no segment, since the rules of an earlier controller may be doing that.
        self.reserved: set[End] = set()
        self._reserved_until = math.inf
        self.links = LinkTable(outbox)
        self.prober = Prober(self.switches, key, beacon, outbox)
        # Is congestion why no probe has crossed this arc between these times? `loss.py` says.
        self.is_jammed: Callable[[Arc, float, float], bool] = lambda *_: False
        self._gaps: set[End] = set()
        self._has_hosts = has_hosts
        self._spanning_trees = SpanningTrees()
        self._pinned: Collection[tuple[int, int]] = ()
        self._named: dict[End, int] = {}  # by the config's links, with the switch at the far end
        self._addresses: dict[End, int] = {}
        self._port_count = 0
        self._changes = self._setbacks = 0

    @property
    def revision(self) -> int:
        return self._changes + self.links.revision

    @property
    def setbacks(self) -> int:
        """Counts only the changes that make installed rules wrong, which cannot wait."""
        return self._setbacks + self.links.losses

    def ports(self) -> Iterator[Port]:
        for switch in self.switches.values():
            yield from switch.ports.values()

    def port(self, end: End) -> Port | None:
        switch = self.switches.get(end.switch)
        return switch.ports.get(end.port) if switch else None

    def group(self, port: Port) -> set[Port]:
        members, unvisited = {port}, [port]
        while unvisited:
            member = unvisited.pop()
            found = (member.company | self._spanning_trees.company(member)) - members
            members |= found
            unvisited += found
        return members

    def take_gaps(self) -> list[End]:
        """The ports that have lost a probe since the last call."""
        gaps, self._gaps = self._gaps, set()
        return sorted(gaps)

    def named_peer(self, end: End) -> int | None:
        return self._named.get(end)

    def leads_to_switch(self, port: Port) -> bool:
        """Stays true while a link bounces, so that flapping changes no rule."""
        return (
            port.state in (PortState.LINK, PortState.UNPLUGGED)
            or self.links.last_peer(port.end) is not None
        )

    def leads_to_absent_switch(self, port: Port, now: float) -> bool:
        """Is the switch beyond this link port not connected, and routed around by now?"""
        peer = self.links.last_peer(port.end)
        if peer is not None and peer.switch in self.switches:
            return False
        if port.state is not PortState.LINK:
            return peer is not None  # it has lost its carrier since, so no route comes this way
        return now - max(port.heard_at, port.echoed_at, port.since) > REROUTE_SECONDS

    def seek_absent(self, switch: int, known_ports: Collection[End]) -> None:
        """Send echo probes wherever nothing answers. Its tables name the `known_ports`."""
        self.prober.seeks_absent, self._reserved_until = True, math.inf
        self.reserved.update(p.end for p in self.switches[switch].ports.values())
        self.reserved.difference_update(known_ports)

    def stop_seeking(self, all_came: bool, now: float) -> None:
        """Otherwise the trees through an absent switch have yet to drain."""
        self.prober.seeks_absent = False
        self._setbacks += 1  # the plans are read against the next survey, so that cannot wait
        self._reserved_until = now if all_came else now + SILENT_MEMBER_HOLD_DOWN

    def reserve(self, ends: Iterable[End], until: float) -> None:
        self.reserved.update(ends)
        self._reserved_until = max(self._reserved_until, until)
        self._changes += 1
        self._setbacks += 1

    def configure(self, config: Config, now: float) -> None:
        """A new config also accepts the network as it now is."""
        self._pinned = config.host_ports
        self._named = {
            End(switch, number): far[0]
            for link in config.links
            for (switch, number), far in (link.sides, link.sides[::-1])
            if number is not None and (switch, number) not in self._pinned
        }
        for port in self.ports():
            port.is_written_off = port.state is PortState.UNPLUGGED
            if port.end in self._pinned and port.state is not PortState.HOST:
                self._cut(port, "a port is pinned as a host port", now)
                self.links.forget([port.end], now)
                self._on(port, PortEvent.PINNED)
            elif port.end in self._named:
                self._on(port, PortEvent.NAMED_AS_LINK)
                self._classify(port, now)
            self.prober.hurry(port.end.switch)
        self.links.accept_losses()
        self.missing.clear()
        self._setbacks += 1

    def add_switch(self, switch: int, name: str, ports: Collection[PortInfo], now: float) -> None:
        if not self.switches and any(self._is_replaced(switch, info) for info in ports):
            # Another network altogether, as when Mininet is started again.
            self.links.forget(self._addresses, now)
            self.missing.clear()
        self.switches[switch] = Switch(name, now)
        self.missing.discard(switch)
        self._changes += 1
        self.prober.hurry(switch)
        for info in ports:
            self.set_port(switch, info, now)

    def lose_control(self, switch_id: int) -> None:
        """Keep all that is known of the switch, but expect nothing more from it."""
        switch = self.switches[switch_id]
        switch.managed = switch.in_round = False
        self._changes += 1
        self._setbacks += 1

    def regain_control(self, switch_id: int, ports: Collection[PortInfo], now: float) -> bool:
        """False if it has come back with other ports, and so must start afresh."""
        switch = self.switches[switch_id]
        numbers = {info.number for info in ports}
        if not numbers >= switch.ports.keys() or any(
            self._is_replaced(switch_id, i) for i in ports
        ):
            return False
        switch.managed, switch.connected_at = True, now
        for port in switch.ports.values():
            port.hears = dict.fromkeys(port.hears, now)
        for info in ports:
            self.set_port(switch_id, info, now)
        self.prober.hurry(switch_id)
        self._changes += 1
        self._setbacks += 1
        return True

    def remove_switch(self, switch: int, now: float) -> None:
        for port in self.switches[switch].ports.values():
            self._cut(port, f"switch {switch} is gone", now, by_carrier=False)
        self._port_count -= len(self.switches.pop(switch).ports)
        self.missing.add(switch)
        self.deaf.discard(switch)
        self.weakly_tested.discard(switch)
        self._changes += 1
        self._setbacks += 1

    def inherit(self, host_ports: Iterable[End], link_ports: Iterable[End]) -> None:
        """Carry on with the roles that a switch's tables show, until probes say otherwise."""
        found = {e: PortEvent.FOUND_AS_LINK for e in link_ports if e not in self._pinned}
        found.update({e: PortEvent.FOUND_AS_HOST for e in host_ports if e not in self._named})
        for end, event in found.items():
            if port := self.port(end):
                self._on(port, event)

    def set_port(self, switch: int, info: PortInfo, now: float) -> None:
        end = End(switch, info.number)
        port = self.port(end)
        if info.unsure:
            self.probe_soon([end])  # this report may be all that is said of a new cable
        if port is None:
            port = self.switches[switch].ports[end.port] = Port(end, info._replace(up=False), now)
            self._port_count += 1
            self.prober.resize(self._port_count)
            if self._is_replaced(switch, info):
                self.links.forget([end], now)  # what was known of the old port says nothing of it
        elif info == port.info:
            return
        self._addresses[end] = info.address
        self._changes += 1
        self._setbacks += port.state is PortState.LINK and port.info.live and not info.live
        was_up, port.info = port.info.up, info
        if info.up != was_up:
            self._carrier_changed(port, now)

    def remove_port(self, switch: int, info: PortInfo, now: float) -> None:
        self.set_port(switch, info._replace(up=False, condition=""), now)
        del self.switches[switch].ports[info.number]
        self._port_count -= 1
        self._changes += 1

    def hear(self, port: Port, probe: Probe, now: float) -> bool:
        """False if the probe cannot be believed."""
        sender = self.port(probe.sender)
        if sender is None or not all(self._may_link(p, probe.sent_at) for p in (port, sender)):
            return False
        self.switches[port.end.switch].self_test.probe_heard_at = now
        if self.prober.probe_arrived(self.switches[sender.end.switch], now):
            self._proved(sender.end.switch, probe.sent_at)
        is_news = sender not in port.hears or (
            probe.kind is ProbeKind.MIRROR and not sender.is_direct
        )
        if is_news:
            for end in (port, sender):
                self._found_company(end, now)
        port.hears[sender] = sender.arrived[probe.kind] = now
        sender.heard_by.add(port)
        sender.unheard_rounds, sender.heard_at = 0, now
        self._count_probe(port, sender, probe)
        if is_news:
            self._classify(port, now)
        return True

    def hear_echo(self, port: Port, now: float) -> None:
        port.echoed_at, port.unheard_rounds = now, 0
        if port.state in (PortState.NEW, PortState.WARY) and not port.company:
            # A switch that we do not know is on this cable, and may be serving its hosts.
            port.wary_until = now + self.prober.interval + SILENT_MEMBER_HOLD_DOWN
            self._on(port, PortEvent.PROBE_CROSSED)
        for sender in port.hears:
            if not self.switches[sender.end.switch].managed:
                port.hears[sender] = now

    def hear_self_test(self, switch_id: int, probe: Probe, now: float) -> None:
        if probe.kind is ProbeKind.SELF_TEST and self.prober.self_test_returned(
            self.switches[switch_id], Way(probe.sender.port), now
        ):
            self._proved(switch_id, probe.sent_at)

    def hear_bpdu(self, port: Port, root: bytes, now: float) -> None:
        believable = self._may_link(port, now) and port.end not in self._named
        if believable and not port.is_direct and self._spanning_trees.hear(port, root, now):
            for member in self.group(port):
                member.has_hosts = True  # or it would be a link before any frame can cross it
            self._classify(port, now)

    def hear_host(self, port: Port, now: float) -> None:
        """A host has spoken on a link that runs through a bridge."""
        if port.state is PortState.LINK and not port.has_hosts:
            port.has_hosts = True
            self._classify(port, now)

    def probe_soon(self, ends: Iterable[End]) -> None:
        for port in filter(None, map(self.port, ends)):
            port.probe_now = True
            self.prober.hurry(port.end.switch)

    def advance(self, now: float) -> None:
        self.links.advance(now)
        if self.reserved and now >= self._reserved_until:
            ports = filter(None, map(self.port, self.reserved))
            self._changes += any(port.state is PortState.SHARED for port in ports)
            self.reserved.clear()
        for port in self._spanning_trees.expire(now):
            self._changes += 1
            self._classify(port, now)
        for switch_id, switch in self.prober.due(now):
            urgent = [port for port in switch.ports.values() if self._check(port, switch, now)]
            if switch.unproved_rounds > DEAF_ROUNDS and switch_id not in self.deaf:
                self.deaf.add(switch_id)
                self._changes += 1
            self.prober.send_round(switch_id, lambda port: self._may_link(port, now), urgent, now)

    def _proved(self, switch_id: int, sent_at: float) -> None:
        switch = self.switches[switch_id]
        self.prober.proved(switch, sent_at)
        if switch.self_test.is_strong == (switch_id in self.weakly_tested):
            self.weakly_tested ^= {switch_id}
            self._changes += 1
        if switch_id in self.deaf:
            self.deaf.remove(switch_id)
            self._changes += 1

    def _on(self, port: Port, event: PortEvent) -> None:
        state = after(port.state, event)
        if state is not port.state:
            port.was_host = port.state is PortState.HOST
            if port.state in (PortState.HOST, PortState.SHARED):
                self._setbacks += 1
            port.state = state
            self._changes += 1

    def _count_probe(self, port: Port, sender: Port, probe: Probe) -> None:
        here, there = self.switches[port.end.switch], self.switches[sender.end.switch]
        doubt_until = max(
            here.doubt_until, there.doubt_until, here.connected_at, port.company_since
        )
        if sender.probes.arrive(probe.kind, probe.sent_at, doubt_until):
            self._gaps.add(sender.end)

    def _is_replaced(self, switch: int, info: PortInfo) -> bool:
        return self._addresses.get(End(switch, info.number), info.address) != info.address

    def _may_link(self, port: Port, sent_at: float) -> bool:
        return port.info.up and port.since <= sent_at and port.end not in self._pinned

    def _carrier_changed(self, port: Port, now: float) -> None:
        port.since, port.unheard_rounds = now, 0
        port.has_hosts = port.is_written_off = False
        if not port.info.up:
            if port.state is PortState.SHARED:
                port.wary_until = 0.0
            self._on(port, PortEvent.CARRIER_DOWN)
            self._cut(port, f"port {port.end} is {port.info.condition or 'down'}", now)
            return
        was_link = self.leads_to_switch(port) or port.wary_until > now
        if was_link and port.end not in self._pinned:
            port.wary_until = now + FORMER_LINK_HOLD_DOWN
            self._on(port, PortEvent.CARRIER_UP_AFTER_LINK)
        else:
            self._on(port, PortEvent.CARRIER_UP)
        self.prober.hurry(port.end.switch)

    def _found_company(self, port: Port, now: float) -> None:
        if not port.company:
            port.company_since = now
        if port.state is PortState.HOST and self._has_hosts(port.end, now):
            port.has_hosts = True
        self.probe_soon([port.end])

    def _classify(self, port: Port, now: float) -> None:
        group = self.group(port)
        if not port.company and len(group) == 1:
            return
        is_named = all(member.end in self._named for member in group)
        is_direct = any(member.is_direct for member in group)
        has_hosts = any(member.has_hosts for member in group)
        if len(group) > 2 or (len(group) == 2 and has_hosts and not (is_direct or is_named)):
            self._share(group, now)
            return
        for member in group:
            member.wary_until = now + FORMER_LINK_HOLD_DOWN
            self._on(member, PortEvent.PROBE_CROSSED)
        both_ways = len(group) == 2 and all(member.hears for member in group)
        if both_ways and (is_direct or now - port.company_since >= BRIDGE_HOLD_DOWN):
            for member in group:
                self._on(member, PortEvent.PROBES_CROSSED_BOTH_WAYS)
            self.links.add(Link.between(*(member.end for member in group)), not is_direct, now)

    def _share(self, group: set[Port], now: float) -> None:
        self.links.forget((member.end for member in group), now)
        self._changes += 1
        self._setbacks += 1
        for member in group:
            if member.state is not PortState.SHARED:
                member.has_hosts, member.wary_until = True, 0.0
                self._on(member, PortEvent.SEGMENT_FOUND)

    def _check(self, port: Port, switch: Switch, now: float) -> bool:
        """Ends hold-downs and silent links. True if the port should be probed fast."""
        is_echoed = now - port.echoed_at <= self.prober.interval + SUSPECT_AFTER
        is_sought = self.prober.seeks_absent and port.state is PortState.LINK and not port.heard_by
        if is_sought and not is_echoed and port.unheard_rounds < DEAD_ROUNDS:
            port.probe_now = True
        if port.hears or port.heard_by:
            for sender in list(port.hears):
                self._check_hearing(port, sender, switch, now)
            if self._awaits_mirror(port, now):
                self._classify(port, now)
                return True
            return port.probe_now
        if is_echoed:
            return port.probe_now
        if port.state in (PortState.NEW, PortState.WARY):
            return self._check_silence(port, switch, now)
        if port.state is PortState.LINK and port.unheard_rounds < HOLD_DOWN_ROUNDS:
            return True
        return port.probe_now and self._may_link(port, now)

    def _awaits_mirror(self, port: Port, now: float) -> bool:
        undecided = port.state is not PortState.SHARED and not self.links.at(port.end)
        both_ways = port.hears and port.heard_by and port not in port.hears
        return undecided and bool(both_ways or now - port.company_since < BRIDGE_HOLD_DOWN)

    def _check_silence(self, port: Port, switch: Switch, now: float) -> bool:
        if port.end in self._pinned:
            if switch.self_test.has_returned or switch.proved_round_at > -math.inf:
                self._on(port, PortEvent.LONG_SILENCE)
            return port.state is not PortState.HOST
        if port.unheard_rounds < HOLD_DOWN_ROUNDS:
            return True
        if now < port.since + HOLD_DOWN or not switch.self_test.vouches_for(port.since + HOLD_DOWN):
            self.prober.hurry(port.end.switch)
        elif port.end in self._named:
            self._on(port, PortEvent.NAMED_AS_LINK)
        elif now >= port.wary_until and not self._looks_cabled(port):
            self.links.forget([port.end], now)
            self._on(port, PortEvent.LONG_SILENCE)
        return False

    def _check_hearing(self, port: Port, sender: Port, switch: Switch, now: float) -> None:
        heard_at = port.hears[sender]
        overdue = now - heard_at - self.prober.interval
        if overdue <= SUSPECT_AFTER:
            return
        prober = sender if self.switches[sender.end.switch].managed else port  # of an echo
        # On a segment the sender's probes may still reach others, so its rounds prove nothing.
        tried = prober.unheard_rounds >= DEAD_ROUNDS or len(sender.heard_by) > 1
        is_jammed = prober.unheard_rounds >= HOLD_DOWN_ROUNDS and self.is_jammed(
            Arc(sender.end, port.end), heard_at + self.prober.interval, now
        )
        if is_jammed:
            port.jammed_at = now
        is_late = overdue > DEAD_AFTER and now - port.jammed_at > JAM_SECONDS
        if is_late and tried and switch.proved_round_at - heard_at > 1.0:
            self.links.drop(port.end, f"probes from {sender.end} stopped arriving", now)
            self._unhear(port, sender, now, by_carrier=False)
        elif switch.unproved_rounds < DEAF_ROUNDS:
            self.probe_soon([prober.end])
            self.prober.hurry(port.end.switch)

    def _looks_cabled(self, port: Port) -> bool:
        """Both ends of a former link have a carrier: most likely the same cable, gone silent."""
        last_peer = self.links.last_peer(port.end)
        peer = self.port(last_peer) if last_peer else None
        return bool(peer and peer.info.up and self.links.last_peer(peer.end) == port.end)

    def _cut(self, port: Port, cause: str, now: float, by_carrier: bool = True) -> None:
        self.links.drop(port.end, cause, now, flap=by_carrier)
        self._spanning_trees.forget(port)
        others = port.company - {port}
        for listener, sender in [(port, s) for s in port.hears] + [
            (p, port) for p in port.heard_by
        ]:
            self._unhear(listener, sender, now, by_carrier, classify=False)
        for other in others:
            self._classify(other, now)

    def _unhear(
        self, port: Port, sender: Port, now: float, by_carrier: bool, classify: bool = True
    ) -> None:
        port.hears.pop(sender, None)
        sender.heard_by.discard(port)
        if not sender.heard_by:
            sender.arrived.clear()
        for end in (port, sender):
            if end.state is PortState.SHARED:
                self._changes += 1
                end.wary_until = end.wary_until if by_carrier else now + SILENT_MEMBER_HOLD_DOWN
            if classify:
                self._classify(end, now)
