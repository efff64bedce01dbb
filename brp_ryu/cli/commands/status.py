"""brp status: is the broadcast healthy, what limits it, and does traffic follow the plan?"""

import argparse
import json
from collections.abc import Iterator
from typing import Any

from brp_ryu.cli.api_client import add_api_argument, fetch_status
from brp_ryu.cli.terminal import table
from brp_ryu.errors import BrpError
from brp_ryu.text import list_some, printable

NOT_CONVERGED = 3
ROWS_SHOWN = 10
BUSY_RATE = 0.05  # Mbit/s; below it shares are noise
Json = dict[str, Any]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_api_argument(parser)
    parser.add_argument("--root", metavar="ID", help="whose trees to show (default: the busiest)")
    parser.add_argument("--json", action="store_true", help="print the API's whole status")


def run(args: argparse.Namespace) -> int:
    status = fetch_status(args)
    if args.json:
        print(json.dumps(status, indent=2))
    else:
        lines = "\n".join(report(status, args.root)).split("\n")
        print("\n".join(map(printable, lines)))
    return 0 if status["health"]["state"] == "converged" else NOT_CONVERGED


def report(status: Json, chosen: str | None = None) -> Iterator[str]:
    health, switches, tags = status["health"], status["switches"], status["tags"]
    up = sum(link["state"] == "up" for link in status["links"])
    fullest = max((switch["flows"] + switch["groups"] for switch in switches), default=0)
    yield f"{health['state'].upper()}, in {status['mode']} mode"
    yield from (f"  {reason}" for reason in health["reasons"])
    yield (
        f"Switches {len(switches)}, links up {up} of {len(status['links'])}, "
        f"hosts {len(status['hosts'])}, tags {tags['used']} of {tags['limit']}, "
        f"rules on the fullest switch {fullest}"
    )
    yield from (f"Warning: {warning['text']}" for warning in status["warnings"])
    roots = sorted(status["roots"], key=_interest, reverse=True)
    if chosen is not None and chosen not in (ids := [root["root"] for root in status["roots"]]):
        raise BrpError(f"{chosen!r} is not a root; the roots are {list_some(ids) or 'none'}")
    if roots:
        yield from _roots(roots)
        yield from _trees(next(root for root in roots if chosen in (None, root["root"])))
    recent = [event for event in status["events"] if event["level"] != "debug"][-5:]
    yield "\nRecent events"
    for event in [error for error in status["errors"][-3:] if error not in recent] + recent:
        yield f"{event['age']:7.0f} s ago  {event['text']}"


def _interest(root: Json) -> tuple[float, bool, float]:
    measured = root["measured_rate"] or 0
    return measured if measured >= BUSY_RATE else 0, root["has_stream"], root["installed_rate"]


def _roots(roots: list[Json]) -> Iterator[str]:
    rates = ("optimum", "installed_rate", "single_tree_rate", "measured_rate")
    rows = [
        [root["root"], root["state"], str(len(root["trees"])), *(_rate(root[key]) for key in rates)]
        for root in roots[:ROWS_SHOWN]
    ]
    header = ["Root", "plan", "trees", "optimum", "installed", "one tree", "now (Mbit/s)"]
    yield "\n" + table(header, rows)
    if len(roots) > ROWS_SHOWN:
        yield f"and {len(roots) - ROWS_SHOWN} more roots"


def _trees(root: Json) -> Iterator[str]:
    if not root["trees"]:
        return
    busy = (root["measured_rate"] or 0) >= BUSY_RATE
    rows = [
        [
            f"tag {tree['tag']}",
            _rate(tree["weight"]),
            f"{tree['planned_share']:.1%}",
            f"{tree['measured_share']:.1%}" if busy else "-",
        ]
        for tree in root["trees"]
    ]
    yield "\n" + table([f"Trees of {root['root']}", "λ Mbit/s", "planned", "measured"], rows)
    yield f"Limited by links {list_some(root['limiting_links'])}"


def _rate(mbits: float | None) -> str:
    return "-" if mbits is None else f"{mbits:.1f}"
