"""The options of every command that takes a topology file."""

import argparse
import difflib
import os
import sys
import unicodedata

import networkx as nx

from brp_ryu.errors import BrpError
from brp_ryu.formats.capacity import parse_capacity
from brp_ryu.formats.topology import read_topology
from brp_ryu.routing import MODES
from brp_ryu.text import list_some, printable


class _ChooseMode(argparse.Action):
    def __call__(
        self, parser: object, args: argparse.Namespace, mode: object, _: object = None
    ) -> None:  # type: ignore[override]
        args.mode, args.mode_chosen = mode, True


def add_topology_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--root", metavar="NAME", help="the switch that sends (default: the best)")
    parser.add_argument(
        "--mode",
        choices=MODES,
        default="acyclic",
        action=_ChooseMode,
        help="acyclic uses each link one way; duplex uses both and reaches the minimum cut "
        "(default: the file's mode, else acyclic)",
    )
    parser.set_defaults(mode_chosen=False)
    parser.add_argument(
        "--default-capacity", metavar="C", help="for links without one: Mbit/s, or like 2.5G"
    )
    parser.add_argument("--encoding", help="of a file in a legacy code page, such as cp1250")
    parser.add_argument(
        "--mininet", action="store_true", help="RUN the file as a Mininet --custom topology"
    )
    parser.add_argument(
        "--topo", metavar="NAME[,ARG...]", help="with --mininet: which topology, as for mn --topo"
    )


def load_topology(
    path: str | os.PathLike[str], args: argparse.Namespace
) -> tuple[nx.MultiGraph, str | None, list[str]]:
    """The part of the network that a broadcast can reach, the root asked for, and the rest.

    Prints warnings. Where the file sets a mode and the command line does not, sets `args.mode`.
    """
    if args.topo and not args.mininet:
        raise BrpError("--topo runs the file's code, so it needs --mininet too")
    try:
        default = None if args.default_capacity is None else parse_capacity(args.default_capacity)
    except BrpError as error:
        raise BrpError(f"--default-capacity: {error}") from None
    topology = read_topology(path, default, args.topo or args.mininet, args.encoding)
    for warning in topology.warnings:
        _warn(warning)
    if topology.mode and not args.mode_chosen:
        args.mode = topology.mode
    graph = topology.graph
    links = graph.edges(keys=True, data="capacity")
    graph.remove_edges_from([(a, b, key) for a, b, key, rate in links if a == b or not rate])
    root = None if args.root is None else _find_root(graph, args.root, path)
    if root is None:
        part = max(nx.connected_components(graph), key=len)
    else:
        part = nx.node_connected_component(graph, root)
    if len(part) < 2:
        whose = "two switches" if root is None else f"the root {root!r} to another switch"
        raise BrpError(f"{path}: no link with any capacity joins {whose}")
    unreached = [switch for switch in graph if switch not in part]
    if unreached:
        _warn(
            f"{path}: the network is disconnected; planning for {len(part)} of {len(graph)} "
            f"switches, without {list_some(unreached)}"
        )
        graph.remove_nodes_from(unreached)
    return graph, root, unreached


def _warn(message: str) -> None:
    print(f"warning: {printable(message)}", file=sys.stderr)


def _find_root(graph: nx.MultiGraph, name: str, path: object) -> str:
    name = unicodedata.normalize("NFC", name)
    if name in graph:
        return name
    for switch, identifier in graph.nodes(data="id"):
        if identifier == name:
            return str(switch)
    names = list(graph)
    close = [other for other in names if other.lower().partition("#")[0] == name.lower()]
    close = close or difflib.get_close_matches(name, names[:5000])
    advice = f"did you mean {list_some(close)}?" if close else f"there are {list_some(names)}"
    raise BrpError(f"{path}: the root {name!r} is not a switch; {advice}")
