"""What Ryu's rest_topology app answers at /v1.0/topology/links."""

import re

from brp_ryu.formats.datapath_id import parse_datapath_id
from brp_ryu.formats.topology.capacity_fields import flattened
from brp_ryu.formats.topology.listing import Entries, Listing, reporting
from brp_ryu.formats.topology.syntaxes.json_values import placed_objects


def is_from_ryu(document: object) -> bool:
    """Whether it is the list of links, switches or hosts."""
    first = document[0] if isinstance(document, list) and document else None
    if not isinstance(first, dict):
        return False
    if "dpid" in first and "ports" in first:
        return True
    port = first.get("src", first.get("port"))
    return isinstance(port, dict) and "dpid" in port


def read_ryu_links(document: object, listing: Listing) -> None:
    listing.entries = Entries.DIRECTIONS
    for place, link in reporting(placed_objects(document, "links", listing), listing.progress):
        if "src" not in link and not listing.links:
            cause = "this is Ryu's list of switches or hosts; save /v1.0/topology/links instead"
            raise listing.error("", cause)
        (a, port_a), (b, port_b) = (
            _end(link.pop(key, None), key, place, listing) for key in ("src", "dst")
        )
        listing.add_link(a, b, place, listing.capacity_among(flattened(link)), (port_a, port_b))


def _end(port: object, key: str, place: str, listing: Listing) -> tuple[str, str]:
    fields = port if isinstance(port, dict) else {}
    text = str(fields.get("dpid")).strip()
    # Ryu writes 16 hexadecimal digits, whatever the first of them is.
    switch = int(text, 16) if re.fullmatch("[0-9a-fA-F]{16}", text) else parse_datapath_id(text)
    if switch is None:
        raise listing.error(place, f'"{key}" needs a "dpid", such as "0000000000000001"')
    return str(switch), str(fields.get("port_no"))
