"""The streams of a controller's status, in words."""

from collections.abc import Iterator
from typing import Any

from brp_ryu.cli.terminal import table
from brp_ryu.model.links import End
from brp_ryu.text import list_some

Json = dict[str, Any]
ROWS_SHOWN = 16
_NOUNS = {  # for one, and for several
    "sender": ("the sender's link", "senders' links"),
    "listener": ("the link of listener", "listeners' links"),
    "link": ("link", "links"),
}


def stream_lines(streams: list[Json]) -> Iterator[str]:
    """One row for each sender, and then one for each stream that has none."""
    rows = [
        [stream["name"], _audience(stream), *_sender_cells(stream, sender)]
        for stream in streams
        for sender in stream["senders"]
    ]
    rows += ([s["name"], _audience(s), "idle"] for s in streams if not s["senders"])
    rates = ("bound", "fair rate", "now (Mbit/s)")
    header = ["Stream", "listeners", "sender", "trees", *rates, "limited by"]
    yield "\n" + table(header, rows[:ROWS_SHOWN], left=(0, 2, 7))
    if len(rows) > ROWS_SHOWN:
        yield f"and {len(rows) - ROWS_SHOWN} more; --json has them all"


def limits_text(sender: Json, most_named: int = 3) -> str:
    """What holds a sender's rate down. Beyond `most_named` of one kind, they are only counted."""
    limits = sender["limited_by"]
    parts = ["max_rate"] if any(limit["kind"] == "max_rate" for limit in limits) else []
    for kind, (one, several) in _NOUNS.items():
        places = [limit["id"] for limit in limits if limit["kind"] == kind]
        if len(places) == 1:
            parts.append(f"{one} {places[0]}")
        elif places:
            named = f": {list_some(places, most_named)}" if most_named else ""
            parts.append(f"{len(places):,} {several}{named}")
    return "; ".join(parts) or "-"


def port_text(end: Json) -> str:
    return str(End(int(end["switch"]), end["port"]))


def rate_text(mbits: float | None) -> str:
    return "-" if mbits is None else f"{mbits:.1f}"


def _audience(stream: Json) -> str:
    return "flooded" if stream["flooded"] else str(len(stream["listeners"]))


def _sender_cells(stream: Json, sender: Json) -> list[str]:
    place, count = port_text(sender), sender["count"]
    is_heard = stream["flooded"] or any(port_text(end) != place for end in stream["listeners"])
    rates = (sender["bound"], sender["rate"] * count or None, sender["measured_rate"])
    return [
        place if count == 1 else f"{place} ×{count}",
        str(len(sender["trees"])),
        *map(rate_text, rates),
        limits_text(sender) if is_heard else "nobody listens",
    ]
