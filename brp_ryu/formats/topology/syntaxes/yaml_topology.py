"""Our YAML topology. A controller config is one too; its other keys are passed over."""

import dataclasses
import difflib
import re
from collections.abc import Iterable

from brp_ryu.errors import BrpError
from brp_ryu.formats.capacity import parse_capacity
from brp_ryu.formats.datapath_id import parse_datapath_id
from brp_ryu.formats.topology.capacity_fields import capacity_field, capacity_fields
from brp_ryu.formats.topology.listing import Entries, Listing
from brp_ryu.formats.yaml_lines import Node
from brp_ryu.model.config import Config
from brp_ryu.text import shortened

_LINK_EXAMPLE = "{between: [a, b], capacity: 40}"
_KEYS = sorted({"version", *(field.name for field in dataclasses.fields(Config))} - {"warnings"})
_MOST_WARNINGS = 5

_Side = tuple[str, str | None]  # a switch, and its port if one is named


def read_yaml_topology(root: Node, listing: Listing) -> None:
    if not isinstance(root.value, dict) or "links" not in root.value:
        cause = f"expected 'links:', with entries like {_LINK_EXAMPLE}"
        raise listing.error(f":{root.line}", cause)
    _warn_of_unknown_keys(root.value, listing)
    document = {key: node for key, node in root.value.items() if node.value is not None}
    _read_settings(document, listing)
    listing.field_noun = "key"
    for switch in _entries(document, "switches", listing):
        listing.add_switch(_side(switch, listing)[0], f":{switch.line}")
    links = _entries(document, "links", listing)
    sides = [_add_link(link, listing) for link in links]
    _check_ports(zip(links, sides, strict=True), listing)
    if all(a[1] or b[1] for a, b in sides):
        listing.entries = Entries.CABLES
    if listing.names:
        _warn_of_unlisted_ends(listing)


def _suggestion(word: str, known: Iterable[str]) -> str:
    close = difflib.get_close_matches(word[:100], [name[:100] for name in known], n=1)
    return f"; did you mean {close[0]!r}?" if close else ""


def _warn_of_unknown_keys(top: dict[str, Node], listing: Listing) -> None:
    for key in [key for key in top if key not in _KEYS][:_MOST_WARNINGS]:
        cause = f"unknown key {shortened(key)!r} is ignored{_suggestion(key.lower(), _KEYS)}"
        listing.warn(f":{top[key].key_line}", cause)


def _warn_of_unlisted_ends(listing: Listing) -> None:
    """Only a warning, since `switches` may list just those that have no links."""
    ends = listing.undeclared_ends()
    for end in ends[:_MOST_WARNINGS]:
        place = listing.first_link_at(end).place
        cause = f"{shortened(end)!r} is not a listed switch, and is added as a new one"
        listing.warn(place, cause + _suggestion(end, list(listing.names)[:5000]))
    if len(ends) > _MOST_WARNINGS:
        listing.warn("", f"in all, {len(ends):,} switches of links are not in 'switches:'")


def _read_settings(document: dict[str, Node], listing: Listing) -> None:
    if (version := document.get("version")) and version.value != "1":
        raise listing.error(f":{version.line}", "only version 1 of the format is known")
    if mode := document.get("mode"):
        name = str(mode.value).strip().lower()
        if name not in ("acyclic", "duplex", "tree"):
            raise listing.error(f":{mode.line}", "mode must be acyclic, duplex or tree")
        # The controller's one-tree mode needs no plan of its own: every plan gives that rate.
        listing.mode = None if name == "tree" else name
    if default := document.get("default_capacity"):
        try:
            listing.default_capacity = parse_capacity(default.value)
        except BrpError as error:
            raise listing.error(f":{default.line}", f"default_capacity: {error}") from None


def _entries(document: dict[str, Node], key: str, listing: Listing) -> list[Node]:
    node = document.get(key, Node(1, []))
    if not isinstance(node.value, list):
        raise listing.error(f":{node.key_line}", f"{key} must be a list")
    return node.value


def _side(node: Node, listing: Listing) -> _Side:
    if not isinstance(node.value, str):
        raise listing.error(f":{node.line}", "expected a switch's name")
    name = node.value.strip()
    # 0x10, 16 and "16:3" are all the switch with datapath id 16.
    with_port = re.fullmatch(r"(\w+):([0-9]{1,20})", name)
    switch = parse_datapath_id(with_port[1] if with_port else name)
    if switch is None:
        return name, None
    return str(switch), str(int(with_port[2])) if with_port else None


def _add_link(link: Node, listing: Listing) -> tuple[_Side, _Side]:
    place = f":{link.line}"
    between = link.value.get("between") if isinstance(link.value, dict) else None
    if not isinstance(link.value, dict) or between is None:
        raise listing.error(place, f"a link looks like {_LINK_EXAMPLE}")
    if not isinstance(between.value, list) or len(between.value) != 2:
        raise listing.error(f":{between.line}", "between takes two switches, as in [a, b]")
    attributes = {key: node.value for key, node in link.value.items() if key != "between"}
    a, b = (_side(end, listing) for end in between.value)
    ports = (a[1], b[1]) if a[1] and b[1] else None
    listing.add_link(a[0], b[0], place, listing.capacity_among(attributes), ports)
    fields = capacity_fields(tuple(attributes), listing.choices.capacity)
    used = {name for field in fields for name in (field.name, field.unit_field)}
    for key in attributes:
        if key not in used and not capacity_field(key):
            cause = f"unknown key {key!r}; a link looks like {_LINK_EXAMPLE}"
            raise listing.error(f":{link.value[key].key_line}", cause)
    return a, b


def _check_ports(links: Iterable[tuple[Node, tuple[_Side, _Side]]], listing: Listing) -> None:
    """A port has one cable, so a second entry for it is a slip."""
    earlier: dict[_Side, tuple[int, str]] = {}  # the line, and the switch at the other end
    clashes = 0
    for link, sides in links:
        for side, other in (sides, sides[::-1]):
            if side[1] is None:
                continue
            if side not in earlier:
                earlier[side] = link.line, other[0]
                continue
            line, neighbour = earlier[side]
            port, place = f"{side[0]}:{side[1]}", f":{link.line}"
            if neighbour == other[0] != side[0]:
                cause = f"the link at port {port} is listed already, on line {line}"
                raise listing.error(place, cause)
            clashes += 1
            if clashes <= _MOST_WARNINGS:
                listing.warn(place, f"port {port} has another link on line {line}; both count")
