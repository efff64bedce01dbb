"""Describes the emulated network for a graph, apart from starting it."""

from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import networkx as nx

from brp_ryu.errors import BrpError

MAX_SWITCHES = 250


class Plug(NamedTuple):
    switch: int  # datapath id
    port: int

    @property
    def interface(self) -> str:
        return f"s{self.switch}-eth{self.port}"

    def __str__(self) -> str:
        return f"{self.switch}:{self.port}"


class Cable(NamedTuple):
    a: Plug
    b: Plug
    capacity: float


class Host(NamedTuple):
    name: str
    switch: Hashable  # as the graph names it
    plug: Plug
    address: str


class Layout:
    """Switch `sN` has datapath id N. Its first host is `hN`, on port 1; more are `hNx2`, ..."""

    def __init__(self, graph: nx.Graph, hosts: Mapping[Hashable, int] | None = None) -> None:
        if len(graph) > MAX_SWITCHES:
            raise BrpError(f"the lab holds {MAX_SWITCHES} switches at most, not {len(graph)}")
        names = list(graph)
        # A file that already numbers its switches keeps the numbers.
        if {str(name).lstrip("s") for name in names} == {str(n + 1) for n in range(len(names))}:
            names.sort(key=lambda name: int(str(name).lstrip("s")))
        self.ids: dict[Hashable, int] = {name: number for number, name in enumerate(names, 1)}
        self._last_port = dict.fromkeys(names, 0)
        self.hosts: list[Host] = []
        for name, number in self.ids.items():
            for nth in range(1, (hosts or {}).get(name, 1) + 1):
                label = f"h{number}" if nth == 1 else f"h{number}x{nth}"
                self.hosts.append(Host(label, name, self.plug(name), f"10.0.{nth - 1}.{number}"))
        self.cables = [
            Cable(self.plug(a), self.plug(b), float(capacity))
            for a, b, capacity in graph.edges(data="capacity")
        ]

    def plug(self, switch: Hashable) -> Plug:
        """The switch's next free port."""
        self._last_port[switch] += 1
        return Plug(self.ids[switch], self._last_port[switch])

    def host(self, name: Hashable) -> Host:
        """A switch's first host, or a host by its own name."""
        by_switch = (host for host in self.hosts if host.switch == name)
        return next(by_switch, None) or {host.name: host for host in self.hosts}[str(name)]

    def between(self, a: Hashable, b: Hashable) -> list[tuple[Plug, Plug]]:
        """The cables between two switches, `a`'s end first."""
        ends = (pair for one, other, _ in self.cables for pair in ((one, other), (other, one)))
        return [(x, y) for x, y in ends if (x.switch, y.switch) == (self.ids[a], self.ids[b])]

    def config(self) -> dict[str, Any]:
        """What the controller must be told: a veth reports 10 Gbit/s whatever its shaping."""
        links = [{"between": [str(a), str(b)], "capacity": rate} for a, b, rate in self.cables]
        return {"links": links}
