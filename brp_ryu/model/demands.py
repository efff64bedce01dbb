"""What the network is asked to carry."""

from typing import NamedTuple


class DemandKey(NamedTuple):
    """Names a demand for as long as it lasts, while its receivers come and go."""

    source: int
    stream: str | None = None  # None: the broadcasts of the source switch's hosts


class Demand(NamedTuple):
    """Traffic from one switch to others."""

    key: DemandKey
    receivers: frozenset[int] | None = None  # None: every switch that the source can reach
    urgent: bool = False  # it is given tags, and repaired, before the others
