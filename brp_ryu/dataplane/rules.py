"""Flows, groups and links as plain, comparable values."""

from typing import NamedTuple

# ("output", port), ("group", id), ("push_vlan", ethertype), ("pop_vlan", 0), or (field, value).
Action = tuple[str, int]
# Fields in name order; a value is exact, or (value, mask). Addresses are integers.
Match = tuple[tuple[str, int | tuple[int, int]], ...]
FlowKey = tuple[int, int, Match]
Key = FlowKey | int

CONTROLLER = 0xFFFFFFFD
PUSH_TAG: Action = ("push_vlan", 0x8100)
POP_TAG: Action = ("pop_vlan", 0)


class End(NamedTuple):
    switch: int
    port: int

    def __str__(self) -> str:
        return f"{self.switch}:{self.port}"


Wire = tuple[End, End]  # a link, smaller end first
Arc = tuple[End, End]  # a link, from parent to child


def wire(a: End, b: End) -> Wire:
    return (a, b) if a < b else (b, a)


class Tree(NamedTuple):
    """A tag names one set of arcs for as long as any switch holds it, so it cannot loop."""

    tag: int
    lanes: int
    arcs: frozenset[Arc]


class Flow(NamedTuple):
    table: int
    priority: int
    match: Match
    actions: tuple[Action, ...] = ()
    goto: int | None = None

    @property
    def key(self) -> FlowKey:
        return self[:3]

    def field(self, name: str) -> int | None:
        """The exact value that the match asks of a field, if it asks for one."""
        for field, value in self.match:
            if field == name and isinstance(value, int):
                return value
        return None


class Bucket(NamedTuple):
    weight: int
    actions: tuple[Action, ...]


class Group(NamedTuple):
    id: int
    kind: str  # "all" or "select"
    buckets: tuple[Bucket, ...]

    @property
    def key(self) -> int:
        return self.id

    @property
    def actions(self) -> tuple[Action, ...]:
        return tuple(action for bucket in self.buckets for action in bucket.actions)


Rule = Flow | Group


class Change(NamedTuple):
    verb: str  # "add", "modify" or "delete"
    rule: Rule


def match(**fields: int | tuple[int, int]) -> Match:
    return tuple(sorted(fields.items()))


def arguments(actions: tuple[Action, ...], kind: str) -> list[int]:
    return [argument for name, argument in actions if name == kind]
