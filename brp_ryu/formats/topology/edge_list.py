"""Tables with one link to a row: CSV, TSV and whitespace-separated lists."""

import ast
import csv
import re
import shlex
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from brp_ryu.errors import BrpError
from brp_ryu.formats.topology.listing import CAPACITY_NAMES, Listing, capacity_field
from brp_ryu.formats.topology.separators import Separators

_WHITESPACE = " "
_DELIMITERS = ("\t", ";", "|", ",", _WHITESPACE)
_SAMPLE_ROWS = 50
_END_NAMES = (
    ("source", "target"),
    ("source", "destination"),
    ("src", "dst"),
    ("src", "dest"),
    ("from", "to"),
    ("node1", "node2"),
    ("nodea", "nodeb"),
    ("switch1", "switch2"),
    ("switcha", "switchb"),
)
_HEADER_WORDS = {"source", "target", *CAPACITY_NAMES}
_NUMBER_START = re.compile(r"[+-]?[.,]?\d|\{")


class _Row(NamedTuple):
    line: int
    cells: list[str]


class _Layout(NamedTuple):
    """Which columns hold what. Without a header, `header` has line 0 and no cells."""

    delimiter: str
    header: _Row
    ends: tuple[int, int] = (0, 1)
    capacity_column: int | None = 2
    capacity_name: str = "capacity"


def read_edge_list(text: str, listing: Listing) -> None:
    lines = text.split("\n")
    layout = _find_layout(lines, listing)
    column = layout.capacity_column
    separators = Separators(layout.delimiter)
    rows = []
    for row in _link_rows(lines, layout, listing):
        rows.append(row)
        if column is not None:
            separators.observe(row.cells[column])
    for line, cells in rows:
        place = f":{line}"
        attributes: dict[str, object] = {}
        try:
            if column is not None and cells[column].startswith("{"):
                attributes = _python_attributes(cells[column])
            elif column is not None:
                attributes = {layout.capacity_name: separators.normalise(cells[column])}
        except BrpError as error:
            raise listing.error(place, str(error)) from None
        listing.add_link(cells[layout.ends[0]], cells[layout.ends[1]], place, attributes)
    if separators.guess:
        listing.warnings.append(f"{listing.source}: {separators.guess}")


def _link_rows(lines: list[str], layout: _Layout, listing: Listing) -> Iterator[_Row]:
    """The rows below the header, each with a cell for every column."""
    header = layout.header.cells
    width = len(header) or 3
    started = bool(header)
    for line, cells in _rows(lines, layout.delimiter, layout.header.line, listing):
        if cells == header or (not started and len(cells) == 1):
            continue  # A title, or the header again where two files were joined.
        if not started and _looks_like_header(cells):
            raise listing.error(f":{line}", "the header needs both a source and a target column")
        started = True
        if len(cells) > width and layout.delimiter == _WHITESPACE and layout.capacity_column == 2:
            cells[2 : len(cells) - width + 3] = [" ".join(cells[2 : len(cells) - width + 3])]
        if len(cells) > width:
            advice = "check its commas" if header else "add the header source,target,capacity"
            raise listing.error(f":{line}", f"{len(cells)} columns, not {width}; {advice}")
        cells += [""] * (width - len(cells))
        if not all(cells[end] for end in layout.ends):
            found = lines[line - 1].strip()[:60]
            raise listing.error(f":{line}", f"a link needs a switch at each end, but has {found!r}")
        yield _Row(line, cells)


def _rows(lines: list[str], delimiter: str, start: int, listing: Listing) -> Iterator[_Row]:
    """Trimmed rows after line `start`, without comments, blank rows and trailing empty cells."""
    wanted = ("\n" if line.lstrip().startswith("#") else line + "\n" for line in lines[start:])
    reader: Iterator[list[str]]
    if delimiter == _WHITESPACE:
        reader = map(_split_words, wanted)
    else:
        reader = csv.reader(wanted, delimiter=delimiter, skipinitialspace=True)
    line = start
    try:
        for count, raw in enumerate(reader, start=1):
            first, line = line + 1, start + getattr(reader, "line_num", count)
            cells = [cell.strip() for cell in raw]
            while cells and not cells[-1]:
                cells.pop()
            if line == len(lines) and first < line and raw[-1].endswith("\n"):
                raise listing.error(f":{first}", "a quotation mark is never closed")
            if cells:
                yield _Row(first, cells)
    except csv.Error as error:
        raise listing.error(f":{line + 1}", f"{error}; is a quotation mark left open?") from None


def _split_words(line: str) -> list[str]:
    if '"' in line and "{" not in line:
        lexer = shlex.shlex(line, posix=True)
        lexer.whitespace_split, lexer.quotes, lexer.escape, lexer.commenters = True, '"', "", ""
        try:
            return list(lexer)
        except ValueError:
            pass  # A lone quotation mark is part of a name.
    return line.partition(" #")[0].split()


def _find_layout(lines: list[str], listing: Listing) -> _Layout:
    samples = {delimiter: _sample(lines, delimiter, listing) for delimiter in _DELIMITERS}
    # A header that names both ends is the surest sign, so a title cannot pass for it.
    for named_ends in (True, False):
        for delimiter, rows in samples.items():
            for row in rows:
                if layout := _read_header(row, delimiter, named_ends, listing):
                    return layout

    def plausibility(delimiter: str) -> tuple[int, int]:
        rows = samples[delimiter]
        return sum(_looks_like_link(row.cells) for row in rows), sum(
            len(row.cells) == 2 or (len(row.cells) > 2 and delimiter != _WHITESPACE) for row in rows
        )

    return _Layout(max(_DELIMITERS, key=plausibility), _Row(0, []))


def _sample(lines: list[str], delimiter: str, listing: Listing) -> list[_Row]:
    rows = []
    try:
        for row in islice(_rows(lines, delimiter, 0, listing), _SAMPLE_ROWS):
            rows.append(row)
    except BrpError:
        pass  # Reported when the file is read in earnest, if this delimiter is the one.
    return rows


def _looks_like_link(cells: list[str]) -> bool:
    return len(cells) >= 3 and bool(_NUMBER_START.match(cells[2]))


def _looks_like_header(cells: list[str]) -> bool:
    return not _looks_like_link(cells) and any(cell.lower() in _HEADER_WORDS for cell in cells)


def _read_header(row: _Row, delimiter: str, named_ends: bool, listing: Listing) -> _Layout | None:
    cells = row.cells
    if delimiter == _WHITESPACE and len(cells) > 1 and cells[-1][:1] in "([":
        cells = [*cells[:-2], " ".join(cells[-2:])]
    keys = [re.sub(r"[\W_]", "", cell.lower()) for cell in cells]
    pairs = [(keys.index(a), keys.index(b)) for a, b in _END_NAMES if a in keys and b in keys]
    if named_ends and (not pairs or (delimiter == _WHITESPACE and pairs[0] != (0, 1))):
        return None
    try:
        fields = sorted(
            (found.rank, column)
            for column, cell in enumerate(cells)
            if (found := capacity_field(cell))
        )
    except BrpError as error:
        raise listing.error(f":{row.line}", str(error)) from None
    if not named_ends:
        if len(cells) != 3 or [column for _, column in fields] != [2]:
            return None
        pairs = [(0, 1)]
    if not fields:
        return _Layout(delimiter, _Row(row.line, cells), pairs[0], None)
    if len(fields) > 1 and fields[0][0] == fields[1][0]:
        both = " and ".join(repr(cells[column]) for _, column in fields[:2])
        raise listing.error(f":{row.line}", f"two capacity columns, {both}; keep one")
    column = fields[0][1]
    return _Layout(delimiter, _Row(row.line, cells), pairs[0], column, cells[column])


def _python_attributes(text: str) -> dict[str, object]:
    """The dict that `networkx.write_edgelist` puts after each link."""
    try:
        attributes = ast.literal_eval(text) if len(text) < 10_000 else None
    except (SyntaxError, ValueError, TypeError, RecursionError, MemoryError):
        attributes = None
    if not isinstance(attributes, dict):
        raise BrpError(f"cannot read the attributes {text[:60]!r}")
    return {str(name): value for name, value in attributes.items()}
