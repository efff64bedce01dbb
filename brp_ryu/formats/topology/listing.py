"""What every topology reader returns, and the rules that they share."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

from brp_ryu.errors import BrpError
from brp_ryu.formats.capacity import BIT, MEGABIT, Capacity, parse_capacity, parse_unit
from brp_ryu.text import printable

MAX_LINKS = 1_000_000

# By preference. A weight is often a cost, so it counts only in a file that has none of the others.
CAPACITY_NAMES = ("capacity", "bw", "bandwidth", "linkspeedraw", "speed", "weight")
_CAPACITY_FIELD = re.compile(rf"(?:link[ _-]?)??({'|'.join(CAPACITY_NAMES)})(.*)", re.I | re.S)


class CapacityField(NamedTuple):
    rank: int
    unit: Fraction

    @property
    def is_weight(self) -> bool:
        return CAPACITY_NAMES[self.rank] == "weight"


@lru_cache(maxsize=1024)
def capacity_field(name: str) -> CapacityField | None:
    """What a column or attribute such as `bw` or `Capacity (Gbit/s)` says, if it is a capacity."""
    match = _CAPACITY_FIELD.fullmatch(name.strip())
    # The Topology Zoo's LinkSpeed has its unit elsewhere; LinkSpeedRaw is in bit/s.
    if not match or name == "LinkSpeed":
        return None
    base = match[1].lower()
    unit: Fraction | None = BIT if base == "linkspeedraw" else MEGABIT
    if suffix := match[2].strip(" _-/()[],").removeprefix("in ").removeprefix("in_"):
        unit = parse_unit(suffix)
        if not unit and re.search(r"bps|bit|b/s", suffix, re.I):
            raise BrpError(f"{name!r} has an unknown unit; use kbit/s, Mbit/s or Gbit/s")
    return CapacityField(CAPACITY_NAMES.index(base), unit) if unit else None


class ListedLink(NamedTuple):
    """`place` is what follows the file's name in a message, such as ":12"."""

    a: str
    b: str
    place: str
    value: object
    field: CapacityField | None


@dataclass
class Listing:
    """A file's switches and links as written, before defaults are filled in."""

    source: str
    names: dict[str, str] = field(default_factory=dict)
    links: list[ListedLink] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    directed: bool = False
    default_capacity: Capacity | None = None
    mode: str | None = None

    def error(self, place: str, cause: str) -> BrpError:
        return BrpError(f"{self.source}{place}: {printable(cause)}")

    def add_switch(self, identifier: str, place: str, label: str = "") -> None:
        """Declare a switch. Links refer to `identifier`; people see `label`, if there is one."""
        if not identifier:
            raise self.error(place, "a switch has no name")
        if identifier in self.names:
            raise self.error(place, f"switch {identifier!r} is listed twice")
        if len(self.names) >= MAX_LINKS:
            raise self.error(place, f"more than the limit of {MAX_LINKS:,} switches")
        self.names[identifier] = label.strip() or identifier

    def add_link(self, a: str, b: str, place: str, attributes: Mapping[str, object]) -> None:
        if not a or not b:
            raise self.error(place, "a link needs a switch at each end")
        if len(self.links) >= MAX_LINKS:
            raise self.error(place, f"more than the limit of {MAX_LINKS:,} links")
        value, best = None, None
        for name, candidate in attributes.items():
            try:
                found = capacity_field(name)
            except BrpError as error:
                raise self.error(place, str(error)) from None
            if found and candidate not in (None, "") and (best is None or found < best):
                value, best = candidate, found
        self.links.append(ListedLink(a, b, place, value, best))

    def require_declared_ends(self) -> None:
        for link in self.links:
            for end in (link.a, link.b):
                if end not in self.names:
                    raise self.error(link.place, f"the link's end {end!r} is not a listed switch")

    def capacities(self) -> Iterable[Capacity | None]:
        """Each link's capacity in Mbit/s, or None where it has none."""
        only_weights = all(link.field.is_weight for link in self.links if link.field)
        for link in self.links:
            if link.field is None or link.field.is_weight != only_weights:
                yield None
                continue
            try:
                yield parse_capacity(link.value, link.field.unit)
            except BrpError as error:
                raise self.error(link.place, f"link {link.a} - {link.b}: {error}") from None

    def unique_names(self) -> dict[str, str]:
        """A name for each identifier, in file order. A repeated label gains "#identifier"."""
        names = dict(self.names)
        for link in self.links:
            names.setdefault(link.a, link.a)
            names.setdefault(link.b, link.b)
        uses = Counter(names.values())
        for identifier, label in names.items():
            if uses[label] > 1:
                name = f"{label}#{identifier}"
                while name in uses:
                    name += "#"
                uses[name] = 1
                names[identifier] = name
        return names
