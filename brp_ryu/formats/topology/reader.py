"""`read_topology`: a topology file of any supported format, as a graph."""

import os
import re
import unicodedata
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import networkx as nx

from brp_ryu.errors import BrpError
from brp_ryu.formats.capacity import Capacity, parse_capacity
from brp_ryu.formats.decoding import read_text
from brp_ryu.formats.topology.edge_list import read_edge_list
from brp_ryu.formats.topology.gml import read_gml
from brp_ryu.formats.topology.graphml import read_graphml
from brp_ryu.formats.topology.listing import Listing
from brp_ryu.formats.topology.mininet_topo import read_mininet
from brp_ryu.formats.topology.node_link import read_node_link
from brp_ryu.formats.topology.yaml_topology import read_yaml

ASSUMED_CAPACITY = 1000

_Reader = Callable[[str, Listing], None]
_READER_BY_SUFFIX: dict[str, _Reader] = {
    ".csv": read_edge_list,
    ".tsv": read_edge_list,
    ".gml": read_gml,
    ".graphml": read_graphml,
    ".json": read_node_link,
    ".yaml": read_yaml,
    ".yml": read_yaml,
}
_READER_BY_CONTENT: tuple[tuple[str, _Reader], ...] = (
    (r"\A\s*<", read_graphml),
    (r"\A\s*[{\[]", read_node_link),
    (r"^[ \t]*graph\s*\[", read_gml),
    (r"^links:", read_yaml),
)


@dataclass(frozen=True)
class TopologyFile:
    """Switches are named by strings, in file order; each link has a "capacity" in Mbit/s.

    A switch whose name comes from a label keeps the file's identifier as "id". `mode` is the
    one that a controller config asks for.
    """

    graph: nx.MultiGraph
    warnings: list[str]
    mode: str | None = None


class _Link(NamedTuple):
    a: str
    b: str
    capacity: Capacity


def read_topology(
    path: str | os.PathLike[str],
    default_capacity: Capacity | str | None = None,
    mininet: bool | str = False,
    encoding: str | None = None,
) -> TopologyFile:
    """Read a topology, choosing the format by the file's suffix or else by its content.

    `default_capacity` is for links that have none. With `mininet` the file is *run* as a
    `mn --custom` file; a string picks the topology, as `mn --topo` does. Raises BrpError.
    """
    listing = Listing(str(path))
    text = read_text(path, encoding=encoding, warn=listing.warnings.append)
    if mininet:
        read_mininet(text, listing, mininet if isinstance(mininet, str) else None)
    else:
        _choose_reader(Path(path), text)(text, listing)
    if not listing.links:
        raise listing.error("", "no links found")
    if default_capacity is not None:
        listing.default_capacity = parse_capacity(default_capacity)
    names = listing.unique_names()
    _warn_of_lookalikes(listing, names)
    links = _complete_links(listing, names)
    if listing.directed:
        links = _pair_directions(links, listing)
    elif _is_mirrored(links):
        listing.warnings.append(
            f"{path}: every link is listed in both directions, and counts as two parallel links; "
            "list each once if that is not meant"
        )
    graph = nx.MultiGraph()
    graph.add_nodes_from((name, {} if key == name else {"id": key}) for key, name in names.items())
    for a, b, capacity in links:
        graph.add_edge(a, b, capacity=capacity)
    return TopologyFile(graph, listing.warnings, listing.mode)


def _choose_reader(path: Path, text: str) -> _Reader:
    suffix = path.suffix.lower()
    if suffix in _READER_BY_SUFFIX:
        return _READER_BY_SUFFIX[suffix]
    if suffix == ".py":
        raise BrpError(f"{path}: reading a Mininet topology runs its code; allow it with --mininet")
    for pattern, reader in _READER_BY_CONTENT:
        if re.search(pattern, text, re.MULTILINE):
            return reader
    return read_edge_list


def _warn_of_lookalikes(listing: Listing, names: dict[str, str]) -> None:
    """Where switches are not declared, a slip in a name makes a new switch and a wrong plan."""
    spellings: dict[str, list[str]] = {}
    for name in names:
        plain = " ".join(unicodedata.normalize("NFKC", name).casefold().split()).rstrip(".,;")
        spellings.setdefault(plain, []).append(name)
    alike = [
        " and ".join(map(repr, group[:3]))
        for group in spellings.values()
        if len(group) > 1 and not all(name in listing.names for name in group)
    ]
    if alike:
        listing.warnings.append(
            f"{listing.source}: these look alike but count as different switches: "
            + "; ".join(alike[:5])
        )


def _complete_links(listing: Listing, names: dict[str, str]) -> list[_Link]:
    listed = list(zip(listing.links, listing.capacities(), strict=True))
    missing = [link for link, capacity in listed if capacity is None]
    default = listing.default_capacity
    if default is None:
        default = ASSUMED_CAPACITY
        if len(missing) == len(listed):
            listing.warnings.append(
                f"{listing.source}: no link has a capacity, so all are taken as {default} Mbit/s; "
                "give them a capacity column or attribute, or use --default-capacity"
            )
        elif missing:
            examples = ", ".join(f"{names[link.a]} - {names[link.b]}" for link in missing[:8])
            raise listing.error(
                missing[0].place,
                f"no capacity for {len(missing)} of {len(listed)} links: {examples}"
                f"{', ...' if len(missing) > 8 else ''}; fill them in or use --default-capacity",
            )
    return [
        _Link(names[link.a], names[link.b], default if capacity is None else capacity)
        for link, capacity in listed
    ]


def _pair_directions(arcs: list[_Link], listing: Listing) -> list[_Link]:
    """In a directed file, an arc and its reverse are the two halves of one link."""
    links: list[_Link] = []
    unpaired: dict[tuple[str, str], list[int]] = {}
    for arc in sorted(arcs, key=lambda arc: arc.capacity):
        if waiting := unpaired.get((arc.b, arc.a)):
            # The half that came first is the slower one, and stands for the link.
            waiting.pop()
        else:
            unpaired.setdefault((arc.a, arc.b), []).append(len(links))
            links.append(arc)
    listing.warnings.append(
        f"{listing.source}: the graph is directed; each arc is read as a two-way link, and two "
        "opposite arcs as one link at the lower capacity"
    )
    return links


def _is_mirrored(links: list[_Link]) -> bool:
    counts = Counter(link for link in links if link.a != link.b)
    return bool(counts) and all(
        counts[_Link(b, a, rate)] == n for (a, b, rate), n in counts.items()
    )
