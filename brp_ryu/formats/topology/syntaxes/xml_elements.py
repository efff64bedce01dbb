"""XML as a stream of elements with their lines. Entities are refused, so nothing can expand."""

from collections.abc import Iterator
from dataclasses import dataclass
from xml.parsers import expat

from brp_ryu.formats.topology.listing import Listing

MAX_DEPTH = 100

_CHUNK_BYTES = 2**18


@dataclass(slots=True)
class Element:
    """An element without its children. What a reader keeps of those, it puts in `values`."""

    tag: str  # without its namespace prefix
    attributes: dict[str, str]
    line: int
    parent: "Element | None"
    pieces: list[str]  # of its text
    values: dict[str, str]

    @property
    def place(self) -> str:
        return f":{self.line}"

    @property
    def text(self) -> str:
        return "".join(self.pieces).strip()

    def attribute(self, name: str) -> str:
        return self.attributes.get(name, "").strip()

    def ancestor(self, *tags: str) -> "Element | None":
        """The nearest one with any of these tags."""
        element = self.parent
        while element and element.tag not in tags:
            element = element.parent
        return element


def closed_elements(text: str, listing: Listing) -> Iterator[Element]:
    """Each element when its end is reached, so children come before their parent."""
    # XML allows nothing before its declaration, but pasted files often have blank lines.
    document = text.lstrip()
    skipped_lines = text.count("\n", 0, len(text) - len(document))
    # The text is decoded already, whatever its declaration says.
    parser = expat.ParserCreate("utf-8")
    opened: list[Element] = []
    closed: list[Element] = []

    def place() -> str:
        return f":{parser.CurrentLineNumber + skipped_lines}"

    def start(name: str, attributes: dict[str, str]) -> None:
        if len(opened) > MAX_DEPTH:
            raise listing.error(place(), f"nested more than {MAX_DEPTH} deep")
        parent = opened[-1] if opened else None
        line = parser.CurrentLineNumber + skipped_lines
        opened.append(Element(name.rpartition(":")[2], attributes, line, parent, [], {}))

    def refuse_entity(*_: object) -> None:
        raise listing.error(place(), "XML entity declarations are not supported")

    parser.buffer_text = True
    # A default in a DTD would be copied into every element, as an entity would.
    parser.specified_attributes = True
    parser.StartElementHandler = start
    parser.EndElementHandler = lambda _: closed.append(opened.pop())
    parser.CharacterDataHandler = lambda piece: opened[-1].pieces.append(piece)
    parser.EntityDeclHandler = refuse_entity
    data = document.encode(errors="replace")
    for offset in range(0, len(data) + 1, _CHUNK_BYTES):
        end = offset + _CHUNK_BYTES
        try:
            parser.Parse(data[offset:end], end > len(data))
        except expat.ExpatError as error:
            cause = f"not valid XML: {expat.ErrorString(error.code)}"
            raise listing.error(f":{error.lineno + skipped_lines}", cause) from None
        yield from closed
        closed.clear()
        listing.progress(min(end / len(data), 1))
