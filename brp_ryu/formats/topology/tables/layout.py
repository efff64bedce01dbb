"""Which columns of an edge list hold what."""

import re
from typing import NamedTuple

from brp_ryu.errors import BrpError
from brp_ryu.formats.topology.capacity_fields import (
    CapacityField,
    capacity_field,
    capacity_fields,
    chosen_field,
    squashed,
    with_unit_field,
)
from brp_ryu.formats.topology.choices import NO_CAPACITY
from brp_ryu.formats.topology.end_names import ACCEPTED, EndColumns
from brp_ryu.formats.topology.listing import Listing
from brp_ryu.formats.topology.tables.header import Header, column_called
from brp_ryu.text import list_some, shortened

_COORDINATES = re.compile(r"(pos|coord)?[xy](pos|coord)?|lat|latitude|lng|lon|long|longitude")


class Layout(NamedTuple):
    """Columns count from 0. `names` is empty without a header; `width` None allows any width."""

    names: list[str]
    width: int | None
    ends: EndColumns
    capacity: int | None = None
    field: CapacityField | None = None
    unit: int | None = None


def layout_without_header(listing: Listing) -> Layout:
    """Source, target and capacity, unless the user gave other columns' numbers."""
    choices = listing.choices
    ends = _chosen_ends([], "", listing) or EndColumns((0, 1))
    if choices.capacity == NO_CAPACITY:
        return Layout([], None, ends)
    if choices.capacity and choices.capacity.isdecimal():
        column = _chosen_column(choices.capacity, [], "", listing)
        return Layout([], None, ends, column, _unnamed_field(column))
    if ends.switches in ((0, 1), (1, 0)):
        return Layout([], 3, ends, 2, _unnamed_field(2))
    return Layout([], None, ends)


def layout_from_header(header: Header, listing: Listing) -> Layout:
    names, place = header.row.cells, f":{header.row.line}"
    ends = _chosen_ends(names, place, listing) or header.ends or _guess_ends(names, place, listing)
    others = tuple("" if column in ends.switches else name for column, name in enumerate(names))
    wanted = listing.choices.capacity
    if wanted and wanted.isdecimal() and wanted not in names:
        column = _chosen_column(wanted, names, place, listing)
        field = with_unit_field(chosen_field(names[column] or wanted), others)
    elif fields := capacity_fields(others, wanted):
        field = fields[0]
        column = others.index(field.name)
        if len(fields) > 1 and fields[1].rank == field.rank:
            both = f"{field.name!r} and {fields[1].name!r}"
            cause = f"two capacity columns, {both}; choose one with --capacity NAME or NUMBER"
            raise listing.error(place, cause)
    elif wanted in (None, NO_CAPACITY):
        return Layout(names, len(names), ends)
    else:
        raise _no_such_column(str(wanted), names, place, listing)
    if field.problem and not listing.choices.capacity_unit:
        raise listing.error(place, field.problem)
    unit = names.index(field.unit_field) if field.unit_field else None
    return Layout(names, len(names), ends, column, field, unit)


def _unnamed_field(column: int) -> CapacityField:
    return CapacityField(f"unnamed column {column + 1}", unnamed=True)


def _chosen_ends(names: list[str], place: str, listing: Listing) -> EndColumns | None:
    if listing.choices.ends is None:
        return None
    a, b = (_chosen_column(wanted, names, place, listing) for wanted in listing.choices.ends)
    if a == b:
        raise listing.error(place, "--ends needs two different columns")
    return EndColumns((a, b))


def _chosen_column(wanted: str, names: list[str], place: str, listing: Listing) -> int:
    column = column_called(wanted, names)
    if column is None or (names and column >= len(names)):
        raise _no_such_column(wanted, names, place, listing)
    return column


def _no_such_column(wanted: str, names: list[str], place: str, listing: Listing) -> BrpError:
    if not names:
        return listing.error(place, f"no header names a column {wanted!r}; give its number, from 1")
    return listing.error(place, f"no column {wanted!r}; there are {_listed(names)}")


def _listed(names: list[str]) -> str:
    return list_some([shortened(name, 30) for name in names if name], 12)


def _guess_ends(names: list[str], place: str, listing: Listing) -> EndColumns:
    """Only where the header leaves no other two columns."""
    if sum(bool(_COORDINATES.fullmatch(squashed(name))) for name in names[1:]) >= 2:
        raise listing.error(place, "not an edge list: this is a table of nodes and coordinates")
    has_capacity_last = len(names) == 3 and (
        capacity_field(names[2]) or listing.choices.capacity in (names[2], "3")
    )
    if any(map(capacity_field, names[:2])) or not (len(names) == 2 or has_capacity_last):
        raise listing.error(
            place,
            f"the header needs both a source and a target column, but has {_listed(names)}; "
            f"name them with --ends COLUMN,COLUMN, or call them {ACCEPTED}",
        )
    listing.warn(
        place,
        f"this is read as a header, with {names[0]!r} and {names[1]!r} as the links' ends; "
        "confirm it with --ends",
    )
    return EndColumns((0, 1))
