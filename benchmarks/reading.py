"""Reading speed, as ratios to networkx's own readers on the same files in the same run.

    python benchmarks/reading.py [--links N]

Prints a Markdown table, and exits with status 1 if a target is missed.
"""

import argparse
import gc
import json
import random
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import networkx as nx

from brp_ryu.formats.topology import read_topology


class Format(NamedTuple):
    name: str
    write: Callable[[nx.MultiGraph, Path], object]
    peer: Callable[[Path], nx.Graph]
    # networkx checks nothing in an edge list or JSON, and knows no units or directions.
    target: float


def write_edge_list(graph: nx.MultiGraph, path: Path) -> None:
    nx.write_edgelist(graph, path, delimiter=",", data=["capacity"])


def read_edge_list(path: Path) -> nx.Graph:
    columns = [("capacity", int)]
    return nx.read_edgelist(path, delimiter=",", create_using=nx.MultiGraph, data=columns)


FORMATS = (
    Format("net.csv", write_edge_list, read_edge_list, 2),
    Format("net.graphml", nx.write_graphml, nx.read_graphml, 1),
    Format("net.gml", nx.write_gml, nx.read_gml, 1),
    Format(
        "net.json",
        lambda graph, path: path.write_text(json.dumps(nx.node_link_data(graph))),
        lambda path: nx.node_link_graph(json.loads(path.read_text())),
        3,
    ),
)


def network(links: int) -> nx.MultiGraph:
    """A ring with random chords, four links to a switch."""
    rng, size = random.Random(1), links // 4
    graph = nx.MultiGraph()
    for index in range(links):
        other = (index + 1) % size if index < size else rng.randrange(size)
        graph.add_edge(f"s{index % size}", f"s{other}", capacity=rng.randint(1, 100))
    return graph


def seconds(read: Callable[[], nx.Graph], links: int) -> float:
    """Processor time."""
    gc.collect()
    start = time.process_time()
    graph = read()
    elapsed = time.process_time() - start
    assert graph.number_of_edges() == links
    return elapsed


def ours(path: Path) -> nx.Graph:
    return read_topology(path).graph


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--links", type=int, default=100_000)
    links = parser.parse_args().links
    met = True
    print(f"| {links:,} links | brp | networkx | Ratio | Target |\n|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        for name, write, peer, target in FORMATS:
            path = Path(folder, name)
            write(network(links), path)
            own, other = (seconds(partial(read, path), links) for read in (ours, peer))
            met &= own <= target * other
            print(f"| {name} | {own:.2f} s | {other:.2f} s | {own / other:.2f}× | ≤ {target}× |")
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
