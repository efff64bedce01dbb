"""REPETITA's .graph files: a table of nodes, then one of arcs between their positions."""

from typing import NamedTuple

from brp_ryu.formats.capacity import parse_unit
from brp_ryu.formats.topology.listing import Entries, Listing, reporting
from brp_ryu.formats.topology.tables.rows import WHITESPACE, Row, split_rows
from brp_ryu.formats.topology.tables.table import collect_rows


class _Section(NamedTuple):
    columns: list[str]
    rows: list[Row]


def read_repetita(text: str, listing: Listing) -> None:
    lines = text.split("\n")
    rows = collect_rows(split_rows(lines, WHITESPACE, listing), len(lines), listing)
    starts = [index for index, row in enumerate(rows) if row.cells[0] == "EDGES"]
    if not starts or rows[0].cells[0] != "NODES":
        raise listing.error("", "a REPETITA file needs a NODES and then an EDGES section")
    nodes = _section(rows[: starts[0]], {"label"}, listing)
    arcs = _section(rows[starts[0] :], {"src", "dest"}, listing)
    listing.entries = Entries.DIRECTIONS
    listing.field_noun = "column"
    listing.format_unit = parse_unit("kbit/s")
    for position, (line, cells) in enumerate(nodes.rows):
        listing.add_switch(str(position), f":{line}", cells[0])
    for line, cells in reporting(arcs.rows, lambda share: listing.progress((1 + share) / 2)):
        if len(cells) != len(arcs.columns):
            raise listing.error(f":{line}", f"{len(cells)} columns, not {len(arcs.columns)}")
        fields = dict(zip(arcs.columns, cells, strict=True))
        a, b = fields.pop("src"), fields.pop("dest")
        listing.add_link(a, b, f":{line}", listing.capacity_among(fields, "bw"))
    listing.require_declared_ends()


def _section(rows: list[Row], required: set[str], listing: Listing) -> _Section:
    """`rows` start with the section's name and size, and then its columns' names."""
    line, (name, *size) = rows[0]
    if len(rows) < 2 or not required <= set(rows[1].cells):
        cause = f"{name} must be followed by a header with {' and '.join(sorted(required))}"
        raise listing.error(f":{line}", cause)
    found = len(rows) - 2
    if size and size != [str(found)]:
        raise listing.error(f":{line}", f"{name} counts {' '.join(size)}, but {found} follow")
    return _Section(rows[1].cells, rows[2:])
