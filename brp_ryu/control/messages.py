"""What the controller hears (events) and what it asks for (effects)."""

from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

from brp_ryu.dataplane.rules import Change, Flow, FlowKey, Rule
from brp_ryu.model.capabilities import EVERYTHING, Capabilities
from brp_ryu.model.config import Config
from brp_ryu.model.links import CONTROLLER_PORT, PortInfo

if TYPE_CHECKING:  # the election's process has no use for NumPy
    from brp_ryu.routing import LanePlan


@dataclass(frozen=True)
class SwitchUp:
    switch: int
    ports: Sequence[PortInfo]
    rules: Sequence[Rule] = ()  # ours, as found on it
    name: str = ""
    capabilities: Capabilities = EVERYTHING  # by its own account
    control_macs: frozenset[int] = frozenset()  # of the two ends of its connection, if known


@dataclass(frozen=True)
class SwitchDown:
    switch: int


@dataclass(frozen=True)
class PortChanged:
    switch: int
    port: PortInfo
    removed: bool = False


@dataclass(frozen=True)
class PacketIn:
    switch: int
    port: int
    table: int
    frame: bytes


@dataclass(frozen=True)
class Applied:
    """The barrier after an Apply came back. `refused` maps positions in it to the cause."""

    switch: int
    refused: Mapping[int, str]


@dataclass(frozen=True)
class Ponged:
    switch: int


class PortTally(NamedTuple):
    """A port's counters, of frames unless they say otherwise."""

    sent_bytes: int
    sent: int
    dropped: int  # instead of being sent
    received: int  # whole, whether or not there was room for them
    damaged: int
    received_bytes: int = 0


@dataclass(frozen=True)
class TableRefused:
    """The switch answered a frame sent to TABLE with an error."""

    switch: int


@dataclass(frozen=True)
class PortCounts:
    switch: int
    sent_bytes: Mapping[int, int]
    tallies: Mapping[int, PortTally] = field(default_factory=dict)


@dataclass(frozen=True)
class GroupCounts:
    switch: int
    group_bytes: Mapping[int, int]
    flood_bucket_bytes: Sequence[int] = ()
    listed: Collection[int] = ()  # every group, also those whose counters are unavailable


@dataclass(frozen=True)
class Census:
    switch: int
    flows: int  # ours, but for those that expire by themselves


@dataclass(frozen=True)
class TablesRead:
    switch: int
    rules: Sequence[Rule]


@dataclass(frozen=True)
class Trouble:
    """A fault outside the controller's own sight. Without a text, it has ended."""

    code: str
    subject: Hashable
    text: str = ""
    seconds: float = 0.0


@dataclass(frozen=True)
class FlowCounts:
    switch: int
    flow_bytes: Mapping[FlowKey, int]


@dataclass(frozen=True)
class Planned:
    """The result of a job, or why there is none."""

    job: int
    solutions: Sequence["LanePlan"]
    error: str = ""


@dataclass(frozen=True)
class Elected:
    generation: int  # higher than that of any earlier leader


@dataclass(frozen=True)
class Deposed:
    """Another controller leads, or may."""

    leader: str = ""
    generation: int | None = None  # the leader's


@dataclass(frozen=True)
class Succession:
    """Who would lead if the leader died, and what stands in the way of a whole takeover."""

    heir: str = ""
    obstacle: str = ""


@dataclass(frozen=True)
class Reloaded:
    config: Config | None
    error: str = ""


SwitchEvent = (
    SwitchDown
    | PortChanged
    | PacketIn
    | Applied
    | Ponged
    | TableRefused
    | PortCounts
    | GroupCounts
    | FlowCounts
    | Census
    | TablesRead
)
Event = SwitchUp | SwitchEvent | Planned | Reloaded | Trouble | Elected | Deposed | Succession


@dataclass(frozen=True)
class Apply:
    """Send these changes in order, then a barrier; answer with Applied."""

    switch: int
    changes: Sequence[Change]


@dataclass(frozen=True)
class SendFrame:
    switch: int
    port: int
    frame: bytes
    in_port: int = CONTROLLER_PORT


@dataclass(frozen=True)
class Ping:
    """A barrier after the frames sent so far; answer with Ponged."""

    switch: int


@dataclass(frozen=True)
class Mute:
    """Install a rule that the switch removes by itself."""

    switch: int
    rule: Flow
    seconds: int


@dataclass(frozen=True)
class AskCounts:
    """Answer with PortCounts, GroupCounts and FlowCounts, as far as they are asked for."""

    switch: int
    ports: bool = True
    flows: Sequence[FlowKey] = ()  # with all that are more specific, at any priority
    groups: bool = True
    channels: bool = False  # the flows by which they enter


@dataclass(frozen=True)
class AskCensus:
    switch: int


@dataclass(frozen=True)
class ReadTables:
    switch: int


@dataclass(frozen=True)
class Greet:
    """Tell the switch again which messages to send unasked."""

    switch: int


@dataclass(frozen=True)
class StartOver:
    """Answer with a SwitchUp for every connected switch. With a generation, become its master."""

    generation: int | None = None


@dataclass(frozen=True)
class StandBy:
    """Keep the connections open, and neither read nor write."""

    generation: int | None = None  # the leader's


@dataclass(frozen=True)
class Disconnect:
    switch: int


@dataclass(frozen=True)
class Job:
    """Call `solve` away from the event loop; answer with Planned. It replaces its queue's last."""

    number: int
    queue: str
    solver: Callable[..., "LanePlan | Sequence[LanePlan]"]
    arguments: tuple[object, ...]

    def solve(self) -> Planned:
        found = self.solver(*self.arguments)
        return Planned(self.number, found if isinstance(found, Sequence) else [found])

    def failed(self, cause: str) -> Planned:
        return Planned(self.number, (), cause)


@dataclass(frozen=True)
class Log:
    level: str  # "debug", "info", "warning" or "error"
    text: str


SwitchEffect = (
    Apply | SendFrame | Ping | Mute | AskCounts | AskCensus | ReadTables | Greet | Disconnect
)
Effect = SwitchEffect | Job | StartOver | StandBy | Log
