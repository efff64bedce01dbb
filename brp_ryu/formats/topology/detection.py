"""Which reader a file needs."""

import re
from collections.abc import Callable
from pathlib import Path

from brp_ryu.formats.topology.foreign import refusal, refuse_known_text
from brp_ryu.formats.topology.listing import Listing
from brp_ryu.formats.topology.syntaxes.documents import read_json, read_xml, read_yaml
from brp_ryu.formats.topology.syntaxes.dot import read_dot
from brp_ryu.formats.topology.syntaxes.gml import read_gml
from brp_ryu.formats.topology.syntaxes.repetita import read_repetita
from brp_ryu.formats.topology.syntaxes.sndlib import read_sndlib_native
from brp_ryu.formats.topology.tables.text_table import read_text_table

Reader = Callable[[str, Listing], None]

_READERS: dict[str, Reader] = {
    "edges": read_text_table,
    "matrix": read_text_table,
    "yaml": read_yaml,
    "json": read_json,
    "xml": read_xml,
    "gml": read_gml,
    "dot": read_dot,
    "sndlib": read_sndlib_native,
    "repetita": read_repetita,
}
FORMATS = tuple(_READERS)

_BY_SUFFIX = {
    ".csv": "edges",
    ".tsv": "edges",
    ".dot": "dot",
    ".gv": "dot",
    ".gml": "gml",
    ".graphml": "xml",
    ".json": "json",
    ".mn": "json",
    ".yaml": "yaml",
    ".yml": "yaml",
}
# DOT goes before GML, as it may hold a line `graph [`.
_BY_CONTENT = {
    "xml": r"\A\s*<",
    "json": r"\A\s*[{\[]",
    "dot": r'(?i)(^|\*/)[ \t]*(strict\s+)?(di)?graph\b\s*(("[^"\n]{0,200}"|[\w.-]+)\s*)?\{',
    "gml": r"^[ \t]*graph\s*\[",
    "sndlib": r"^[ \t]*(\?SNDlib|NODES[ \t]*\()",
    "repetita": r"^NODES[ \t\d]*\n\s*label\s",
    "yaml": r"^(links:|topology:[ \t]*(#.*)?$)",
}
_HEAD_LENGTH = 2**16
_ZIP_MARK = b"PK\x03\x04"
_OLD_OFFICE_MARK = b"\xd0\xcf\x11\xe0"


def is_workbook(data: bytes, listing: Listing) -> bool:
    if data.startswith(_OLD_OFFICE_MARK):
        raise refusal("an old .xls file or a workbook with a password", listing)
    return data.startswith(_ZIP_MARK)


def choose_reader(text: str, listing: Listing) -> Reader:
    """The user's choice decides, or else the suffix, or else the content."""
    name = listing.choices.format or _detect(text, listing)
    if name not in _READERS:
        raise listing.error("", f"unknown format {name!r}; use one of {', '.join(FORMATS)}")
    if listing.choices.ends and name not in ("edges", "json", "yaml"):
        raise listing.error("", f"--ends is for tables and JSON, and this is read as {name}")
    return _READERS[name]


def _detect(text: str, listing: Listing) -> str:
    suffix = Path(listing.source).suffix.lower()
    if suffix == ".py":
        raise listing.error("", "reading a Mininet topology runs its code; allow it with --mininet")
    name = _BY_SUFFIX.get(suffix) or _detect_by_content(text)
    if name == "edges":
        refuse_known_text(text[:_HEAD_LENGTH], listing)
    return name


def _detect_by_content(text: str) -> str:
    for name, signature in _BY_CONTENT.items():
        # In YAML, a long list of switches may come before the links.
        searched = text if name == "yaml" else text[:_HEAD_LENGTH]
        if re.search(signature, searched, re.MULTILINE):
            return name
    return "edges"
