"""Graphs that many tests use."""

from pathlib import Path

import networkx as nx

from brp_ryu.formats.topology import read_topology

TOP = Path(__file__).parent.parent


def shipped(name):
    return read_topology(TOP / "topologies" / f"{name}.csv").graph


def network(*links):
    """A multigraph from (a, b, capacity) triples."""
    graph = nx.MultiGraph()
    graph.add_weighted_edges_from(links, weight="capacity")
    return graph


def equal_links(graph, capacity=20):
    """The same shape, with switches numbered from 1."""
    numbered = nx.convert_node_labels_to_integers(graph, 1)
    return network(*((a, b, capacity) for a, b in numbered.edges()))


def random_network(rng, switches, extra_links):
    """Connected, with mixed capacities and perhaps parallel links."""
    pairs = [(n, rng.randint(1, n - 1)) for n in range(2, switches + 1)]
    pairs += [rng.sample(range(1, switches + 1), 2) for _ in range(extra_links)]
    return network(*((a, b, rng.choice([10, 20, 25, 40, 100])) for a, b in pairs))
