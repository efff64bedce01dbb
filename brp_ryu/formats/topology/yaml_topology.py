"""Our YAML topology. A controller config is one too; its other keys are passed over."""

import re

from brp_ryu.errors import BrpError
from brp_ryu.formats import yaml_lines
from brp_ryu.formats.capacity import parse_capacity
from brp_ryu.formats.datapath_id import parse_datapath_id
from brp_ryu.formats.topology.listing import Listing, capacity_field
from brp_ryu.formats.yaml_lines import Node
from brp_ryu.text import format_size

# YAML parses far more slowly than the other formats.
MAX_CHARACTERS = 16 * 2**20

_LINK_EXAMPLE = "{between: [a, b], capacity: 40}"


def read_yaml(text: str, listing: Listing) -> None:
    if len(text) > MAX_CHARACTERS:
        raise listing.error(
            "", f"larger than YAML's limit of {format_size(MAX_CHARACTERS)}; use CSV"
        )
    root = yaml_lines.load(text, listing.source)
    if not isinstance(root.value, dict) or "links" not in root.value:
        raise listing.error(
            f":{root.line}", f"expected 'links:', with entries like {_LINK_EXAMPLE}"
        )
    document = {key: node for key, node in root.value.items() if node.value is not None}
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
    for switch in _entries(document, "switches", listing):
        listing.add_switch(_switch_name(switch, listing), f":{switch.line}")
    for link in _entries(document, "links", listing):
        _add_link(link, listing)


def _entries(document: dict[str, Node], key: str, listing: Listing) -> list[Node]:
    node = document.get(key, Node(1, []))
    if not isinstance(node.value, list):
        raise listing.error(f":{node.key_line}", f"{key} must be a list")
    return node.value


def _switch_name(node: Node, listing: Listing) -> str:
    if not isinstance(node.value, str):
        raise listing.error(f":{node.line}", "expected a switch's name")
    name = node.value.strip()
    # 0x10, 16 and "16:3" are all the switch with datapath id 16.
    switch = parse_datapath_id(re.sub(r":[0-9]+$", "", name))
    return name if switch is None else str(switch)


def _add_link(link: Node, listing: Listing) -> None:
    place = f":{link.line}"
    between = link.value.get("between") if isinstance(link.value, dict) else None
    if not isinstance(link.value, dict) or between is None:
        raise listing.error(place, f"a link looks like {_LINK_EXAMPLE}")
    if not isinstance(between.value, list) or len(between.value) != 2:
        raise listing.error(f":{between.line}", "between takes two switches, as in [a, b]")
    attributes = {key: node.value for key, node in link.value.items() if key != "between"}
    a, b = (_switch_name(end, listing) for end in between.value)
    listing.add_link(a, b, place, attributes)
    for key in attributes:
        if not capacity_field(key):
            cause = f"unknown key {key!r}; a link looks like {_LINK_EXAMPLE}"
            raise listing.error(f":{link.value[key].key_line}", cause)
