"""Speaks IGMP and MLD with the hosts: asks who listens, and passes their messages on."""

import heapq
import math
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator
from itertools import islice, product

from brp_ryu.control.messages import SendFrame
from brp_ryu.control.outbox import Outbox
from brp_ryu.control.sensing.membership import ANSWER_SECONDS
from brp_ryu.control.sensing.sensors import Sensors
from brp_ryu.control.sensing.snapshot import Interface, Router, Snapshot, Wiring
from brp_ryu.control.sensing.throttle import MUTE_SECONDS, Punt, Throttle
from brp_ryu.model.links import End
from brp_ryu.model.streams import GroupAddress
from brp_ryu.wire import ethernet
from brp_ryu.wire.ethernet import SERVICE_TAG
from brp_ryu.wire.membership import (
    FLOODED_IGMP,
    PIM_ROUTERS,
    Query,
    Report,
    query_frames,
    read_membership,
)

QUERY_INTERVAL = 60.0
FIRST_ANSWER_SECONDS = 0.3  # for hosts that may have joined before we could hear them
ANSWER_MARGIN = 0.1  # for the query and the answer to travel
ANSWERS_PER_SECOND = 1000  # a port with many groups gets longer
LEAVE_ANSWER_SECONDS = 0.8
REPEAT_SECONDS = 1.0  # any query may be lost, so the ones that matter go twice
# A switch drops some packet-ins of a long burst, so a port is asked again after this many joins.
JOINS_IN_A_BURST = 20
QUERIES_PER_TICK = FLOODED_PER_TICK = 200
MOST_VLANS = 256
MOST_HOSTS = 8192
MOST_HOSTS_PER_PORT = 1024  # that count toward its budget of reports
QUERIES_PER_LEAVE = 4  # a router asks twice, about a group and about its sources
MOST_FLOODED = 5000


class Querier:
    """Owns the schedule of queries.

    An interface is asked at once whenever it may hide a member: when its port opens, and when a
    host, a VLAN or a router is new. After that it is asked once a minute, unless a router does so.
    """

    def __init__(
        self, sensors: Sensors, is_open: Callable[[End], bool], throttle: Throttle, outbox: Outbox
    ) -> None:
        """`is_open` says whether a port's rules for snooping are in place."""
        self._sensors = sensors
        self._membership = sensors.membership
        self._is_open = is_open
        self._throttle = throttle
        self._outbox = outbox
        self._wiring: Wiring | None = None
        self._ports: dict[End, float] = {}  # with since when we could have heard each
        self._uplinks: set[End] = set()  # they may have a router in any VLAN
        self._unasked: dict[End, None] = {}  # an ordered set
        self._sweep: dict[Interface, None] = {}  # likewise; they are asked when nothing else is due
        self._due: list[tuple[float, Interface]] = []  # a heap of general queries
        self._times_left: dict[Interface, int] = {}  # of each one that is in the heap
        self._rechecks: deque[tuple[float, GroupAddress, Interface]] = deque()
        self._routine: deque[tuple[Interface, Iterable[int]]] = deque()  # with the IP versions
        self._retries: deque[tuple[float, End]] = deque()  # of ports whose reports were lost
        self._retried: set[End] = set()  # since the last routine round
        self._routine_at = math.inf
        self._first_answers_at = -math.inf
        self._vlans: set[int] = set()
        self._service_vlans: set[int] = set()  # those that have been seen under an 802.1ad tag
        self._hosts: dict[tuple[int, int], End] = {}  # by MAC address and VLAN, the oldest first
        self._crowds: Counter[End] = Counter()  # how many of them each port has
        self._joins: Counter[End] = Counter()
        self._floods: deque[SendFrame] = deque(maxlen=MOST_FLOODED)

    def hear(self, end: End, frame: bytes, now: float) -> None:
        """Take in a message of IGMP, MLD or PIM, and pass it on if the switch has not."""
        if not self._throttle.admit(end, Punt.MEMBERSHIP, now, self._reports_at(end)):
            self._miss(end, now)
            return
        if not self._sensors.latest.wiring.is_host_port(end):
            return
        message, addresses = read_membership(frame), ethernet.ip_addresses(frame)
        if message is None or addresses is None:
            return
        interface, destination = self.notice_vlan(end, frame, now), addresses[1]
        routers = self._routers(interface.vlan, destination.version)
        if isinstance(message, Report):
            self._report(interface, int.from_bytes(frame[6:12], "big"), message, now)
            self.relay(end, frame, () if destination in FLOODED_IGMP else routers)
            # A router that was muted for asking who is left would prune all who are.
            leaves = sum(bool(own.blocked or own.leaves_the_rest) for own in message.records)
            for at in routers - {end}:
                self._throttle.forgive(at, Punt.MEMBERSHIP, QUERIES_PER_LEAVE * leaves)
            return
        query = message if isinstance(message, Query) else None
        router = Router(interface, destination.version)
        if message.from_router and self._membership.hear_router(router, query, now):
            self._ask_everywhere(interface.vlan)  # so that it hears who has joined
        if destination.version == 6 or destination in (*FLOODED_IGMP, *PIM_ROUTERS):
            return
        membership = self._sensors.latest.membership
        if query and query.group and not membership.relearning:
            self.relay(end, frame, routers.union(self._membership.ports_of(query.group)))
        else:
            self._floods += (SendFrame(*to, frame) for to in self._beside(end, self._ports))

    def relay(self, end: End, frame: bytes, ports: Iterable[End]) -> None:
        """Send a frame that came in at `end` out of those ports, as the switches would have."""
        for to in self._beside(end, ports):
            self._outbox.send(SendFrame(*to, frame))

    def notice_vlan(self, end: End, frame: bytes, now: float) -> Interface:
        """Silent members may be in any VLAN that is in use, so a new one is asked everywhere."""
        header = ethernet.unwrap(frame)[0]
        interface = Interface(end, ethernet.vlan_id(header))
        if interface.vlan and header.startswith(SERVICE_TAG):
            self._service_vlans.add(interface.vlan)
        self._membership.note_vlan(interface)
        self._note_vlans([interface.vlan])
        return interface

    def notice_host(self, mac: int, end: End, frame: bytes, now: float) -> None:
        """A guest that has moved here sees no change of carrier, so it reports nothing unasked."""
        interface = self.notice_vlan(end, frame, now)
        if before := self._hosts.pop((mac, interface.vlan), None):
            self._crowds[before] -= 1
        if before != end:
            self._ask_soon(interface, now, times=2 if before else 1)
        self._hosts[mac, interface.vlan] = end
        self._crowds[end] += 1
        if len(self._hosts) > MOST_HOSTS:
            self._crowds[self._hosts.pop(next(iter(self._hosts)))] -= 1

    def advance(self, now: float) -> None:
        """Send the queries that are due, up to a tick's worth."""
        snapshot = self._sensors.latest
        if snapshot.wiring is not self._wiring:
            self._follow(snapshot)
        for end in list(islice(filter(self._is_open, self._unasked), QUERIES_PER_TICK)):
            self._greet(end, now)
        self._ask_doubted(now)
        self._ask_due(now)
        if not (self._unasked or self._sweep or self._is_due(now)):
            self._membership.asked_all(now)
        self._ask_routinely(now)
        for _ in range(min(len(self._floods), FLOODED_PER_TICK)):
            self._outbox.send(self._floods.popleft())

    def awaits_members(self, now: float) -> bool:
        """Has a port just opened, whose hosts have yet to say what they have joined?"""
        if self._sensors.latest.wiring is not self._wiring or now < self._first_answers_at:
            return True
        return any(map(self._is_open, self._unasked))

    def _follow(self, snapshot: Snapshot) -> None:
        wiring = self._wiring = snapshot.wiring
        before, self._ports = self._ports, {}
        for end in wiring.host_ends() if snapshot.snooping else ():
            if end.switch not in wiring.unmanaged:
                self._ports[end] = wiring.switches[end.switch].ports[end.port].since
        uplinks = {*wiring.joining_ports, *(End(*port) for port in snapshot.config.router_ports)}
        waiting, self._uplinks = (uplinks - self._uplinks).union(self._unasked), uplinks
        self._unasked = {
            end: None
            for end, since in self._ports.items()
            if end in waiting or since != before.get(end)
        }

    def _greet(self, end: End, now: float) -> None:
        """Ask a port that has opened. If it leads to a router, that must hear all members again."""
        del self._unasked[end]
        self._first_answers_at = now + FIRST_ANSWER_SECONDS + ANSWER_MARGIN
        self._note_vlans(self._membership.vlans_at(end))
        for interface in self._interfaces(end):
            self._ask_soon(interface, now, times=2)
        for vlan in self._vlans - self._membership.vlans_at(end):
            self._sweep[Interface(end, vlan)] = None
        if end in self._uplinks or self._membership.has_router(end):
            for vlan in {0, *self._vlans}:
                self._ask_everywhere(vlan, but=end)
        self._routine_at = min(self._routine_at, now + QUERY_INTERVAL)

    def _miss(self, end: End, now: float) -> None:
        """The port is being muted. Afterward it is asked again, with time to answer slowly."""
        self._membership.spare(end, now + 2 * MUTE_SECONDS)
        if end not in self._retried:
            self._retried.add(end)
            self._retries.append((now + 2 * MUTE_SECONDS, end))

    def _interfaces(self, end: End) -> list[Interface]:
        return [Interface(end, vlan) for vlan in (0, *self._membership.vlans_at(end))]

    def _reports_at(self, end: End) -> int:
        """How many a query may bring. Any IPv6 host answers, for its neighbour discovery."""
        hosts = min(self._crowds[end], MOST_HOSTS_PER_PORT)
        return self._membership.groups_heard_at(end) + hosts

    def _routers(self, vlan: int, ip_version: int) -> set[End]:
        return self._uplinks.union(self._membership.routers_in(vlan, ip_version))

    def _beside(self, end: End, ports: Iterable[End]) -> list[End]:
        """The other host ports of its own part. A segment carries frames between parts itself."""
        wiring = self._sensors.latest.wiring
        part = wiring.topology.part_of[end.switch].switches - wiring.unmanaged
        return [to for to in ports if to != end and to.switch in part and wiring.is_host_port(to)]

    def _report(self, interface: Interface, host: int, report: Report, now: float) -> None:
        self._joins[interface.at] += self._membership.hear_report(interface, host, report, now)
        if self._joins[interface.at] >= JOINS_IN_A_BURST:
            del self._joins[interface.at]
            self._ask_soon(interface, now + REPEAT_SECONDS / 2)
        self._ask_doubted(now)

    def _note_vlans(self, vlans: Iterable[int]) -> None:
        for vlan in vlans:
            if vlan and vlan not in self._vlans and len(self._vlans) < MOST_VLANS:
                self._vlans.add(vlan)
                self._ask_everywhere(vlan)

    def _ask_everywhere(self, vlan: int, but: End | None = None) -> None:
        self._sweep.update((Interface(end, vlan), None) for end in self._ports if end != but)

    def _ask_soon(self, interface: Interface, at: float, times: int = 1) -> None:
        if interface.at in self._ports and interface.at not in self._unasked:
            if interface not in self._times_left:
                heapq.heappush(self._due, (at, interface))
            self._times_left[interface] = max(self._times_left.get(interface, 0), times)

    def _is_due(self, now: float) -> bool:
        return bool(self._due) and self._due[0][0] <= now

    def _ask_due(self, now: float) -> None:
        """An interface stays in the heap for a while after its last query, which spaces them."""
        budget = QUERIES_PER_TICK
        if not self._is_due(now - REPEAT_SECONDS / 4):
            for interface in list(islice(self._sweep, budget // 2)):
                del self._sweep[interface]
                self._ask_soon(interface, now, times=2)
        while budget and self._is_due(now):
            _, interface = heapq.heappop(self._due)
            times = self._times_left.pop(interface)
            if times and interface.at in self._ports:
                budget -= 1
                extra = self._reports_at(interface.at) / ANSWERS_PER_SECOND
                seconds = min(round(FIRST_ANSWER_SECONDS + extra, 1), ANSWER_SECONDS)
                self._ask(interface, None, seconds)
                self._membership.asked(interface.at, now)
                self._times_left[interface] = times - 1
                heapq.heappush(self._due, (now + max(REPEAT_SECONDS, seconds), interface))

    def _ask_doubted(self, now: float) -> None:
        for group, interface in self._membership.take_doubts():
            if self._membership.has_version_1_host(interface, group):
                self._ask_soon(interface, now, times=2)  # it knows only general queries
            self._ask_about(group, interface)
            self._rechecks.append((now + REPEAT_SECONDS, group, interface))
        while self._rechecks and self._rechecks[0][0] <= now:
            _, group, interface = self._rechecks.popleft()
            if self._membership.is_doubted(group, interface):
                self._ask_about(group, interface)

    def _ask_about(self, group: GroupAddress, interface: Interface) -> None:
        """A router or switch that hears the query drops the group unless somebody answers.

        So if the port leads to one, the members on our other ports are asked too.
        """
        at, vlan = interface
        self._ask(interface, group, LEAVE_ANSWER_SECONDS)
        if at in self._ports and at in self._routers(vlan, group.version):
            for other in self._beside(at, self._membership.ports_of(group)):
                self._ask(Interface(other, vlan), group, LEAVE_ANSWER_SECONDS)

    def _ask_routinely(self, now: float) -> None:
        if now >= self._routine_at:
            self._routine_at = now + QUERY_INTERVAL
            self._routine = deque(self._unserved())
            self._retried.clear()
        while self._retries and self._retries[0][0] <= now:
            _, end = self._retries.popleft()
            self._routine.extendleft((interface, (4, 6)) for interface in self._interfaces(end))
        for _ in range(min(len(self._routine), QUERIES_PER_TICK)):
            interface, versions = self._routine.popleft()
            self._ask(interface, None, ANSWER_SECONDS, versions)

    def _unserved(self) -> Iterator[tuple[Interface, list[int]]]:
        """Each interface, with the IP versions in which no router of its own part queries."""
        part_of = self._sensors.latest.wiring.topology.part_of
        served = {
            (part_of[at.switch].switches, vlan, version)
            for (at, vlan), version in self._membership.queriers()
        }
        for end in self._ports:
            part = part_of[end.switch].switches
            for interface in self._interfaces(end):
                yield interface, [v for v in (4, 6) if (part, interface.vlan, v) not in served]

    def _ask(
        self,
        interface: Interface,
        group: GroupAddress | None,
        seconds: float,
        versions: Iterable[int] = (4, 6),
    ) -> None:
        if interface.at not in self._ports:
            return
        headers = [ethernet.vlan_header(interface.vlan)]
        if interface.vlan in self._service_vlans:
            headers.append(SERVICE_TAG + headers[0][2:])
        for header, version in product(headers, versions if group is None else [group.version]):
            for frame in query_frames(version, group, seconds, header):
                self._outbox.send(SendFrame(*interface.at, frame))
