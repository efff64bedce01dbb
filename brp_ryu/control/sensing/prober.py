"""Sends the rounds of probes, and knows which rounds a switch has vouched for."""

import heapq
import math
from collections.abc import Callable, Iterable, Iterator, Mapping

from brp_ryu.control.messages import Greet, Ping, SendFrame
from brp_ryu.control.outbox import Outbox
from brp_ryu.control.sensing.port_states import PortState
from brp_ryu.control.sensing.ports import Port, Switch
from brp_ryu.control.sensing.self_test import HEARING_SECONDS, PORTS, Way
from brp_ryu.wire.probes import Beacon, ProbeKind, probe_frame, self_test_frame

SHORTEST_INTERVAL = 0.5
HURRIED_INTERVAL = 0.045
PORTS_PER_SECOND = 1000  # a larger network is probed less often
# Every probe comes back to be read. Many more at once would be stale by the time they were.
FRAMES_IN_FLIGHT = 1000
LONGEST_FLIGHT = 1.0  # so that dead switches do not hold up the others' rounds
DEAF_ROUNDS = 6
LLDP_MEMORY = 10  # intervals; after that, a link's loss is measured with crossing probes
LONGEST_SILENCE = 10.0  # when no other switch answers either


class Prober:
    """A round is some probes, a self-test and a barrier. A switch has at most one under way.

    The barrier shows that the switch is alive. The self-test shows that it passes packet-outs and
    packet-ins, and only then does the silence of its ports count for anything.
    """

    def __init__(
        self, switches: Mapping[int, Switch], key: bytes, beacon: Beacon, outbox: Outbox
    ) -> None:
        self.interval = SHORTEST_INTERVAL
        self.seeks_absent = False  # a takeover waits for switches that may still be forwarding
        self.just_probed: list[int] = []  # the switches that got a full round at this tick
        self._switches = switches
        self._key = key
        self._beacon = beacon
        self._outbox = outbox
        self._schedule: list[tuple[float, int]] = []
        self._scheduled: set[int] = set()
        self._hurried: dict[int, None] = {}  # an ordered set of switches
        self._frames_left = 0
        self._in_flight: dict[int, int] = {}  # frames, by switch

    def resize(self, ports: int) -> None:
        self.interval = max(SHORTEST_INTERVAL, ports / PORTS_PER_SECOND)

    def hurry(self, switch: int) -> None:
        """Give this switch a turn at the next tick."""
        self._hurried[switch] = None

    def due(self, now: float) -> Iterator[tuple[int, Switch]]:
        """The switches whose turn it is. The others are not looked at."""
        self.just_probed = []
        while self._schedule and self._schedule[0][0] <= now:
            switch_id = heapq.heappop(self._schedule)[1]
            self._scheduled.discard(switch_id)
            self.hurry(switch_id)
        self._in_flight = {s: n for s, n in self._in_flight.items() if self._is_flying(s, now)}
        self._frames_left = FRAMES_IN_FLIGHT - sum(self._in_flight.values())
        for switch_id in list(self._hurried):
            if self._frames_left <= 0:
                return
            del self._hurried[switch_id]
            if (switch := self._switches.get(switch_id)) and switch.managed:
                yield switch_id, switch

    def send_round(
        self, switch_id: int, may_probe: Callable[[Port], bool], urgent: list[Port], now: float
    ) -> None:
        """Probe the `urgent` ports, or all if it is time."""
        switch = self._switches[switch_id]
        # Until a switch listens, a round is only a barrier, and there is no cause to hurry it.
        due_at = (switch.full_round_at if switch.listening else switch.round_at) + self.interval
        full = now >= due_at
        if switch.unproved_rounds >= DEAF_ROUNDS or not switch.listening:
            urgent = []
        if urgent or full:
            self.hurry(switch_id)  # to see what came of it, or to try again
        elif switch_id not in self._scheduled:
            self._scheduled.add(switch_id)
            heapq.heappush(self._schedule, (due_at, switch_id))
        if not (full or urgent) or switch.in_round or now - switch.round_at < HURRIED_INTERVAL:
            return
        if switch.listening:
            frames_left = self._frames_left
            chosen = switch.ports.values() if full or switch.self_test.rests_on_probes else urgent
            ports = [port for port in chosen if may_probe(port)]
            for port in ports:
                self._probe(port, now)
            self._self_test(switch_id, switch, now)
            self._in_flight[switch_id] = frames_left - self._frames_left
            switch.round_ports = ports
            if full:
                switch.full_round_at = now
                self.just_probed.append(switch_id)
        self._outbox.send(Ping(switch_id))
        switch.in_round, switch.round_at = True, now

    def send_beacon(self, switch: int, now: float) -> None:
        """A self-test outside any round, for other controllers to hear."""
        way = self._switches[switch].self_test.way
        self._send_self_tests(switch, Way if way is None else [way], now)

    def self_test_returned(self, switch: Switch, way: Way, now: float) -> bool:
        """True if it proves its round."""
        since = now - self.interval - HEARING_SECONDS

        def others_hear() -> bool:
            return all(
                other.unproved_rounds <= 1
                if other.self_test.is_strong
                else other.self_test.probe_heard_at >= since
                for other in self._switches.values()
                if other.managed and other is not switch
            )

        return switch.self_test.returned(way, since, others_hear, now)

    def probe_arrived(self, sender: Switch, now: float) -> bool:
        """True if that proves the sender's round, as it may where no self-test comes back."""
        since = now - self.interval - HEARING_SECONDS
        return sender.self_test.probe_heard_at >= since and sender.self_test.packet_out_worked(
            since
        )

    def set_listening(self, switch: int, listening: bool) -> None:
        if listening and not self._switches[switch].listening:
            self.hurry(switch)
        self._switches[switch].listening = listening

    def answered(self, switch: Switch) -> None:
        switch.in_round, switch.answered_round_at = False, switch.round_at

    def proved(self, switch: Switch, sent_at: float) -> None:
        was_working = switch.proved_round_at > -math.inf
        if was_working and switch.unproved_rounds > 1 and sent_at == switch.round_at:
            switch.falter(sent_at)
        switch.unproved_rounds = 0
        switch.proved_round_at = max(switch.proved_round_at, sent_at)
        if sent_at == switch.round_at:
            for port in switch.round_ports:
                port.unheard_rounds += 1
            switch.round_ports = []

    def responsive(self, now: float) -> list[int]:
        since = now - self.interval - 0.5
        return [
            s
            for s, switch in self._switches.items()
            if switch.managed and switch.answered_round_at > since
        ]

    def lagging(self, work_due: Mapping[int, float], timeout: float, now: float) -> list[int]:
        """A switch is judged against the others: if all are late, the controller is at fault.

        So it is if the switch is still being heard, as its answer may be queued behind the rest.
        """
        newest = max((s.answered_round_at for s in self._switches.values()), default=now)
        late = []
        for switch_id, switch in self._switches.items():
            asked = work_due.get(switch_id, switch.round_at if switch.in_round else math.inf)
            is_silent = newest - max(asked, switch.heard_at) > timeout
            if is_silent or now - asked > timeout + LONGEST_SILENCE:
                late.append(switch_id)
        return late

    def _is_flying(self, switch_id: int, now: float) -> bool:
        switch = self._switches.get(switch_id)
        return bool(switch and switch.in_round and now - switch.round_at < LONGEST_FLIGHT)

    def _probe(self, port: Port, now: float) -> None:
        port.probe_now = False
        if port.state is PortState.LINK:
            lldp_age = now - port.arrived.get(ProbeKind.LLDP, -math.inf)
            passes_lldp = lldp_age < LLDP_MEMORY * self.interval
            port.probes.send(ProbeKind.LLDP if passes_lldp else ProbeKind.CROSSING, now)
        for kind in self._kinds(port, now):
            self._frames_left -= 1
            self._outbox.send(SendFrame(*port.end, probe_frame(self._key, kind, port.end, now)))

    def _kinds(self, port: Port, now: float) -> tuple[ProbeKind, ...]:
        if any(not self._switches[peer.end.switch].managed for peer in port.hears):
            return (ProbeKind.ECHO, ProbeKind.CROSSING, ProbeKind.LLDP)
        lldp_arrives = now - port.arrived.get(ProbeKind.LLDP, -math.inf) < 1.5 * self.interval
        if port.is_direct and lldp_arrives:
            return (ProbeKind.LLDP,)
        if port.state is PortState.HOST:
            return (ProbeKind.CROSSING, ProbeKind.LLDP)
        if port.state is PortState.NEW and not port.unheard_rounds:
            return (ProbeKind.MIRROR, ProbeKind.LLDP)  # enough for a plain cable
        kinds = (ProbeKind.MIRROR, ProbeKind.CROSSING, ProbeKind.LLDP)
        was_unheard = port.unheard_rounds or port.echoed_at >= port.since
        if self.seeks_absent and was_unheard and not port.heard_by:
            return (*kinds, ProbeKind.ECHO)
        return kinds

    def _self_test(self, switch_id: int, switch: Switch, now: float) -> None:
        if switch.unproved_rounds >= DEAF_ROUNDS // 2:
            self._outbox.send(Greet(switch_id))  # someone may have turned its packet-ins off
        ways = switch.self_test.next_ways(switch.unproved_rounds, now)
        switch.unproved_rounds += 1
        self._frames_left -= len(ways)
        self._send_self_tests(switch_id, ways, now)

    def _send_self_tests(self, switch: int, ways: Iterable[Way], now: float) -> None:
        for way in ways:
            port, in_port = PORTS[way]
            frame = self_test_frame(self._key, switch, self._beacon, now, way)
            self._outbox.send(SendFrame(switch, port, frame, in_port))
