"""The demo's network: finding its file, fitting it to software switches, and showing it."""

import math
from collections.abc import Hashable
from pathlib import Path

import networkx as nx

import brp_ryu
from brp_ryu.cli.demo.narration import say
from brp_ryu.cli.plan_report import describe
from brp_ryu.cli.terminal import table
from brp_ryu.errors import BrpError
from brp_ryu.lab import Lab

# Rate times switches that one software switch forwards with room to spare, in Mbit/s.
FORWARDING_BUDGET = 400
SLOWEST_RATE = 1


def find_topology(name: str) -> Path:
    if Path(name).exists() or Path(name).suffix:
        return Path(name)
    named = named_topologies()
    if name not in named:
        raise BrpError(f"{name}: no such file; give a topology file or one of {', '.join(named)}")
    return named[name]


def named_topologies() -> dict[str, Path]:
    """A wheel carries them inside the package, and a checkout beside it."""
    package = Path(brp_ryu.__file__).parent
    folder = package / "topologies"
    if not folder.is_dir():
        folder = package.parent / "topologies"
    return {path.stem: path for path in sorted(folder.glob("*.csv"))}


def fit_to_emulation(graph: nx.MultiGraph, rate: float) -> None:
    fastest = FORWARDING_BUDGET / len(graph)
    if SLOWEST_RATE <= rate <= fastest:
        return
    exact = fastest / rate
    step = 10.0 ** math.floor(math.log10(exact))
    factor = step * max(digit for digit in (1, 2, 5) if digit * step <= exact)
    for _, _, link in graph.edges(data=True):
        link["capacity"] = float(f"{float(link['capacity']) * factor:.12g}")
    say(f"Every capacity is multiplied by {factor:g}, to suit what software switches forward.")


def show_network(lab: Lab, root: Hashable, mode: str) -> None:
    names = {str(number): name for name, number in lab.layout.ids.items()}
    found = nx.MultiGraph()
    found.add_nodes_from(names.values())
    rows = []
    for link in lab.status()["links"]:
        a, b = (names[end["switch"]] for end in link["ends"])
        found.add_edge(a, b, capacity=link["capacity"])
        rows.append([f"{a} - {b}", link["id"].replace("-", " - "), f"{link['capacity']:g}"])
    say(f"\nLLDP found {len(found)} switches and {len(rows)} links:")
    say(table(["Link", "Ports", "Mbit/s"], rows))
    say(f"\n{describe(found, brp_ryu.plan(found, root, mode))}")
