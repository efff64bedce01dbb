"""Checked lists and names from a parsed JSON document, in which numbers are text."""

import unicodedata
from typing import Any

from brp_ryu.formats.topology.listing import Listing


def placed_objects(items: object, key: str, listing: Listing) -> list[tuple[str, dict[str, Any]]]:
    """The objects in the list that stood under `key`, each with its place for messages."""
    if not isinstance(items, list):
        raise listing.error("", f'"{key}" must be a list')
    placed = [(f": {key}[{index}]", item) for index, item in enumerate(items)]
    for place, item in placed:
        if not isinstance(item, dict):
            raise listing.error(place, "expected an object")
    return placed


def switch_name(value: object, place: str, listing: Listing) -> str:
    """Empty where the value is missing."""
    if isinstance(value, list) and all(isinstance(part, str) for part in value):
        # networkx's grids name their nodes by tuples.
        value = f"({', '.join(value)})"
    if value is not None and not isinstance(value, str):
        raise listing.error(place, "a switch's name must be text or a number")
    # JSON can escape half of a surrogate pair, which no output could hold.
    name = (value or "").strip().encode(errors="backslashreplace").decode()
    return unicodedata.normalize("NFC", name)
