"""JSON, YAML and XML each spell several formats. The document's shape tells which."""

import json
from itertools import chain

from brp_ryu.formats import yaml_lines
from brp_ryu.formats.topology.foreign import FAUCET, GNS3, refusal
from brp_ryu.formats.topology.listing import Listing
from brp_ryu.formats.topology.syntaxes.containerlab import is_containerlab, read_containerlab
from brp_ryu.formats.topology.syntaxes.graphml import read_graphml
from brp_ryu.formats.topology.syntaxes.miniedit import is_miniedit, read_miniedit
from brp_ryu.formats.topology.syntaxes.node_link import end_keys, read_node_link
from brp_ryu.formats.topology.syntaxes.ryu_links import is_from_ryu, read_ryu_links
from brp_ryu.formats.topology.syntaxes.sndlib import read_sndlib_xml
from brp_ryu.formats.topology.syntaxes.xml_elements import closed_elements
from brp_ryu.formats.topology.syntaxes.yaml_topology import read_yaml_topology
from brp_ryu.text import format_size, shortened

# YAML parses far more slowly than the other formats.
MAX_YAML_CHARACTERS = 16 * 2**20

_FOREIGN_XML = {"gexf": "a GEXF graph", "mxfile": "a draw.io diagram"}


def read_xml(text: str, listing: Listing) -> None:
    elements = closed_elements(text, listing)
    root = first = next(elements)
    while root.parent:
        root = root.parent
    if root.tag == "graphml":
        read_graphml(chain([first], elements), listing)
    elif root.tag == "network":
        read_sndlib_xml(chain([first], elements), listing)
    else:
        unknown = f"<{shortened(root.tag)}> XML, not GraphML or SNDlib"
        raise refusal(_FOREIGN_XML.get(root.tag, unknown), listing, root.place)


def read_yaml(text: str, listing: Listing) -> None:
    if len(text) > MAX_YAML_CHARACTERS:
        limit = format_size(MAX_YAML_CHARACTERS)
        raise listing.error("", f"larger than YAML's limit of {limit}; use CSV")
    root = yaml_lines.load(text, listing.source, listing.progress)
    top = root.value if isinstance(root.value, dict) else {}
    if "dps" in top:
        raise refusal(FAUCET, listing, f":{top['dps'].key_line}")
    links = top.get("links") or top.get("edges")
    first = links.value[0].value if links and isinstance(links.value, list) and links.value else {}
    if is_containerlab(root):
        read_containerlab(root, listing)
    elif isinstance(first, dict) and "between" not in first and end_keys(first, listing):
        read_node_link(root.plain(), listing)
    else:
        read_yaml_topology(root, listing)


def read_json(text: str, listing: Listing) -> None:
    document = _parse_json(text, listing)
    top = document if isinstance(document, dict) else {}
    links = top.get("links")
    first = links[0] if isinstance(links, list) and links else None
    if "topology" in top and ("project_id" in top or top.get("type") == "topology"):
        raise refusal(GNS3, listing)
    if isinstance(first, dict) and "between" in first:
        # Our own format, which JSON can spell too. As YAML, its errors have lines.
        read_yaml(text, listing)
    elif is_miniedit(top):
        read_miniedit(top, listing)
    elif is_from_ryu(document):
        read_ryu_links(document, listing)
    else:
        read_node_link(document, listing)


def _parse_json(text: str, listing: Listing) -> object:
    def unique_keys(pairs: list[tuple[str, object]]) -> dict[str, object]:
        mapping = dict(pairs)
        if len(mapping) < len(pairs):
            seen = set()
            for key, _ in pairs:
                if key in seen:
                    raise listing.error("", f"duplicate key {key!r}")
                seen.add(key)
        return mapping

    try:
        # Numbers stay text: 0.1 is then exact, and 1 and "1" are the same switch.
        return json.loads(
            text, parse_int=str, parse_float=str, parse_constant=str, object_pairs_hook=unique_keys
        )
    except json.JSONDecodeError as error:
        raise listing.error(f":{error.lineno}", f"not valid JSON: {error.msg}") from None
    except RecursionError:
        raise listing.error("", "nested too deeply") from None
