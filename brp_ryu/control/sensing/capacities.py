"""How fast each link is, and who says so."""

from typing import NamedTuple

from brp_ryu.model.config import Config, LinkConfig, Side
from brp_ryu.model.links import Link

ASSUMED_CAPACITY = 1000.0


class LinkCapacity(NamedTuple):
    rate: float
    source: str  # "config", "default_capacity", "port speed" or "assumed"


class Capacities:
    """Looks links up in one config."""

    def __init__(self, config: Config) -> None:
        self.config = config
        self._listed = {frozenset(link.sides): link for link in config.links}

    def entries(self, link: Link) -> list[LinkConfig]:
        """The config's entries that fit a link, the most specific first."""
        if not self._listed:
            return []
        a, b = link
        any_a, any_b = (a.switch, None), (b.switch, None)
        names: list[tuple[Side, Side]] = [(a, b), (a, any_b), (any_a, b), (any_a, any_b)]
        return [self._listed[key] for key in map(frozenset, names) if key in self._listed]

    def of(self, link: Link, *port_speeds: float) -> LinkCapacity:
        if entries := self.entries(link):
            return LinkCapacity(entries[0].capacity, "config")
        if self.config.default_capacity is not None:
            return LinkCapacity(self.config.default_capacity, "default_capacity")
        if speeds := [speed for speed in port_speeds if speed]:
            return LinkCapacity(min(speeds), "port speed")
        return LinkCapacity(ASSUMED_CAPACITY, "assumed")
