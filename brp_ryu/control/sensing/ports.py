"""What discovery remembers of each switch and port."""

import math
from collections import deque
from dataclasses import dataclass, field
from typing import NamedTuple

from brp_ryu.control.sensing.port_states import PortState
from brp_ryu.control.sensing.self_test import SelfTest
from brp_ryu.model.links import End, PortInfo
from brp_ryu.wire.probes import ProbeKind

FIRST_DOUBT, LONGEST_DOUBT = 2.0, 60.0
AWAITED_PROBES = 64
LONGEST_GAP = 4  # probes that one gap counts for; a longer one is an outage, and no rate of loss


class ProbeCount(NamedTuple):
    arrived: int = 0
    lost: int = 0
    gaps: int = 0  # runs of lost probes
    first_lost_at: float = math.inf


class ProbeTally:
    """Counts what becomes of a link port's probes.

    A link keeps frames in order. So a probe is lost once a later one of its kind has arrived, and
    no delay can pass for loss. One kind is counted, so that an outage makes one gap.
    """

    def __init__(self) -> None:
        self._kind = ProbeKind.LLDP
        self._awaited: deque[float] = deque(maxlen=AWAITED_PROBES)
        self._count = ProbeCount()

    def send(self, kind: ProbeKind, now: float) -> None:
        if kind is not self._kind:
            self._kind = kind
            self._awaited.clear()
        self._awaited.append(now)

    def arrive(self, kind: ProbeKind, sent_at: float, doubt_until: float) -> bool:
        """True if that shows a gap. Probes sent before `doubt_until` are not missed."""
        awaited, missed = self._awaited, []
        if kind is not self._kind or not awaited or sent_at < awaited[0]:
            return False
        while awaited and awaited[0] <= sent_at:
            if doubt_until <= (earlier := awaited.popleft()) < sent_at:
                missed.append(earlier)
        arrived, lost, gaps, first_lost_at = self._count
        if missed:
            lost, gaps = lost + min(len(missed), LONGEST_GAP), gaps + 1
            first_lost_at = min(first_lost_at, missed[0])
        self._count = ProbeCount(arrived + 1, lost, gaps, first_lost_at)
        return bool(missed)

    def forget_arrivals(self) -> None:
        self._count = self._count._replace(arrived=self._count.gaps)

    def take(self) -> ProbeCount:
        """The count since the last call."""
        count, self._count = self._count, ProbeCount()
        return count


@dataclass(eq=False)
class Port:
    end: End
    info: PortInfo
    since: float  # when the carrier last changed
    state: PortState = PortState.DOWN
    wary_until: float = 0.0  # it serves no host before then, however silent it is
    hears: dict["Port", float] = field(default_factory=dict)  # whose probes arrive, and when last
    heard_by: set["Port"] = field(default_factory=set)
    arrived: dict[ProbeKind, float] = field(default_factory=dict)  # its own probes, anywhere
    company_since: float = 0.0  # when a probe first joined it to another port
    unheard_rounds: int = 0  # vouched rounds since one of its probes arrived anywhere
    heard_at: float = -math.inf  # when one last did
    echoed_at: float = -math.inf
    jammed_at: float = -math.inf  # when traffic last kept every probe from reaching it
    probe_now: bool = False
    probes: ProbeTally = field(default_factory=ProbeTally)
    has_hosts: bool = False  # hosts are known to share its cable
    is_written_off: bool = False  # it was unplugged at a reload, and has been ever since
    was_host: bool = False  # just before it turned out to be on a segment

    @property
    def company(self) -> set["Port"]:
        return self.heard_by.union(self.hears)

    @property
    def is_direct(self) -> bool:
        """Is there no learning bridge between it and the port that hears it?"""
        return ProbeKind.MIRROR in self.arrived


@dataclass
class Switch:
    name: str
    connected_at: float
    ports: dict[int, Port] = field(default_factory=dict)
    managed: bool = True  # it is connected to us
    control_macs: frozenset[int] = frozenset()  # of the two ends of that connection
    listening: bool = False  # it has the rules that send probes to us
    round_at: float = -math.inf  # when the last round of probes was sent
    round_ports: list[Port] = field(default_factory=list)  # until its self-test comes back
    full_round_at: float = -math.inf
    in_round: bool = False  # that round's barrier has yet to come back
    answered_round_at: float = -math.inf  # the last round whose barrier came back
    heard_at: float = -math.inf
    proved_round_at: float = -math.inf  # the last round whose self-test came back
    unproved_rounds: int = 0
    faltered_at: float = -math.inf  # when a self-test was last found missing
    doubt_seconds: float = 0.0

    @property
    def doubt_until(self) -> float:
        """A switch that loses self-tests may lose probes too, through no fault of its links."""
        return self.faltered_at + self.doubt_seconds

    def falter(self, now: float) -> None:
        """One that keeps on losing them is doubted for ever longer."""
        is_again = now - self.faltered_at < 2 * LONGEST_DOUBT
        doubled = min(2 * self.doubt_seconds, LONGEST_DOUBT)
        self.faltered_at, self.doubt_seconds = now, doubled if is_again else FIRST_DOUBT

    self_test: SelfTest = field(default_factory=SelfTest)
