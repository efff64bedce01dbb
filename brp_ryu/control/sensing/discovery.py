"""Decides from LLDP probes which ports are links and which lead to hosts.

A loop needs both ends of a link to be taken for host ports, so a port is a host port only after
silence that the switch has vouched for: time alone is not enough, since a busy controller or switch
also makes silence. Each round of probes ends in a barrier, and only answered rounds count.
"""

import math
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field

from brp_ryu.control.messages import Ping, SendFrame
from brp_ryu.control.outbox import Outbox
from brp_ryu.control.sensing.damping import Damping
from brp_ryu.control.sensing.port_states import ROLES, PortEvent, PortState, after
from brp_ryu.model.config import Config
from brp_ryu.model.links import End, Link, PortInfo, PortRole
from brp_ryu.wire import probes

PROBE_INTERVAL = 0.5
HURRIED_INTERVAL = 0.045
HOLD_DOWN = 0.4
HOLD_DOWN_ROUNDS = 3
FORMER_LINK_HOLD_DOWN = 15.0
# A quiet link is probed fast before it is given up, so that congestion cannot pass for failure.
SUSPECT_AFTER = 0.7
DEAD_AFTER = 1.8
DEAD_ROUNDS = 12
LONGEST_SILENCE = 10.0  # when no other switch answers either


@dataclass
class Port:
    end: End
    info: PortInfo
    since: float  # when the carrier last changed
    state: PortState = PortState.DOWN
    wary_until: float = 0.0  # no silence makes it a host port before then
    peer: End | None = None  # whose probes arrive here
    heard_at: float = 0.0
    unheard_rounds: int = 0  # answered rounds since one of this port's probes arrived anywhere
    probe_now: bool = False

    @property
    def role(self) -> PortRole:
        return ROLES[self.state]


@dataclass
class Switch:
    name: str
    ports: dict[int, Port] = field(default_factory=dict)
    listening: bool = False  # it has the rule that sends probes to us
    round_at: float = -math.inf
    full_round_at: float = -math.inf
    answered_round_at: float = -math.inf
    in_round: list[Port] | None = None  # None when no round is waiting for its barrier


class Discovery:
    """Owns every port's state and the links. Only `_on` changes a state."""

    def __init__(self, key: bytes, outbox: Outbox) -> None:
        self.switches: dict[int, Switch] = {}
        self.links: dict[Link, float] = {}  # heard both ways, and from when it may be used
        self.usable: set[Link] = set()
        self.lost: dict[Link, str] = {}  # with the cause
        self.rejected_probes = 0
        self.missing: set[int] = set()  # switches that were connected and are not
        self.revision = 0
        self._key = key
        self._outbox = outbox
        self._pinned: Collection[tuple[int, int]] = ()
        self._damping = Damping()
        self._last_peer: dict[End, End] = {}  # outlives the ports, so it survives a reboot

    def ports(self) -> Iterator[Port]:
        for switch in self.switches.values():
            yield from switch.ports.values()

    def port(self, end: End) -> Port | None:
        switch = self.switches.get(end.switch)
        return switch.ports.get(end.port) if switch else None

    def leads_to_switch(self, port: Port) -> bool:
        """Stays true while a link bounces, so that flapping changes no rule."""
        if port.state in (PortState.HOST, PortState.LINK):
            return port.state is PortState.LINK
        return port.end in self._last_peer

    def deciding(self) -> bool:
        """Is any port still in its first hold-down?"""
        return any(port.state is PortState.NEW for port in self.ports())

    def awaits_peer(self, end: End) -> bool:
        """Is this a link port whose other end has yet to be found?"""
        port = self.port(end)
        if port is None or port.state is not PortState.LINK:
            return False
        return port.peer is None or Link.between(end, port.peer) not in self.links

    def responsive(self, now: float) -> list[int]:
        return [s for s, switch in self.switches.items() if switch.answered_round_at > now - 1]

    def lagging(self, batches_due: Mapping[int, float], timeout: float, now: float) -> list[int]:
        """A switch is judged against the others: if all are late, the controller is at fault."""
        newest = max((s.answered_round_at for s in self.switches.values()), default=now)
        late = []
        for switch_id, switch in self.switches.items():
            asked = math.inf if switch.in_round is None else switch.round_at
            asked = batches_due.get(switch_id, asked)
            if newest - asked > timeout or now - asked > timeout + LONGEST_SILENCE:
                late.append(switch_id)
        return late

    def configure(self, config: Config, now: float) -> None:
        """A new config also accepts the network as it now is."""
        before, self._pinned = self._pinned, config.host_ports
        for port in self.ports():
            if port.end in self._pinned and port.end not in before:
                self._unhear(port, "a port is pinned as a host port", now)
                self._last_peer.pop(port.end, None)
                self._on(port, PortEvent.PINNED)
        self.lost.clear()
        self.missing.clear()
        self.revision += 1

    def set_listening(self, switch: int, listening: bool) -> None:
        self.switches[switch].listening = listening

    def add_switch(self, switch: int, name: str, ports: Collection[PortInfo], now: float) -> None:
        self.switches[switch] = Switch(name)
        self.missing.discard(switch)
        self.revision += 1
        for info in ports:
            self.set_port(switch, info, now)

    def inherit(self, host_ports: Iterable[End], link_ports: Iterable[End]) -> None:
        """Carry on with the roles that a switch's tables show, until probes say otherwise."""
        found = dict.fromkeys(link_ports, PortEvent.FOUND_AS_LINK)
        found.update(dict.fromkeys(host_ports, PortEvent.FOUND_AS_HOST))
        for end, event in found.items():
            if port := self.port(end):
                self._on(port, event)

    def remove_switch(self, switch: int, now: float) -> None:
        for port in self.switches[switch].ports.values():
            self._cut(port, f"switch {switch} is gone", now, flap=False)
        del self.switches[switch]
        self.missing.add(switch)
        self.revision += 1

    def set_port(self, switch: int, info: PortInfo, now: float) -> None:
        ports = self.switches[switch].ports
        end = End(switch, info.number)
        port = ports.setdefault(info.number, Port(end, info._replace(up=False), now))
        self.revision += 1
        was_up, port.info = port.info.up, info
        if info.up == was_up:
            return
        self._cut(port, f"port {end} is down", now)
        port.since, port.unheard_rounds = now, 0
        if not info.up:
            if port.state is PortState.LINK:
                port.wary_until = math.inf
            self._on(port, PortEvent.CARRIER_DOWN)
        elif end in self._last_peer or port.wary_until > now:
            port.wary_until = now + FORMER_LINK_HOLD_DOWN
            self._on(port, PortEvent.CARRIER_UP_AFTER_LINK)
        else:
            self._on(port, PortEvent.CARRIER_UP)
        if end in self._pinned:
            self._on(port, PortEvent.PINNED)

    def remove_port(self, switch: int, info: PortInfo, now: float) -> None:
        self.set_port(switch, info._replace(up=False), now)
        del self.switches[switch].ports[info.number]

    def hear(self, port: Port, frame: bytes, now: float) -> None:
        claim = probes.read_probe(self._key, frame, now)
        sender = self.port(claim[0]) if claim else None
        if (
            claim is None
            or sender is None
            or not all(self._may_link(end, claim[1]) for end in (port, sender))
        ):
            self.rejected_probes += 1
            return
        if port.peer != sender.end:
            self._unhear(port, "it was plugged elsewhere", now)
            port.probe_now = True
        port.peer, port.heard_at, sender.unheard_rounds = sender.end, now, 0
        for end in (port, sender):
            end.wary_until = now + FORMER_LINK_HOLD_DOWN
            self._on(end, PortEvent.PROBE_CROSSED)
        link = Link.between(port.end, sender.end)
        if sender.peer == port.end and sender is not port and link not in self.links:
            for end in (port, sender):
                self._on(end, PortEvent.PROBES_CROSSED_BOTH_WAYS)
            self._add_link(link, now)

    def answered(self, switch_id: int) -> None:
        switch = self.switches[switch_id]
        for port in switch.in_round or ():
            port.unheard_rounds += 1
        switch.in_round, switch.answered_round_at = None, switch.round_at

    def advance(self, now: float) -> None:
        hurried = {port.peer for port in self.ports() if self._check(port, now)}
        for link in self.links.keys() - self.usable:
            if self.links[link] <= now:
                self._use(link)
        for switch_id, switch in self.switches.items():
            if switch.in_round is None and now - switch.round_at >= HURRIED_INTERVAL:
                self._probe(switch_id, switch, hurried, now)

    def _on(self, port: Port, event: PortEvent) -> None:
        if (state := after(port.state, event)) is not port.state:
            port.state = state
            self.revision += 1

    def _may_link(self, port: Port, sent: float) -> bool:
        return port.info.up and port.since <= sent and port.end not in self._pinned

    def _check(self, port: Port, now: float) -> bool:
        """Ends hold-downs and silent links. True if the port's peer should be probed fast."""
        if port.peer is None:
            if (
                port.role is PortRole.UNKNOWN
                and now >= max(port.since + HOLD_DOWN, port.wary_until)
                and port.unheard_rounds >= HOLD_DOWN_ROUNDS
                and not self._looks_cabled(port)
            ):
                self._last_peer.pop(port.end, None)
                self._on(port, PortEvent.LONG_SILENCE)
                self._forget_lost(port.end)
            return False
        silence = now - port.heard_at
        if silence > DEAD_AFTER:
            sender = self.port(port.peer)
            listened = self.switches[port.end.switch].answered_round_at - port.heard_at
            if sender is None or (sender.unheard_rounds >= DEAD_ROUNDS and listened > 1.0):
                self._unhear(port, f"probes from {port.peer} stopped arriving", now)
                return False
        return silence > SUSPECT_AFTER

    def _looks_cabled(self, port: Port) -> bool:
        """Both ends of a former link have a carrier: most likely the same cable, gone silent."""
        peer = self.port(self._last_peer.get(port.end, End(-1, -1)))
        return bool(peer and peer.info.up and self._last_peer.get(peer.end) == port.end)

    def _probe(
        self, switch_id: int, switch: Switch, hurried: Collection[End | None], now: float
    ) -> None:
        full = now - switch.full_round_at >= PROBE_INTERVAL
        ports = [
            port
            for port in switch.ports.values()
            if (full or port.probe_now or port.end in hurried or self._undecided(port))
            and switch.listening
            and self._may_link(port, now)
        ]
        if not (full or ports):
            return
        for port in ports:
            port.probe_now = False
            frame = probes.probe(self._key, port.end, now)
            self._outbox.send(SendFrame(switch_id, port.end.port, frame))
        self._outbox.send(Ping(switch_id))
        switch.in_round, switch.round_at = ports, now
        if full and switch.listening:
            switch.full_round_at = now

    @staticmethod
    def _undecided(port: Port) -> bool:
        unheard = port.peer is None and port.state is not PortState.HOST
        return unheard and port.unheard_rounds < HOLD_DOWN_ROUNDS

    def _add_link(self, link: Link, now: float) -> None:
        self.revision += 1
        for end, other in link.arcs:
            self._forget_lost(end)
            self._last_peer[end] = other
        hold = self._damping.hold(link, now)
        self.links[link] = now + hold
        if hold:
            self._outbox.log("warning", f"link {link} is flapping: unused for {hold:.0f} s")
        else:
            self._use(link)

    def _use(self, link: Link) -> None:
        self.usable.add(link)
        self.revision += 1
        self._outbox.news(f"link {link} is up")

    def _forget_lost(self, end: End) -> None:
        self.lost = {link: cause for link, cause in self.lost.items() if end not in link}

    def _cut(self, port: Port, cause: str, now: float, flap: bool = True) -> None:
        peer = self.port(port.peer) if port.peer else None
        self._unhear(port, cause, now, flap)
        if peer and peer.peer == port.end:
            peer.peer = None

    def _unhear(self, port: Port, cause: str, now: float, flap: bool = True) -> None:
        if port.peer is None:
            return
        link, port.peer = Link.between(port.end, port.peer), None
        if self.links.pop(link, None) is None:
            return
        self.lost[link] = cause
        self.revision += 1
        if flap:
            self._damping.failed(link, now)
        if link in self.usable:
            self.usable.remove(link)
            self._outbox.log("warning" if flap else "debug", f"link {link} is down: {cause}")
