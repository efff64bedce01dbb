"""Decides from LLDP probes which ports are links and which lead to hosts.

A loop needs both ends of a link to be taken for host ports, so a port is a host port only after
silence that the switch has vouched for: time alone is not enough, since a busy controller or switch
also makes silence. Each round of probes ends in a barrier, and only answered rounds count.
"""

import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field

from brp_ryu.control import frames
from brp_ryu.control.damping import Damping
from brp_ryu.control.messages import Ping, PortInfo, SendFrame
from brp_ryu.control.outbox import Outbox
from brp_ryu.dataplane.rules import End, Wire, wire

PROBE_INTERVAL = 0.5
HURRIED_INTERVAL = 0.045
HOLD_DOWN = 0.4
HOLD_DOWN_ROUNDS = 3
FORMER_LINK_HOLD_DOWN = 15.0
# A quiet link is probed fast before it is given up, so that congestion cannot pass for failure.
SUSPECT_AFTER = 0.7
DEAD_AFTER = 1.8
DEAD_ROUNDS = 12


@dataclass
class Port:
    end: End
    info: PortInfo
    since: float  # when the carrier last changed
    is_host: bool = False
    # Infinite once a link is proved here: if it goes quiet it is broken, not a host.
    not_host_before: float = 0.0
    peer: End | None = None  # whose probes arrive here
    heard_at: float = 0.0
    unheard_rounds: int = 0  # answered rounds since one of this port's probes arrived anywhere
    probe_now: bool = False

    @property
    def is_link(self) -> bool:
        return self.not_host_before == math.inf

    @property
    def role(self) -> str:
        if not self.info.up:
            return "down"
        return "host" if self.is_host else "link" if self.is_link else "unknown"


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
    def __init__(self, key: bytes, outbox: Outbox) -> None:
        self.switches: dict[int, Switch] = {}
        self.links: dict[Wire, float] = {}  # heard both ways, and from when it may be used
        self.usable: set[Wire] = set()
        self.lost: dict[Wire, str] = {}  # with the cause
        self.rejected_probes = 0
        self.changed = False
        self.news_level = "debug"  # the first discovery is summed up in one line instead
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
        return not port.is_host and (port.is_link or port.end in self._last_peer)

    def deciding(self) -> bool:
        """Is any port still in its first hold-down?"""
        return any(port.role == "unknown" and not port.not_host_before for port in self.ports())

    def pin(self, host_ports: Collection[tuple[int, int]], now: float) -> None:
        before, self._pinned = self._pinned, host_ports
        for port in self.ports():
            if (port.end in before) != (port.end in host_ports):
                self._unhear(port, "a port is pinned as a host port", now)
                self._last_peer.pop(port.end, None)
                self._forget_lost(port.end)
                port.not_host_before = 0.0
                port.is_host = port.info.up and (port.is_host or port.end in host_ports)
                self.changed = True

    def add_switch(self, switch: int, name: str, ports: Collection[PortInfo], now: float) -> None:
        self.switches[switch] = Switch(name)
        self.changed = True
        for info in ports:
            self.set_port(switch, info, now)

    def inherit(self, end: End, is_host: bool) -> None:
        """Carry on with the role that the switch's tables show, until probes say otherwise."""
        port = self.port(end)
        if port and port.info.up and end not in self._pinned:
            port.is_host = is_host
            port.not_host_before = 0.0 if is_host else math.inf

    def remove_switch(self, switch: int, now: float) -> None:
        for port in self.switches[switch].ports.values():
            self._cut(port, f"switch {switch} is gone", now, flap=False)
        del self.switches[switch]
        self.changed = True

    def set_port(self, switch: int, info: PortInfo, now: float) -> None:
        ports = self.switches[switch].ports
        end = End(switch, info.number)
        port = ports.setdefault(info.number, Port(end, info._replace(up=False), now))
        self.changed |= info != port.info
        was_up, port.info = port.info.up, info
        if info.up == was_up:
            return
        self._cut(port, f"port {end} is down", now)
        port.since, port.unheard_rounds = now, 0
        port.is_host = info.up and end in self._pinned
        if info.up:
            was_link = end in self._last_peer or port.not_host_before > now
            port.not_host_before = now + FORMER_LINK_HOLD_DOWN if was_link else 0.0

    def remove_port(self, switch: int, info: PortInfo, now: float) -> None:
        self.set_port(switch, info._replace(up=False), now)
        del self.switches[switch].ports[info.number]

    def hear(self, port: Port, frame: bytes, now: float) -> None:
        claim = frames.read_probe(self._key, frame, now)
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
            self.changed |= end.is_host
            end.is_host = False
            end.not_host_before = max(end.not_host_before, now + FORMER_LINK_HOLD_DOWN)
        link = wire(port.end, sender.end)
        if sender.peer == port.end and sender is not port and link not in self.links:
            port.not_host_before = sender.not_host_before = math.inf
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

    def _may_link(self, port: Port, sent: float) -> bool:
        return port.info.up and port.since <= sent and port.end not in self._pinned

    def _check(self, port: Port, now: float) -> bool:
        """Ends hold-downs and silent links. True if the port's peer should be probed fast."""
        if port.peer is None:
            if (
                port.role == "unknown"
                and now >= max(port.since + HOLD_DOWN, port.not_host_before)
                and port.unheard_rounds >= HOLD_DOWN_ROUNDS
                and not self._looks_cabled(port)
            ):
                self._last_peer.pop(port.end, None)
                port.is_host, port.not_host_before = True, 0.0
                self.changed = True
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
            frame = frames.probe(self._key, port.end, now)
            self._outbox.send(SendFrame(switch_id, port.end.port, frame))
        self._outbox.send(Ping(switch_id))
        switch.in_round, switch.round_at = ports, now
        if full and switch.listening:
            switch.full_round_at = now

    @staticmethod
    def _undecided(port: Port) -> bool:
        return port.peer is None and not port.is_host and port.unheard_rounds < HOLD_DOWN_ROUNDS

    def _add_link(self, link: Wire, now: float) -> None:
        self.changed = True
        for end, other in (link, link[::-1]):
            self._forget_lost(end)
            self._last_peer[end] = other
        hold = self._damping.hold(link, now)
        self.links[link] = now + hold
        if hold:
            self._outbox.log("warning", f"link {name(link)} is flapping: unused for {hold:.0f} s")
        else:
            self._use(link)

    def _use(self, link: Wire) -> None:
        self.usable.add(link)
        self.changed = True
        self._outbox.log(self.news_level, f"link {name(link)} is up")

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
        link, port.peer = wire(port.end, port.peer), None
        if self.links.pop(link, None) is None:
            return
        self.lost[link] = cause
        if flap:
            self._damping.failed(link, now)
        if link in self.usable:
            self.usable.remove(link)
            self.changed = True
            self._outbox.log("warning" if flap else "debug", f"link {name(link)} is down: {cause}")


def name(link: Wire) -> str:
    return f"{link[0]} – {link[1]}"
