"""Tables with one link to a row."""

import ast
import re
from collections.abc import Iterator

from brp_ryu.errors import BrpError
from brp_ryu.formats.topology.capacity_fields import flattened, is_rate_unit
from brp_ryu.formats.topology.listing import Listing, WrittenCapacity, reporting
from brp_ryu.formats.topology.tables.layout import Layout
from brp_ryu.formats.topology.tables.rows import BROKEN_CELLS, SAMPLE_ROWS, WHITESPACE, Row, trimmed
from brp_ryu.formats.topology.tables.separators import Separators
from brp_ryu.text import shortened

_MAX_ATTRIBUTES_LENGTH = 10_000
_SHORT_UNIT = re.compile(r"[kKMGT](?:b|bE|E)?")
_NO_NAME = frozenset(("", *BROKEN_CELLS))


def read_edge_list(rows: list[Row], layout: Layout, delimiter: str, listing: Listing) -> None:
    """Add the links in `rows`, which hold neither titles nor the header."""
    rows = list(_complete_rows(rows, layout, delimiter, listing))
    used = {*layout.ends.switches, *(layout.ends.ports or ())}
    for _, cells in rows[:SAMPLE_ROWS]:
        named = enumerate(zip(layout.names, cells, strict=False))
        listing.note_numeric_fields(dict(pair for column, pair in named if column not in used))
    capacities = _CapacityColumn(rows, layout, delimiter, listing)
    source, target = layout.ends.switches
    port_columns = layout.ends.ports
    for line, cells in reporting(rows, lambda share: listing.progress((1 + share) / 2)):
        place, ports = f":{line}", None
        if port_columns and cells[port_columns[0]] and cells[port_columns[1]]:
            ports = cells[port_columns[0]], cells[port_columns[1]]
        listing.add_link(cells[source], cells[target], place, capacities.read(cells, place), ports)
    if capacities.separators.guess:
        listing.warn("", capacities.separators.guess)


def _complete_rows(
    rows: list[Row], layout: Layout, delimiter: str, listing: Listing
) -> Iterator[Row]:
    """The rows, each with a cell for every column that is read."""
    source, target = layout.ends.switches
    needed = layout.width or max(source, target, layout.capacity or 0) + 1
    for row in rows:
        line, cells = row
        if cells == layout.names:
            continue  # The header again, where two files were joined.
        if len(cells) > needed and layout.capacity is not None:
            _rejoin_capacity(cells, layout.capacity, layout, delimiter)
        if layout.width and len(cells) > layout.width:
            raise listing.error(f":{line}", _too_many_columns(len(cells), layout, delimiter))
        if len(cells) < needed:
            cells += [""] * (needed - len(cells))
        if cells[source] in _NO_NAME or cells[target] in _NO_NAME:
            found = shortened((delimiter or ",").join(trimmed(cells)))
            raise listing.error(f":{line}", f"a link needs a switch at each end, but has {found!r}")
        yield row


def _rejoin_capacity(cells: list[str], column: int, layout: Layout, delimiter: str) -> None:
    """Mends `10 Gbps` and `{'bw': 4}`, which were split as if they were several columns."""
    following = cells[column + 1]
    if cells[column].startswith("{"):
        cells[column:] = [delimiter.join(cells[column:])]
    elif layout.names and delimiter == WHITESPACE and column == len(layout.names) - 1:
        cells[column:] = [" ".join(cells[column:])]
    elif layout.names and delimiter != WHITESPACE:
        return
    elif is_rate_unit(following) or _SHORT_UNIT.fullmatch(following):
        cells[column : column + 2] = [f"{cells[column]} {following}"]


def _too_many_columns(count: int, layout: Layout, delimiter: str) -> str:
    if layout.names:
        return (
            f"{count} columns, not {layout.width}; the header must name every column, and a "
            f"value that holds {delimiter or ','!r} needs quotation marks"
        )
    return (
        f"{count} columns, and nothing says which holds what; add a header that names all {count} "
        "columns, with source, target and capacity among them, or give their numbers, as in "
        f"--ends 1,2 --capacity {count}"
    )


class _CapacityColumn:
    """Reads the capacity of each row. Equal cells are worked out once."""

    def __init__(self, rows: list[Row], layout: Layout, delimiter: str, listing: Listing) -> None:
        self._layout = layout
        self._listing = listing
        self._known: dict[tuple[str, str], WrittenCapacity | None] = {}
        self.separators = Separators(delimiter)
        if layout.capacity is not None:
            for cell in {row.cells[layout.capacity] for row in rows}:
                self.separators.observe(cell)

    def read(self, cells: list[str], place: str) -> WrittenCapacity | None:
        layout = self._layout
        if layout.capacity is None:
            return None
        key = cells[layout.capacity], "" if layout.unit is None else cells[layout.unit]
        if key not in self._known:
            try:
                self._known[key] = self._written(*key)
            except BrpError as error:
                raise self._listing.error(place, str(error)) from None
        return self._known[key]

    def _written(self, cell: str, unit: str) -> WrittenCapacity | None:
        field = self._layout.field
        if cell.startswith("{"):
            self._listing.field_noun = "attribute"
            return self._listing.capacity_among(_python_attributes(cell))
        if not cell or field is None:
            return None
        wanted = self._listing.choices.capacity
        if field.unnamed and wanted and not wanted.isdecimal():
            raise BrpError(f"no header names a column {wanted!r}; give its number, from 1")
        return WrittenCapacity(field, self.separators.normalise(cell), unit)


def _python_attributes(text: str) -> dict[str, object]:
    """The dict that `networkx.write_edgelist` puts after each link."""
    try:
        attributes = ast.literal_eval(text) if len(text) < _MAX_ATTRIBUTES_LENGTH else None
    except (SyntaxError, ValueError, TypeError, RecursionError, MemoryError):
        attributes = None
    if not isinstance(attributes, dict):
        raise BrpError(f"cannot read the attributes {shortened(text)!r}")
    return flattened(attributes)
