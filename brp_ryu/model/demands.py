"""What the network is asked to carry, and the trees that carry it."""

from typing import NamedTuple

from brp_ryu.model.links import Arc, End
from brp_ryu.model.streams import Address, GroupAddress


class Shape(NamedTuple):
    """A tree directed away from its root, and how many of the LANES it carries."""

    lanes: int
    arcs: frozenset[Arc]


class TaggedTree(NamedTuple):
    """A tag names one set of arcs for as long as any switch holds it, so a tree cannot loop."""

    tag: int
    lanes: int
    arcs: frozenset[Arc]

    @property
    def shape(self) -> Shape:
        return Shape(self.lanes, self.arcs)


class DemandKey(NamedTuple):
    """Names a demand for as long as it lasts, while its receivers come and go."""

    source: int
    stream: str | None = None  # None: the broadcasts of the source switch's hosts


class Demand(NamedTuple):
    """Traffic from one switch to others."""

    key: DemandKey
    receivers: frozenset[int]
    weight: float = 0.0  # its claim on shared links; 0 while nobody is sending
    bystanders: frozenset[int] = frozenset()  # receivers that have only routers, and set no rate


class ChannelKey(NamedTuple):
    """What one source sends to one group. A declared one has no source or port until it sends."""

    group: GroupAddress
    switch: int
    port: int | None = None
    source: Address | None = None

    @property
    def at(self) -> End | None:
        """Where its frames come in."""
        return None if self.port is None else End(self.switch, self.port)

    def __str__(self) -> str:
        return f"{self.group} from {self.source or f'switch {self.switch}'}"


class SenderKey(NamedTuple):
    """The senders of one stream behind one port. They all get the same rate."""

    stream: str
    at: End

    @property
    def demand(self) -> DemandKey:
        return DemandKey(self.at.switch, self.stream)
