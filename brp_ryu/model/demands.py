"""What the network is asked to carry."""

from typing import NamedTuple

from brp_ryu.model.links import End


class DemandKey(NamedTuple):
    """Names a demand for as long as it lasts, while its receivers come and go."""

    source: int
    stream: str | None = None  # None: the broadcasts of the source switch's hosts


class Demand(NamedTuple):
    """Traffic from one switch to others."""

    key: DemandKey
    receivers: frozenset[int] | None = None  # None: every switch that the source can reach
    urgent: bool = False  # it is given tags, and repaired, before the others
    weight: float = 0.0  # its claim on shared links; 0 while nobody is sending


class SenderKey(NamedTuple):
    """The senders of one stream behind one port. They all get the same rate."""

    stream: str
    at: End

    @property
    def demand(self) -> DemandKey:
        return DemandKey(self.at.switch, self.stream)
