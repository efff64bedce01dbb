"""The names that columns and keys have for a link's two ends, and for their ports."""

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from brp_ryu.formats.topology.capacity_fields import squashed

ACCEPTED = (
    "source/target, src/dst, from/to, start/end, local/remote, left/right, a/b, a/z or 1/2, "
    "alone or with a word such as node, switch, device or dpid (from_node, side_a_device, switch1)"
)

# These win over any other pair, in this order.
_PLAIN_PAIRS = (
    ("source", "target"),
    ("source", "destination"),
    ("src", "dst"),
    ("src", "dest"),
    ("from", "to"),
    ("node1", "node2"),
    ("nodea", "nodeb"),
    ("switch1", "switch2"),
    ("switcha", "switchb"),
)
_SIDES = (
    ("source|src|from|start|origin", "target|tgt|destination|dest|dst|to|end|sink"),
    ("local|", "remote|peer|neighbou?r"),
    ("left", "right"),
    ("tail", "head"),
    ("a", "b|z"),
    ("1", "2"),
    ("u", "v"),
    ("i", "j"),
)
_SWITCH = "switch|sw|device|node|dpid|router|vertex|system"
_LABEL = "hostname|host|name|id"
_PLACE = "site|city|pop"
_FILLER = "side|endpoint|end|termination"
_PORT = "port|interface|intf|iface"
_END_WORDS = f"{_SWITCH}|{_LABEL}|{_PLACE}|{_FILLER}"
_PORT_WORDS = f"{_PORT}|{_SWITCH}|{_FILLER}|name|number|num|no|id"


class EndColumns(NamedTuple):
    switches: tuple[int, int]
    ports: tuple[int, int] | None = None


@lru_cache(maxsize=256)
def find_ends(names: tuple[str, ...]) -> EndColumns | None:
    """Which of these columns name the ends. Of `a_site` and `a_device`, the device does."""
    keys = [squashed(name) for name in names]
    found = []
    for sides in _SIDES:
        ends = [_best_column(keys, side, _END_WORDS) for side in sides]
        if ends[0] and ends[1] and ends[0][1] != ends[1][1]:
            columns = ends[0][1], ends[1][1]
            found.append((ends[0][0] + ends[1][0], columns, sides))
    if not found:
        return None
    _, columns, sides = min(found, key=lambda candidate: candidate[0])
    for a, b in _PLAIN_PAIRS:
        if a in keys and b in keys:
            columns = keys.index(a), keys.index(b)
            break
    port_keys = [key if re.search(_PORT, key) else "" for key in keys]
    first, second = (_best_column(port_keys, side, _PORT_WORDS) for side in sides)
    return EndColumns(columns, (first[1], second[1]) if first and second else None)


def could_be_switches(names: Sequence[str]) -> bool:
    """Whether these names of ends, like `node1` or `a`, are as likely the names of switches."""
    return not all(
        _best_column([squashed(name)], side, _END_WORDS)
        for name, side in zip(names, _SIDES[0], strict=True)
    )


def _best_column(keys: list[str], side: str, words: str) -> tuple[int, int] | None:
    """The rank and position of the likeliest column for this side."""
    pattern = re.compile(f"(?:{words}){{0,3}}(?:{side})(?:{words}){{0,3}}")
    matches = [
        (_rank(key), column)
        for column, key in enumerate(keys)
        if key and not key.isdecimal() and pattern.fullmatch(key)
    ]
    return min(matches, default=None)


def _rank(key: str) -> int:
    if re.search(_SWITCH, key):
        return 0
    if re.search(_PLACE, key):
        return 3
    return 2 if re.search(_LABEL, key.replace("side", "")) else 1
