"""The usable network, with capacities, and the graph searches done on it."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from functools import cached_property

from networkx.utils import UnionFind

from brp_ryu.model.links import Arc, Link
from brp_ryu.routing import Edge, minimum_cut_rate


class Part:
    """One connected part of the network. It never changes, so it can keep what it works out."""

    def __init__(
        self,
        switches: frozenset[int],
        capacities: dict[Link, float],
        broadcast_only: frozenset[Link],
    ) -> None:
        self.switches = switches
        self.capacities = capacities
        self.broadcast_only = broadcast_only  # links that unicast must not take
        self._hops: dict[int, dict[int, Arc]] = {}

    def is_like(self, other: "Part") -> bool:
        mine = (self.switches, self.capacities, self.broadcast_only)
        return mine == (other.switches, other.capacities, other.broadcast_only)

    @cached_property
    def edges(self) -> list[Edge]:
        return [Edge(k.a.switch, k.b.switch, rate, k) for k, rate in self.capacities.items()]

    @cached_property
    def exits(self) -> dict[int, list[Arc]]:
        exits: dict[int, list[Arc]] = {switch: [] for switch in self.switches}
        for a, b in self.capacities:
            exits[a.switch].append(Arc(a, b))
            exits[b.switch].append(Arc(b, a))
        return exits

    @cached_property
    def widest_tree(self) -> frozenset[Link]:
        joined = UnionFind()
        tree = []
        for a, b in sorted(self.capacities, key=self.capacities.__getitem__, reverse=True):
            if joined[a.switch] != joined[b.switch]:
                joined.union(a.switch, b.switch)
                tree.append(Link(a, b))
        return frozenset(tree)

    @cached_property
    def single_tree_rate(self) -> float:
        return min((self.capacities[link] for link in self.widest_tree), default=0.0)

    @cached_property
    def minimum_cut(self) -> float:
        return float(minimum_cut_rate(self.edges))

    def hops_toward(self, target: int) -> dict[int, Arc]:
        """Each other switch's first link on a shortest path. Ties are spread by target."""
        if target not in self._hops:
            hops = self._hops[target] = {}
            avoided = self.broadcast_only
            level: Iterable[int] = [target]
            while level:
                choices = defaultdict(list)
                for switch in level:
                    for near, far in self.exits[switch]:
                        is_new = far.switch != target and far.switch not in hops
                        if is_new and not (avoided and Link.between(near, far) in avoided):
                            choices[far.switch].append(Arc(far, near))
                for switch, links in choices.items():
                    hops[switch] = sorted(links)[target % len(links)]
                level = choices
        return self._hops[target]


class Topology:
    """The switches, split into connected parts. It never changes."""

    def __init__(
        self,
        switches: Iterable[int] = (),
        capacities: Mapping[Link, float] | None = None,
        broadcast_only: Collection[Link] = (),
        before: "Topology | None" = None,
    ) -> None:
        """Parts that are the same as in `before` stay the same objects."""
        carrying = {
            link: rate
            for link, rate in sorted((capacities or {}).items())
            if rate > 0 and link.a.switch != link.b.switch
        }
        joined = UnionFind(sorted(switches))
        for a, b in carrying:
            joined.union(a.switch, b.switch)
        links: defaultdict[int, dict[Link, float]] = defaultdict(dict)
        for link, rate in carrying.items():
            links[joined[link.a.switch]][link] = rate
        self.parts: list[Part] = []
        self.part_of: dict[int, Part] = {}
        for members in sorted(joined.to_sets(), key=min):
            first = min(members)
            own = links[joined[first]]
            part = Part(frozenset(members), own, frozenset(k for k in broadcast_only if k in own))
            old = before.part_of.get(first) if before else None
            if old and old.is_like(part):
                part = old
            self.parts.append(part)
            self.part_of.update(dict.fromkeys(members, part))
        self.largest = max(self.parts, key=lambda part: len(part.switches), default=None)
