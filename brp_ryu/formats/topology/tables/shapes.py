"""Rows without a header that are not links: counts, coordinates and lists of neighbours."""

from brp_ryu.formats.topology.listing import Listing
from brp_ryu.formats.topology.tables.rows import Row, is_number

_OVERRULE = "--format edges reads every row as a link"


def link_rows(titles: list[Row], rows: list[Row], listing: Listing) -> list[Row]:
    """The rows without a leading count line. Raises if they are some other kind of table."""
    if len(rows) < 2:
        return rows
    # A count line with another delimiter, or a count on a line of its own, passed for a title.
    for title in titles[-2:]:
        words = title.cells[0].split()
        if _are_counts(words):
            _refuse_node_table(title, int(words[0]), rows, listing)
    if _is_count_line(rows[0], rows[1:], listing):
        listing.warn(
            f":{rows[0].line}", f"this is read as the count of switches and links; {_OVERRULE}"
        )
        rows = rows[1:]
    place = f":{rows[0].line}"
    if all(row.cells[0].endswith(":") for row in rows):
        cause = "not an edge list: this looks like lists of neighbours, or 'key: value' lines"
        raise listing.error(place, f"{cause}; {_OVERRULE}")
    if _starts_with_coordinates(rows):
        cause = "not an edge list: this looks like a table of nodes and coordinates"
        raise listing.error(place, f"{cause}; {_OVERRULE}")
    if all(
        len(cells) == 2 and is_number(cells[1]) and not is_number(cells[0]) for _, cells in rows
    ):
        listing.warn(
            place,
            "every row is a name and a number, and the numbers are read as switches; "
            "confirm it with --format edges",
        )
    return rows


def _are_counts(cells: list[str]) -> bool:
    return len(cells) <= 3 and all(cell.isdecimal() and len(cell) < 10 for cell in cells)


def _refuse_node_table(count_line: Row, count: int, rows: list[Row], listing: Listing) -> None:
    if 1 < count < len(rows) and _lists_nodes(rows, count):
        raise listing.error(
            f":{count_line.line}",
            "not an edge list: a count line and a table of nodes come first; "
            f"keep only the links, from line {rows[count].line}",
        )


def _is_count_line(first: Row, rest: list[Row], listing: Listing) -> bool:
    if not _are_counts(first.cells):
        return False
    place = f":{first.line}"
    switches, links = int(first.cells[0]), int(first.cells[1])
    is_narrower = all(len(row.cells) > len(first.cells) for row in rest)
    if not is_narrower and len(rest) not in (links, switches + links):
        return False
    if len(rest) == switches + links:
        _refuse_node_table(first, switches, rest, listing)
    named = len({name for row in rest for name in row.cells[:2]})
    if (switches, links) == (named, len(rest)) and (is_narrower or links > 1):
        return True
    if not is_narrower:
        if links == len(rest) and switches > named:
            listing.warn(place, "this is read as a link; delete it if it is a count line")
        return False
    # The counts may be swapped, include lone switches, or count two directions as one link.
    if (links, switches) == (named, len(rest)):
        return True
    if switches >= named and len(rest) in (links, 2 * links):
        return True
    if switches == named and first.cells[1] not in (name for row in rest for name in row.cells[:2]):
        raise listing.error(
            place, f"this counts {links:,} links, but {len(rest):,} follow; {_OVERRULE}"
        )
    listing.warn(place, "this is read as a link; delete it if it is a count line")
    return False


def _lists_nodes(rows: list[Row], count: int) -> bool:
    """Whether the first `count` rows each bring in a node, and the others use only those."""
    nodes = {row.cells[0] for row in rows[:count]}
    linked = {name for row in rows[count:] for name in row.cells[:2]}
    seconds = {row.cells[1] for row in rows[:count] if len(row.cells) > 1}
    return len(nodes) == count and linked <= nodes and not (seconds and seconds <= nodes)


def _starts_with_coordinates(rows: list[Row]) -> bool:
    """Each node comes once with two numbers. As links, these rows would fall to pieces."""
    nodes: dict[str, str] = {}
    for _, cells in rows:
        if len(cells) < 3 or cells[0] in nodes or not (is_number(cells[1]) and is_number(cells[2])):
            break
        nodes[cells[0]] = cells[1]
    strangers = set(nodes.values()) - nodes.keys()
    if len(nodes) < 3 or len(strangers) < 2:
        return False
    # Names such as 1.2 and 10.0.0.1 stand in the first column too.
    if not any("." in node and is_number(node) for node in nodes):
        linked = {name for row in rows[len(nodes) :] for name in row.cells[:2]}
        if not all(map(str.isdecimal, strangers - linked)):
            return True
    if len(nodes) < len(rows):
        return False
    return len(strangers) >= max(3, len(nodes) / 2) or not any(map(is_number, nodes))
