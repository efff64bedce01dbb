"""The .mn files that Mininet's MiniEdit saves. Hosts and their links are left out."""

from typing import Any

from brp_ryu.formats.topology.listing import Entries, Listing, reporting
from brp_ryu.formats.topology.syntaxes.json_values import placed_objects, switch_name


def is_miniedit(document: dict[str, Any]) -> bool:
    switches = document.get("switches")
    first = switches[0] if isinstance(switches, list) and switches else None
    return isinstance(first, dict) and "opts" in first


def read_miniedit(document: dict[str, Any], listing: Listing) -> None:
    listing.entries = Entries.CABLES
    for place, switch in placed_objects(document["switches"], "switches", listing):
        listing.add_switch(_name(switch, "s", place, listing), place)
    hosts = {
        _name(host, "h", place, listing)
        for place, host in placed_objects(document.get("hosts", []), "hosts", listing)
    }
    links = placed_objects(document.get("links", []), "links", listing)
    for place, link in reporting(links, listing.progress):
        a, b = (switch_name(link.get(end), place, listing) for end in ("src", "dest"))
        if a not in hosts and b not in hosts:
            options = _options(link, place, listing)
            listing.add_link(a, b, place, listing.capacity_among(options, "bw"))
    listing.require_declared_ends()


def _options(item: dict[str, Any], place: str, listing: Listing) -> dict[str, Any]:
    options = item.get("opts") or {}
    if not isinstance(options, dict):
        raise listing.error(place, '"opts" must be an object')
    return options


def _name(node: dict[str, Any], prefix: str, place: str, listing: Listing) -> str:
    # Early versions saved only the number.
    name = _options(node, place, listing).get("hostname") or f"{prefix}{node.get('number', '')}"
    return switch_name(name, place, listing)
