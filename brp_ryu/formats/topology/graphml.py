"""GraphML. Read with expat rather than networkx, to keep line numbers and every parallel link."""

from dataclasses import dataclass, field
from xml.parsers import expat

from brp_ryu.formats.topology.listing import Listing


@dataclass
class _Element:
    tag: str
    attributes: dict[str, str]
    place: str
    text: list[str] = field(default_factory=list)
    data: dict[str, str] = field(default_factory=dict)


def read_graphml(text: str, listing: Listing) -> None:
    _GraphMLReader(listing).read(text)
    listing.require_declared_ends()


class _GraphMLReader:
    def __init__(self, listing: Listing) -> None:
        self._listing = listing
        self._open: list[_Element] = []
        self._key_names: dict[str, str] = {}
        self._defaults: dict[str, dict[str, str]] = {"node": {}, "edge": {}}
        self._graphs = 0
        # The text is decoded already, whatever its declaration says.
        self._parser = expat.ParserCreate("utf-8")
        self._parser.StartElementHandler = self._start
        self._parser.EndElementHandler = self._end
        self._parser.CharacterDataHandler = lambda text: self._open[-1].text.append(text)
        self._parser.EntityDeclHandler = self._refuse_entity
        self._skipped_lines = 0

    def read(self, text: str) -> None:
        # XML allows nothing before its declaration, but pasted files often have blank lines.
        document = text.lstrip()
        self._skipped_lines = text.count("\n", 0, len(text) - len(document))
        try:
            self._parser.Parse(document.encode(errors="replace"), True)
        except expat.ExpatError as error:
            cause = f"not valid XML: {expat.ErrorString(error.code)}"
            raise self._listing.error(f":{error.lineno + self._skipped_lines}", cause) from None

    def _place(self) -> str:
        return f":{self._parser.CurrentLineNumber + self._skipped_lines}"

    def _refuse_entity(self, *_: object) -> None:
        raise self._listing.error(self._place(), "XML entity declarations are not supported")

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        element = _Element(name.rpartition(":")[2], attributes, self._place())
        if not self._open and element.tag != "graphml":
            raise self._listing.error(element.place, f"this is <{name}> XML, not GraphML")
        if element.tag == "hyperedge":
            raise self._listing.error(element.place, "hyperedges are not supported")
        if element.tag == "graph" and len(self._open) == 1:
            self._listing.directed = attributes.get("edgedefault") == "directed"
            self._graphs += 1
            if self._graphs > 1:
                raise self._listing.error(element.place, "a second graph; give one to a file")
        self._open.append(element)

    def _end(self, _: str) -> None:
        element = self._open.pop()
        attributes = element.attributes
        if element.tag in ("data", "default"):
            key = attributes.get("key", "default")
            self._open[-1].data[self._key_names.get(key, key)] = "".join(element.text).strip()
        elif element.tag == "key":
            key = attributes.get("id", "")
            self._key_names[key] = name = attributes.get("attr.name", key)
            for kind, defaults in self._defaults.items():
                if "default" in element.data and attributes.get("for", "all") in (kind, "all"):
                    defaults[name] = element.data["default"]
        elif element.tag == "node":
            label = element.data.get("label", "")
            self._listing.add_switch(attributes.get("id", "").strip(), element.place, label)
        elif element.tag == "edge":
            a, b = (attributes.get(end, "").strip() for end in ("source", "target"))
            self._listing.add_link(a, b, element.place, self._defaults["edge"] | element.data)
