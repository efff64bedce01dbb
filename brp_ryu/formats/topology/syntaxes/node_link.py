"""networkx's node-link form, with its links under "links" or "edges", or a bare list of links."""

from collections.abc import Iterable

from brp_ryu.formats.topology.capacity_fields import flattened
from brp_ryu.formats.topology.end_names import ACCEPTED, find_ends
from brp_ryu.formats.topology.foreign import SUPPORTED
from brp_ryu.formats.topology.listing import Entries, Listing, reporting
from brp_ryu.formats.topology.syntaxes.json_values import placed_objects, switch_name
from brp_ryu.text import list_some


def end_keys(keys: Iterable[str], listing: Listing) -> tuple[str, str] | None:
    """Which of a link's keys name its ends."""
    names = tuple(keys)
    if chosen := listing.choices.ends:
        return chosen if set(chosen) <= set(names) else None
    ends = find_ends(names)
    return (names[ends.switches[0]], names[ends.switches[1]]) if ends else None


def read_node_link(document: object, listing: Listing) -> None:
    if isinstance(document, list) and document:
        document = {"links": document}
    top = document if isinstance(document, dict) else {}
    keys = [key for key in ("links", "edges") if key in top]
    if len(keys) != 1:
        raise listing.error(
            "",
            'expected node-link JSON: an object with either "links" or "edges"; '
            f"brp reads {SUPPORTED}",
        )
    if top.get("directed") in (True, "true", "True"):
        listing.entries = Entries.ARCS
    by_position = _add_switches(top.get("nodes", []), listing)
    links = placed_objects(top[keys[0]], keys[0], listing)
    listing.require_room(len(links), "")
    for place, link in reporting(links, listing.progress):
        ends = end_keys(link, listing)
        if ends is None:
            raise listing.error(
                place,
                f"a link needs a switch at each end, but has {list_some(list(link)) or 'no keys'}; "
                f"name the two keys with --ends KEY,KEY, or call them {ACCEPTED}",
            )
        a, b = (switch_name(link.pop(end), place, listing) for end in ends)
        capacity = listing.capacity_among(flattened(link))
        listing.add_link(by_position.get(a, a), by_position.get(b, b), place, capacity)
    if listing.names:
        listing.require_declared_ends()


def _add_switches(nodes: object, listing: Listing) -> dict[str, str]:
    """Returns the names by position, if links may refer to nodes that way, as in D3."""
    if isinstance(nodes, list):
        nodes = [{"id": node} if isinstance(node, str) else node for node in nodes]
    placed = placed_objects(nodes, "nodes", listing)
    for place, node in placed:
        identifier = switch_name(node.get("id", node.get("name")), place, listing)
        listing.add_switch(identifier, place)
        label = node.get("label", node.get("name"))
        if isinstance(label, str) and label != identifier:
            listing.aliases[identifier] = switch_name(label, place, listing)
    if any("id" in node for _, node in placed) or any(map(str.isdecimal, listing.names)):
        return {}
    return {str(position): name for position, name in enumerate(listing.names)}
