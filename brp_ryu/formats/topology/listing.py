"""What every topology reader fills in."""

import numbers
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from fractions import Fraction
from typing import NamedTuple, TypeVar

from brp_ryu.errors import BrpError
from brp_ryu.formats.capacity import Capacity
from brp_ryu.formats.topology.capacity_fields import CapacityField, capacity_fields
from brp_ryu.formats.topology.choices import Choices
from brp_ryu.text import printable, shortened

MAX_LINKS = 1_000_000
# Every link gets a copy of the defaults, so a small file could otherwise take hours.
MAX_DEFAULTS = 100
_MAX_MESSAGE = 1000
_ITEMS_PER_REPORT = 20_000
_LINKS_SAMPLED = 100

T = TypeVar("T")
Report = Callable[[float], None]


class Entries(Enum):
    """What one entry of a file stands for, which decides whether a→b and b→a are one link."""

    UNSTATED = auto()
    ARCS = auto()  # a directed graph, whether or not its author meant that
    DIRECTIONS = auto()  # the format lists every link once each way
    CABLES = auto()  # every entry is a link of its own


class WrittenCapacity(NamedTuple):
    """A capacity as the file has it. Hashable, so that equal ones are parsed once."""

    field: CapacityField
    value: object
    unit: str = ""  # from the field's `unit_field`


class ListedLink(NamedTuple):
    """`place` is what follows the file's name in a message, such as ":12"."""

    a: str
    b: str
    place: str
    capacity: WrittenCapacity | None
    ports: tuple[str, str] | None = None


def reporting(items: Sequence[T], report: Report) -> Iterator[T]:
    """The items, while `report` hears now and then what share of them is done."""
    for start in range(0, len(items), _ITEMS_PER_REPORT):
        report(start / len(items))
        yield from items[start : start + _ITEMS_PER_REPORT]


@dataclass
class Listing:
    """A file's switches and links as written, and the warnings about it.

    Readers only record here; defaults, units and directions are settled later, in the same way
    for every format. It never holds more than MAX_LINKS links or declared switches.
    """

    source: str
    choices: Choices = field(default_factory=Choices)
    progress: Report = lambda share: None
    names: dict[str, str] = field(default_factory=dict)  # of the declared switches, by identifier
    aliases: dict[str, str] = field(default_factory=dict)  # a further name, by identifier
    links: list[ListedLink] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    entries: Entries = Entries.UNSTATED
    field_noun: str = "attribute"  # what messages call a field in this format
    numeric_fields: dict[str, None] = field(default_factory=dict)  # to offer for --capacity
    format_unit: Fraction | None = None  # of bare numbers, where the format fixes one
    default_capacity: Capacity | None = None
    mode: str | None = None
    _ends: dict[str, str] = field(default_factory=dict, init=False)

    def error(self, place: str, cause: str) -> BrpError:
        return BrpError(self._message(place, cause))

    def warn(self, place: str, cause: str) -> None:
        self.warnings.append(self._message(place, cause))

    def _message(self, place: str, cause: str) -> str:
        return f"{self.source}{printable(place)}: {printable(shortened(cause, _MAX_MESSAGE))}"

    def add_switch(self, identifier: str, place: str, label: str = "") -> None:
        """Declare a switch. Links refer to `identifier`; people see `label`, if there is one."""
        if not identifier:
            raise self.error(place, "a switch has no name")
        if identifier in self.names:
            raise self.error(place, f"switch {identifier!r} is listed twice")
        if len(self.names) >= MAX_LINKS:
            raise self.error(place, f"more than the limit of {MAX_LINKS:,} switches")
        self.names[identifier] = label.strip() or identifier

    def add_link(
        self,
        a: str,
        b: str,
        place: str,
        capacity: WrittenCapacity | None,
        ports: tuple[str, str] | None = None,
    ) -> None:
        if not a or not b:
            raise self.error(place, "a link needs a switch at each end")
        self.require_room(len(self.links) + 1, place)
        # One string for each switch, not for each mention, saves memory and speeds up lookups.
        a, b = self._ends.setdefault(a, a), self._ends.setdefault(b, b)
        self.links.append(ListedLink(a, b, place, capacity, ports))

    def require_room(self, links: int, place: str) -> None:
        if links > MAX_LINKS:
            raise self.error(place, f"more than the limit of {MAX_LINKS:,} links")

    def require_few_defaults(self, attributes: Mapping[str, object], place: str) -> None:
        if len(attributes) > MAX_DEFAULTS:
            raise self.error(place, f"more than the limit of {MAX_DEFAULTS} attributes for links")

    def capacity_among(
        self, attributes: Mapping[str, object], usual: str | None = None
    ) -> WrittenCapacity | None:
        """The capacity in one link's attributes. `usual` is the format's own name for it."""
        if len(self.links) < _LINKS_SAMPLED:
            self.note_numeric_fields(attributes)
        wanted = self.choices.capacity or usual
        for candidate in capacity_fields(tuple(attributes), wanted):
            value = attributes[candidate.name]
            # The Topology Zoo's LinkSpeed is a label for people; its figure is LinkSpeedRaw.
            if value in (None, "") or (candidate.name == "LinkSpeed" and not wanted):
                continue
            if isinstance(value, bool) or not isinstance(value, str | numbers.Number):
                value = None  # Refused with the other bad values, if this field is the one used.
            unit = attributes[candidate.unit_field] if candidate.unit_field else None
            return WrittenCapacity(candidate, value, str(unit or "").strip())
        return None

    def note_numeric_fields(self, attributes: Mapping[str, object]) -> None:
        for name, value in attributes.items():
            if name and isinstance(value, str | numbers.Number) and str(value)[:1].isdigit():
                self.numeric_fields[name] = None

    def require_declared_ends(self) -> None:
        if ends := self.undeclared_ends():
            cause = f"the link's end {ends[0]!r} is not a listed switch"
            raise self.error(self.first_link_at(ends[0]).place, cause)

    def undeclared_ends(self) -> list[str]:
        return [end for end in self._ends if end not in self.names]

    def first_link_at(self, end: str) -> ListedLink:
        return next(link for link in self.links if end in (link.a, link.b))

    def unique_names(self) -> dict[str, str]:
        """A name for each identifier, in file order. A repeated label gains "#identifier"."""
        if not self.names:
            return self._ends
        names = self.names | {end: end for end in self.undeclared_ends()}
        uses = Counter(names.values())
        for identifier, label in names.items():
            if uses[label] > 1:
                name = f"{label}#{identifier}"
                while name in uses:
                    name += "#"
                uses[name] = 1
                names[identifier] = name
        return names
