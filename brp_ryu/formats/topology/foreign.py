"""Formats that are known but not read. Some would pass for edge lists, and be planned wrongly."""

import re
from pathlib import Path

from brp_ryu.errors import BrpError
from brp_ryu.formats.topology.listing import Listing

SUPPORTED = (
    "edge lists and capacity matrices (CSV, TSV, text, xlsx), brp's YAML, GraphML, GML, DOT, "
    "node-link JSON, Ryu's links, MiniEdit, containerlab, SNDlib, REPETITA and Mininet topologies"
)
FAUCET = "a FAUCET config"
GNS3 = "a GNS3 project"

# These have no mark in their content.
_BY_SUFFIX = {".lgl": "an LGL file", ".adjlist": "a list of neighbours"}
_LINES_SEARCHED = 500
_LINE_LENGTH = 200
_SIGNATURES = {
    "a BRITE topology": r"Topology:\s*\(\s*\d+\s+Nodes",
    "a CAIDA AS-relationship file": r"# source:topology\||\d+\|\d+\|-1(\|\w+)?$|\d+\|\d+\|0\|bgp",
    "a CAIDA ITDK file": r"(link L|node N)\d+:\s",
    "a Rocketfuel map": r"-?\d+ +@\S+ .*\(\d+\).* ->",
    "a Rocketfuel list of weights or latencies": r"\S+,\+\S*\d \S+,\+\S*\d [\d.]+$",
    "a Pajek network": r"(?i:\*vertices\s+\d)",
    "a LEDA graph": r"LEDA\.GRAPH$",
    "a Matrix Market file": r"%%MatrixMarket",
    "a DIMACS graph": r"p (edge|col|max|min|sp) +\d+ +\d+",
    "a TSPLIB instance": r"(NODE_COORD|EDGE_WEIGHT)_SECTION",
    "a REPETITA list of demands": r"DEMANDS \d+$",
    FAUCET: r"dps:",
}


def refusal(what: str, listing: Listing, place: str = "") -> BrpError:
    return listing.error(place, f"this is {what}, which is not supported; brp reads {SUPPORTED}")


def refuse_known_text(head: str, listing: Listing) -> None:
    """Raises if the file's suffix or its start shows one of these formats."""
    if (suffix := Path(listing.source).suffix.lower()) in _BY_SUFFIX:
        raise refusal(_BY_SUFFIX[suffix], listing)
    for number, line in enumerate(head.split("\n")[:_LINES_SEARCHED], start=1):
        for what, signature in _SIGNATURES.items():
            if re.match(signature, line[:_LINE_LENGTH].strip()):
                raise refusal(what, listing, f":{number}")
