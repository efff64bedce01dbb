"""Graphviz's DOT. pydot's parser takes time exponential in the nesting, and gives no lines."""

import re
from itertools import pairwise, product
from typing import NamedTuple

from brp_ryu.errors import BrpError
from brp_ryu.formats.topology.listing import Entries, Listing
from brp_ryu.formats.topology.syntaxes.dot_tokens import END, NAME, tokens
from brp_ryu.formats.topology.syntaxes.labels import label_among
from brp_ryu.text import counted, shortened

MAX_DEPTH = 50

# Records, HTML and escapes such as \N describe a picture, not a name.
_DRAWN_ONLY = re.compile(r"[\\|<{]")

_Attributes = dict[str, str]


class _Link(NamedTuple):
    a: str
    b: str
    place: str
    attributes: _Attributes


def read_dot(text: str, listing: Listing) -> None:
    parser = _Parser(text, listing)
    parser.read_graph()
    for identifier, label in parser.labels.items():
        listing.add_switch(identifier, "", "" if _DRAWN_ONLY.search(label) else label)
    invisible = []
    for link in parser.links.values():
        capacity = listing.capacity_among(link.attributes)
        if capacity is None and "invis" in link.attributes.get("style", ""):
            invisible.append(link)
        else:
            listing.add_link(link.a, link.b, link.place, capacity)
    if invisible:
        cause = f"left out {counted(len(invisible), 'invisible edge')}, as only there for layout"
        listing.warn(invisible[0].place, cause)


class _Parser:
    """Recursive descent over DOT's grammar, keeping only nodes, labels and links.

    `_token` is always the next one that has not been used.
    """

    def __init__(self, text: str, listing: Listing) -> None:
        self._listing = listing
        self._tokens = tokens(text, listing)
        self._token = next(self._tokens)
        self._strict = self._directed = False
        self._links_written = 0
        self.labels: dict[str, str] = {}  # of every node, in file order
        self.links: dict[object, _Link] = {}

    def read_graph(self) -> None:
        self._strict = self._accept("strict")
        self._directed = self._accept("digraph")
        if self._directed:
            self._listing.entries = Entries.ARCS
        else:
            self._expect("graph", "'graph' or 'digraph'")
        self._accept(NAME)
        self._block({}, depth=0)
        self._accept(";")
        if self._token.kind in ("strict", "graph", "digraph"):
            raise self._error("a second graph; give one to a file")
        self._expect(END, END)

    def _error(self, cause: str) -> BrpError:
        return self._listing.error(f":{self._token.line}", cause)

    def _accept(self, kind: str) -> bool:
        if self._token.kind != kind:
            return False
        self._token = next(self._tokens)
        return True

    def _expect(self, kind: str, wanted: str) -> str:
        token = self._token
        if not self._accept(kind):
            found = END if token.kind == END else repr(shortened(token.text))
            raise self._error(f"not valid DOT: expected {wanted}, but found {found}")
        return token.text

    def _name(self) -> str:
        parts = [self._expect(NAME, "a name")]
        while self._accept("+"):
            parts.append(self._expect(NAME, "a name"))
        return "".join(parts).strip()

    def _block(self, defaults: _Attributes, depth: int) -> dict[str, None]:
        """The statements in braces. Returns the nodes that they name."""
        if depth > MAX_DEPTH:
            raise self._error(f"nested more than {MAX_DEPTH} deep")
        self._expect("{", "'{'")
        members: dict[str, None] = {}
        while not self._accept("}"):
            if self._accept("edge"):
                defaults = defaults | self._attributes()
                self._listing.require_few_defaults(defaults, f":{self._token.line}")
            elif self._accept("node") or self._accept("graph"):
                self._attributes()
            elif self._token.kind == END:
                raise self._error("'{' is never closed")
            elif not self._accept(";"):
                members.update(self._statement(defaults, depth))
        return members

    def _attributes(self) -> _Attributes:
        attributes = {}
        while self._accept("["):
            while not self._accept("]"):
                name = self._name()
                attributes[name] = self._name() if self._accept("=") else "true"
                if not self._accept(","):
                    self._accept(";")
        return attributes

    def _statement(self, defaults: _Attributes, depth: int) -> dict[str, None]:
        """Nodes, a subgraph, a chain of links between those, or a setting of the graph."""
        place = f":{self._token.line}"
        groups = [self._group(defaults, depth)]
        while self._accept("--") or self._accept("->"):
            groups.append(self._group(defaults, depth))
        own = self._attributes()
        if len(groups) == 1 and (label := label_among(own)):
            self.labels.update(dict.fromkeys(groups[0], label))
        attributes = defaults | own
        if len(groups) > 1:
            self._listing.require_few_defaults(attributes, place)
        for left, right in pairwise(groups):
            self._links_written += len(left) * len(right)
            self._listing.require_room(self._links_written, place)
            for a, b in product(left, right):
                self._add_link(_Link(a, b, place, attributes), own)
        return {node: None for group in groups for node in group}

    def _group(self, defaults: _Attributes, depth: int) -> dict[str, None]:
        """The nodes at one end of a link."""
        if self._accept("subgraph"):
            self._accept(NAME)
            return self._block(defaults, depth + 1)
        if self._token.kind == "{":
            return self._block(defaults, depth + 1)
        nodes: dict[str, None] = {}
        while not nodes or self._accept(","):
            name = self._name()
            if self._accept("="):
                self._name()
                return nodes
            if not name:
                raise self._error("a switch has no name")
            while self._accept(":"):
                self._name()  # A port or a compass point.
            self.labels.setdefault(name, "")
            nodes[name] = None
        return nodes

    def _add_link(self, link: _Link, own: _Attributes) -> None:
        if not self._strict:
            self.links[len(self.links)] = link
            return
        # A strict graph has one link for two nodes, and a repeat only sets its attributes.
        key = (link.a, link.b) if self._directed else frozenset((link.a, link.b))
        if earlier := self.links.get(key):
            link = earlier._replace(attributes=earlier.attributes | own)
        self.links[key] = link
