"""containerlab's topology files. Every node counts as a switch, as its kind does not tell."""

from brp_ryu.formats.topology.capacity_fields import flattened
from brp_ryu.formats.topology.listing import Entries, Listing
from brp_ryu.formats.yaml_lines import Node

# Ends outside the lab.
_OUTSIDE = ("host", "mgmt-net", "macvlan")
_LINK_EXAMPLE = 'endpoints: ["a:eth1", "b:eth1"]'


def is_containerlab(root: Node) -> bool:
    top = _mapping(root)
    return "links" not in top and "nodes" in _mapping(top.get("topology"))


def read_containerlab(root: Node, listing: Listing) -> None:
    topology = _mapping(_mapping(root)["topology"])
    nodes, links = topology["nodes"], topology.get("links", Node(1, None))
    if not isinstance(nodes.value, dict):
        raise listing.error(f":{nodes.key_line}", "nodes must map each name to its settings")
    if not isinstance(links.value, list | None):
        raise listing.error(f":{links.key_line}", "links must be a list")
    listing.entries = Entries.CABLES
    listing.field_noun = "key"
    for name, node in nodes.value.items():
        listing.add_switch(name.strip(), f":{node.key_line}")
    used: dict[tuple[str, str], int] = {}
    for link in links.value or []:
        keys, place = _mapping(link), f":{link.line}"
        if "endpoint" in keys:
            continue  # It leads out of the lab: macvlan, vxlan, host and the like.
        endpoints = keys["endpoints"].value if "endpoints" in keys else None
        if not isinstance(endpoints, list) or len(endpoints) != 2:
            raise listing.error(place, f"a link looks like {_LINK_EXAMPLE}")
        ends = [_end(endpoint, listing) for endpoint in endpoints]
        if any(name in _OUTSIDE and name not in listing.names for name, _ in ends):
            continue
        for end in ends:
            if end in used:
                raise listing.error(place, f"line {used[end]} uses {':'.join(end)} already")
            used[end] = link.line
        settings = {key: node.plain() for key, node in keys.items() if key != "endpoints"}
        listing.add_link(ends[0][0], ends[1][0], place, listing.capacity_among(flattened(settings)))
    listing.require_declared_ends()


def _mapping(node: Node | None) -> dict[str, Node]:
    return node.value if node and isinstance(node.value, dict) else {}


def _end(endpoint: Node, listing: Listing) -> tuple[str, str]:
    """The node and interface, from "a:eth1" or {node: a, interface: eth1}."""
    written = endpoint.plain()
    name = interface = None
    if isinstance(written, str):
        name, _, interface = written.partition(":")
    elif isinstance(written, dict):
        name, interface = written.get("node"), written.get("interface")
    if not (name and interface and isinstance(name, str) and isinstance(interface, str)):
        raise listing.error(f":{endpoint.line}", f"a link looks like {_LINK_EXAMPLE}")
    return name.strip(), interface.strip()
