"""Hands out VLAN tags."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from itertools import chain, islice

# The shared tree is everyone's fallback, so its next version must always find a tag.
SHARED_RESERVE = 2


class Tags:
    """Knows which tags are planned. One is free only if no plan has it and no switch holds it."""

    def __init__(self, held_by_a_switch: Callable[[int], bool]) -> None:
        self.allowed: Sequence[int] = ()
        self._held_by_a_switch = held_by_a_switch
        self._by_user: dict[Hashable, frozenset[int]] = {}
        self._planned: set[int] = set()
        self._next = 0

    def find(self, count: int, spare: int = SHARED_RESERVE) -> list[int] | None:
        """`count` free tags, if `spare` more would be left."""
        if not count:
            return []
        # Going round keeps a tag unused for as long as possible: an absent switch may hold it.
        candidates = chain(self.allowed[self._next :], self.allowed[: self._next])
        free = (t for t in candidates if t not in self._planned and not self._held_by_a_switch(t))
        tags = list(islice(free, count + spare))
        if len(tags) < count + spare:
            return None
        self._next = self.allowed.index(tags[count - 1]) + 1
        return tags[:count]

    def assign(self, user: Hashable, tags: Iterable[int]) -> None:
        """Replace the tags that one plan uses."""
        self._planned -= self._by_user.pop(user, frozenset())
        if used := frozenset(tags):
            self._by_user[user] = used
            self._planned |= used
