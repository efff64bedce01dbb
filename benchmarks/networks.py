"""Networks and streams that several benchmarks use."""

import random
from ipaddress import IPv4Address, IPv4Network

import networkx as nx

from brp_ryu.model.config import StreamConfig
from brp_ryu.model.streams import Stream


def torus(rows: int, columns: int, capacity: float = 10) -> nx.MultiGraph:
    graph = nx.convert_node_labels_to_integers(nx.grid_2d_graph(rows, columns, periodic=True), 1)
    nx.set_edge_attributes(graph, capacity, "capacity")
    return nx.MultiGraph(graph)


def square_torus(switches: int) -> nx.MultiGraph:
    """As near to square as that number allows."""
    rows = max(n for n in range(1, int(switches**0.5) + 1) if switches % n == 0)
    return torus(rows, switches // rows)


def mixed_torus(switches: int) -> nx.MultiGraph:
    graph, rng = square_torus(switches), random.Random(1)
    for _, _, link in graph.edges(data=True):
        link["capacity"] = rng.choice([100, 400, 1000])
    return graph


def eight_streams() -> tuple[StreamConfig, ...]:
    return tuple(
        StreamConfig(Stream(f"s{n}", IPv4Address(f"239.{n}.0.1"), IPv4Network(f"239.{n}.16.0/20")))
        for n in range(1, 9)
    )
