"""networkx's node-link JSON, with its links under "links" or "edges"."""

import json

from brp_ryu.formats.topology.listing import Listing
from brp_ryu.formats.topology.yaml_topology import read_yaml


def read_node_link(text: str, listing: Listing) -> None:
    def unique_keys(pairs: list[tuple[str, object]]) -> dict[str, object]:
        mapping = dict(pairs)
        if len(mapping) < len(pairs):
            keys = [key for key, _ in pairs]
            repeated = next(
                key for key, kept in zip(keys, [*mapping, None], strict=False) if key != kept
            )
            raise listing.error("", f"duplicate key {repeated!r}")
        return mapping

    try:
        # Numbers stay text: 0.1 is then exact, and 1 and "1" are the same switch.
        document = json.loads(
            text, parse_int=str, parse_float=str, parse_constant=str, object_pairs_hook=unique_keys
        )
    except json.JSONDecodeError as error:
        raise listing.error(f":{error.lineno}", f"not valid JSON: {error.msg}") from None
    except RecursionError:
        raise listing.error("", "nested too deeply") from None
    keys = [key for key in ("links", "edges") if isinstance(document, dict) and key in document]
    if len(keys) != 1:
        raise listing.error("", 'expected node-link JSON: an object with either "links" or "edges"')
    links = _objects(document, keys[0], listing)
    if links and "between" in links[0][1]:
        # Our own format, which JSON can spell too.
        read_yaml(text, listing)
        return
    listing.directed = document.get("directed") is True
    for place, node in _objects(document, "nodes", listing):
        listing.add_switch(_name(node.get("id", node.get("name")), place, listing), place)
    for place, link in links:
        a, b = (_name(link.get(end), place, listing) for end in ("source", "target"))
        listing.add_link(a, b, place, link)
    if listing.names:
        listing.require_declared_ends()


def _objects(document: dict, key: str, listing: Listing) -> list[tuple[str, dict]]:
    items = document.get(key, [])
    if not isinstance(items, list):
        raise listing.error("", f'"{key}" must be a list')
    placed = [(f": {key}[{index}]", item) for index, item in enumerate(items)]
    for place, item in placed:
        if not isinstance(item, dict):
            raise listing.error(place, "expected an object")
    return placed


def _name(value: object, place: str, listing: Listing) -> str:
    if isinstance(value, list) and all(isinstance(part, str) for part in value):
        # networkx's grids name their nodes by tuples.
        value = f"({', '.join(value)})"
    if value is not None and not isinstance(value, str):
        raise listing.error(place, "a switch's name must be text or a number")
    # JSON can escape half of a surrogate pair, which no output could hold.
    return (value or "").strip().encode(errors="backslashreplace").decode()
