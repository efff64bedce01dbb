"""Which row of a table, if any, names its columns."""

import re
from typing import NamedTuple

from brp_ryu.formats.topology.capacity_fields import capacity_field, is_rate_unit, squashed
from brp_ryu.formats.topology.choices import NO_CAPACITY, Choices
from brp_ryu.formats.topology.end_names import EndColumns, could_be_switches, find_ends
from brp_ryu.formats.topology.tables.rows import WHITESPACE, Row, is_quantity, looks_like_link

_MAX_COLUMNS = 500
# Besides the names of capacities, these show that a row is a header.
_COLUMN_WORDS = re.compile(
    r"(link)?(cost|delay|latency|length|dist|distance|metric|loss|type|label|status)"
    r"(ms|us|km|m)?"
)

# What stands in a column of numbers where there is none, and so is no column's name.
_FAILED_NUMBER = re.compile(r"(?i)^(n/?a|nan|-?inf(inity)?|none|null|tbd|unknown|\W+|#.+)$|\s\d+$")


class Header(NamedTuple):
    """`ends` is None if no names say which columns hold the ends."""

    row: Row
    ends: EndColumns | None


def find_header(sample: list[Row], delimiter: str, choices: Choices) -> Header | None:
    """The first row that names both ends, and is not a link between switches with such names."""
    for index, row in enumerate(sample):
        if len(row.cells) > _MAX_COLUMNS:
            continue
        cells = _with_units_joined(row.cells) if delimiter == WHITESPACE else row.cells
        if choices.ends and not all(map(str.isdecimal, choices.ends)):
            if ends := _chosen_ends(cells, choices.ends):
                return Header(Row(row.line, cells), ends)
            continue
        ends = find_ends(tuple(cells))
        above, below = sample[:index], sample[index + 1 :]
        if ends is None or (delimiter == WHITESPACE and _is_sentence(cells, ends, below)):
            continue
        if _has_column_names(cells, ends, choices) or _stands_apart(cells, ends, above, below):
            return Header(Row(row.line, cells), ends)
    return None


def find_unknown_header(sample: list[Row], delimiter: str, choices: Choices) -> Header | None:
    """A row that must be a header, although no names of ends are known in it."""
    for index, row in enumerate(sample):
        if looks_like_link(row.cells):
            return None
        if not 2 <= len(row.cells) <= _MAX_COLUMNS or any(map(is_quantity, row.cells)):
            continue
        cells = _with_units_joined(row.cells) if delimiter == WHITESPACE else row.cells
        below = [other.cells for other in sample[index + 1 :]]
        widths = {len(other) for other in below} or {len(cells)}
        # A title is not as wide as the table. But `10 Gbps` may be split, or a capacity left out.
        if len(cells) not in widths and not (len(cells) == 3 and min(widths) > 1):
            continue
        if any(cell in other[:2] for cell in cells[:2] for other in below):
            continue
        if _has_column_names(cells, None, choices) or _is_text_above_numbers(cells, below):
            return Header(Row(row.line, cells), None)
    return None


def add_units(header: Header, below: Row) -> Header | None:
    """The header with the units from the row below it, if that row holds no link."""
    names = header.row.cells
    units = [cell.strip("()[]-–") for cell in below.cells]
    if header.ends is None or len(units) > len(names) or any(map(is_quantity, units)):
        return None
    units += [""] * (len(names) - len(units))
    if any(units[column] for column in header.ends.switches):
        return None
    cells = [
        f"{name} ({unit})" if unit and not _has_unit(name) else name
        for name, unit in zip(names, units, strict=True)
    ]
    return header._replace(row=Row(header.row.line, cells))


def names_a_measure(cell: str) -> bool:
    return bool(capacity_field(cell) or _COLUMN_WORDS.fullmatch(squashed(cell)))


def column_called(wanted: str, names: list[str]) -> int | None:
    """The position of the column with this name or number."""
    if wanted.isdecimal():
        return int(wanted) - 1 if len(wanted) < 4 and int(wanted) > 0 else None
    if wanted in names:
        return names.index(wanted)
    keys = [squashed(name) for name in names]
    return keys.index(squashed(wanted)) if squashed(wanted) in keys else None


def _has_unit(name: str) -> bool:
    field = capacity_field(name)
    return bool(field and field.unit)


def _chosen_ends(cells: list[str], wanted: tuple[str, str]) -> EndColumns | None:
    a, b = (column_called(name, cells) for name in wanted)
    return None if a is None or b is None else EndColumns((a, b))


def _with_units_joined(words: list[str]) -> list[str]:
    cells: list[str] = []
    for word in words:
        if cells and word.startswith(("(", "[")):
            cells[-1] += " " + word
        else:
            cells.append(word)
    return cells


def _is_sentence(cells: list[str], ends: EndColumns, below: list[Row]) -> bool:
    """A title such as "Links from north to south" has both words too."""
    if ends.switches == (0, 1):
        return False
    return not below or any(len(row.cells) != len(cells) for row in below[:3])


def _has_column_names(cells: list[str], ends: EndColumns | None, choices: Choices) -> bool:
    others = [cell for column, cell in enumerate(cells) if not ends or column not in ends.switches]
    if any(map(is_quantity, cells)):
        others = [cell for cell in others if not is_rate_unit(cell)]  # as in `a b 10 Gbps`
    wanted = choices.capacity
    if wanted and wanted != NO_CAPACITY and not wanted.isdecimal() and wanted in others:
        return True
    if ends is None:
        # Switches may be called anything, so only a capacity after the first two columns counts.
        return any(map(capacity_field, cells[2:]))
    return any(map(names_a_measure, others))


def _stands_apart(cells: list[str], ends: EndColumns, above: list[Row], below: list[Row]) -> bool:
    """Whether a row with only the names of the ends to show for it differs from the links."""
    if any(map(is_quantity, cells)):
        return False
    names = [cells[column] for column in ends.switches]
    if could_be_switches(names) and _switches(above, ends) & _switches(below, ends):
        return False  # The links began above it.
    if _is_text_above_numbers(cells, [row.cells for row in below]):
        return True
    switches = _switches([row for row in above + below if row.cells != cells], ends)
    if switches.intersection(names):
        return False
    if ends.ports or not could_be_switches(names):
        return True
    if min(map(len, names)) == 1 or (below and not switches):
        return False
    # `node1,node2` above `node3,node4` is the first link.
    return not {_stem(name) for name in names} & {_stem(switch) for switch in switches}


def _switches(rows: list[Row], ends: EndColumns) -> set[str]:
    return {cells[column] for _, cells in rows for column in ends.switches if column < len(cells)}


def _stem(name: str) -> str:
    return name.rstrip("0123456789") if name[-1:].isdecimal() else name[:-1]


def _is_text_above_numbers(cells: list[str], below: list[list[str]]) -> bool:
    for column, cell in enumerate(cells):
        values = [other[column] for other in below if column < len(other) and other[column]]
        if cell and not _FAILED_NUMBER.search(cell) and values and all(map(is_quantity, values)):
            return True
    return False
