"""What the switches should do, as the planner hands it to the features."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from brp_ryu.model.config import Config
from brp_ryu.model.demands import DemandKey
from brp_ryu.model.links import Arc, End, Link, Ports
from brp_ryu.model.trees import TaggedTree


class SwitchPorts(NamedTuple):
    hosts: Ports = ()
    links: Ports = ()
    bridged: Ports = ()  # those of the links that run through a learning bridge
    sprays: bool = True  # it can rewrite its hosts' sprayed frames


class SpanningTree(NamedTuple):
    """A tree without a root: what comes in by one of its links leaves by the others."""

    tag: int | None = None  # None if it has no links
    links: frozenset[Link] = frozenset()


class HostRoute(NamedTuple):
    places: tuple[End, ...]  # where its frames come in
    hops: Mapping[int, Arc]  # each other switch's first link toward the host
    flooded: bool = False  # it has no routes at all


@dataclass(frozen=True)
class Blueprint:
    """Nothing in it is ever changed, and a part that stays is the same object in the next one."""

    switches: Mapping[int, SwitchPorts] = field(default_factory=dict)
    shared_tree: SpanningTree = field(default_factory=SpanningTree)
    trees: Mapping[DemandKey, tuple[TaggedTree, ...]] = field(default_factory=dict)
    routes: Mapping[int, HostRoute] = field(default_factory=dict)  # by MAC address
    config: Config = field(default_factory=Config)

    def tags(self) -> set[int]:
        tags = {tree.tag for trees in self.trees.values() for tree in trees}
        return tags if self.shared_tree.tag is None else tags | {self.shared_tree.tag}
