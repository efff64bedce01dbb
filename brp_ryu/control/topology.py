"""A snapshot of the usable network, with capacities, and the graph searches done on it."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import NamedTuple

from networkx.utils import UnionFind

from brp_ryu.dataplane.rules import End, Wire
from brp_ryu.model.config import Config, LinkConfig, Side
from brp_ryu.routing import Edge, minimum_cut_rate

ASSUMED_CAPACITY = 1000.0


class Capacity(NamedTuple):
    rate: float
    source: str  # "config", "default_capacity", "port speed" or "assumed"


class Capacities:
    def __init__(self, config: Config) -> None:
        self._default = config.default_capacity
        self._listed = {frozenset(link.sides): link for link in config.links}

    def entries(self, link: Wire) -> list[LinkConfig]:
        """The config's entries that fit a link, the most specific first."""
        a, b = link
        any_a, any_b = (a.switch, None), (b.switch, None)
        names: list[tuple[Side, Side]] = [(a, b), (a, any_b), (any_a, b), (any_a, any_b)]
        return [self._listed[key] for key in map(frozenset, names) if key in self._listed]

    def of(self, link: Wire, port_speeds: Iterable[float]) -> Capacity:
        if entries := self.entries(link):
            return Capacity(entries[0].capacity, "config")
        if self._default is not None:
            return Capacity(self._default, "default_capacity")
        if speeds := [speed for speed in port_speeds if speed]:
            return Capacity(min(speeds), "port speed")
        return Capacity(ASSUMED_CAPACITY, "assumed")


class Part:
    """One connected part of the network."""

    def __init__(self, switches: frozenset[int], capacities: dict[Wire, float]) -> None:
        self.switches = switches
        self.capacities = capacities
        self._hops: dict[int, dict[int, tuple[End, End]]] = {}

    @cached_property
    def links(self) -> list[Edge]:
        return [Edge(a.switch, b.switch, rate, (a, b)) for (a, b), rate in self.capacities.items()]

    @cached_property
    def exits(self) -> dict[int, list[tuple[End, End]]]:
        exits: dict[int, list[tuple[End, End]]] = {switch: [] for switch in self.switches}
        for a, b in self.capacities:
            exits[a.switch].append((a, b))
            exits[b.switch].append((b, a))
        return exits

    @cached_property
    def widest_tree(self) -> frozenset[Wire]:
        joined = UnionFind()
        tree = []
        for a, b in sorted(self.capacities, key=self.capacities.__getitem__, reverse=True):
            if joined[a.switch] != joined[b.switch]:
                joined.union(a.switch, b.switch)
                tree.append((a, b))
        return frozenset(tree)

    @cached_property
    def single_tree_rate(self) -> float:
        return min((self.capacities[link] for link in self.widest_tree), default=0.0)

    @cached_property
    def minimum_cut(self) -> float:
        return float(minimum_cut_rate(self.links))

    def hops_toward(self, target: int) -> dict[int, tuple[End, End]]:
        """Each other switch's first link on a shortest path. Ties are spread by target."""
        if target not in self._hops:
            hops = self._hops[target] = {}
            level: Iterable[int] = [target]
            while level:
                choices = defaultdict(list)
                for switch in level:
                    for near, far in self.exits[switch]:
                        if far.switch != target and far.switch not in hops:
                            choices[far.switch].append((far, near))
                for switch, links in choices.items():
                    hops[switch] = sorted(links)[target % len(links)]
                level = choices
        return self._hops[target]


class Topology:
    def __init__(
        self,
        switches: Iterable[int] = (),
        capacities: Mapping[Wire, float] | None = None,
        before: "Topology | None" = None,
    ) -> None:
        """Parts that are the same as in `before` stay the same objects."""
        carrying = {
            (a, b): rate
            for (a, b), rate in sorted((capacities or {}).items())
            if rate > 0 and a.switch != b.switch
        }
        joined = UnionFind(sorted(switches))
        for a, b in carrying:
            joined.union(a.switch, b.switch)
        links: defaultdict[int, dict[Wire, float]] = defaultdict(dict)
        for link, rate in carrying.items():
            links[joined[link[0].switch]][link] = rate
        self.parts: list[Part] = []
        self.part_of: dict[int, Part] = {}
        for members in sorted(joined.to_sets(), key=min):
            first = min(members)
            part = Part(frozenset(members), links[joined[first]])
            old = before.part_of.get(first) if before else None
            if old and (old.switches, old.capacities) == (part.switches, part.capacities):
                part = old
            self.parts.append(part)
            self.part_of.update(dict.fromkeys(members, part))
