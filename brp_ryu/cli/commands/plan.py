"""`brp plan`: the best broadcast for a topology file."""

import argparse
import json
from pathlib import Path

from brp_ryu.cli.plan_report import describe
from brp_ryu.cli.terminal import Progress
from brp_ryu.cli.topology_args import add_topology_arguments, load_topology
from brp_ryu.errors import BrpError
from brp_ryu.routing import plan

__all__ = ["add_arguments", "describe", "run"]

MAX_DUPLEX_SWITCHES = 5000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file", metavar="FILE", help="CSV, TSV, edge list, YAML, GraphML, GML or node-link JSON"
    )
    add_topology_arguments(parser)
    parser.add_argument("--json", action="store_true", help="print the whole plan as JSON")
    parser.add_argument("--draw", metavar="FILE.svg", help="also draw the loads and the trees")


def run(args: argparse.Namespace) -> int:
    if args.draw and not args.draw.lower().endswith(".svg"):
        raise BrpError(f"--draw writes SVG, so {args.draw!r} should end in .svg")
    graph, root, unreached = load_topology(args.file, args)
    if args.draw:
        # Drawing loads numpy, which a plain plan need not wait for.
        from brp_ryu.drawing import check_drawable, draw

        check_drawable(graph)
    if args.mode == "duplex" and len(graph) > MAX_DUPLEX_SWITCHES:
        raise BrpError(
            f"{args.file}: {len(graph):,} switches, and duplex mode takes at most "
            f"{MAX_DUPLEX_SWITCHES:,}; --mode acyclic also reports the rate that duplex would reach"
        )
    with Progress("packing trees") as progress:
        result = plan(graph, root, args.mode, progress=progress.show)
    if args.draw:
        try:
            Path(args.draw).write_text(draw(graph, result), encoding="utf-8")
        except OSError as error:
            raise BrpError(f"{args.draw}: cannot be written: {error.strerror}") from None
    if args.json:
        print(json.dumps(result.to_dict() | {"unreached": unreached}))
    else:
        print(describe(graph, result))
    return 0
