"""The network at one moment, as immutable values."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum
from typing import NamedTuple

from brp_ryu.control.sensing.capacities import LinkCapacity
from brp_ryu.control.sensing.fallbacks import Fallback, Scope
from brp_ryu.control.sensing.topology import Topology
from brp_ryu.model.config import Config
from brp_ryu.model.links import End, Link, PortInfo, PortRole, Ports


class PortView(NamedTuple):
    info: PortInfo
    role: PortRole


class SwitchView(NamedTuple):
    name: str
    ports: Mapping[int, PortView]


class LinkState(str, Enum):
    UP = "up"
    DAMPED = "damped"
    DOWN = "down"


class LinkView(NamedTuple):
    state: LinkState
    capacity: LinkCapacity | None = None
    cause: str = ""  # of its being down


@dataclass(frozen=True)
class Wiring:
    """Switches, ports and links. `topology` and the port lists hold only what may be used."""

    switches: Mapping[int, SwitchView] = field(default_factory=dict)
    missing: frozenset[int] = frozenset()  # switches that were connected and are not
    links: Mapping[Link, LinkView] = field(default_factory=dict)
    topology: Topology = field(default_factory=Topology)
    host_ports: Mapping[int, Ports] = field(default_factory=dict)
    link_ports: Mapping[int, Ports] = field(default_factory=dict)
    deciding: bool = False  # some port is still in its first hold-down

    def is_host_port(self, end: End) -> bool:
        return end.port in self.host_ports.get(end.switch, ())


@dataclass(frozen=True)
class Snapshot:
    """All that planning and reports may know of the network.

    Nothing in it is ever changed. A part that is as it was is the same object as in the snapshot
    before, so `is` tells a reader what it must look at again.
    """

    version: int = 0
    config: Config = field(default_factory=Config)
    wiring: Wiring = field(default_factory=Wiring)
    fallbacks: Mapping[tuple[int, Scope], Fallback] = field(default_factory=dict)
    hosts: Mapping[int, End] = field(default_factory=dict)  # by MAC address
    stream_roots: tuple[int, ...] = ()  # where streams start, the configured ones first

    def limited(self, scope: Scope) -> set[int]:
        """The switches for whose sake something is given up."""
        return {switch for switch, its_scope in self.fallbacks if its_scope is scope}
