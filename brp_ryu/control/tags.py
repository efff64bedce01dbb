"""Hands out VLAN tags, and shares the supply among the roots."""

from collections.abc import Container, Mapping, Sequence
from itertools import chain, islice

from brp_ryu.dataplane.ledger import Ledger
from brp_ryu.model.config import Config
from brp_ryu.model.limits import LANES

# The shared tree is everyone's fallback, so its next version must always find a tag.
SHARED_RESERVE = 2


class Tags:
    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self._last = 0

    def take(self, count: int, spare: int, limit: int, planned: Container[int]) -> list[int] | None:
        """`count` tags that no switch holds, if `spare` more would be left."""
        # Going round keeps a tag unused for as long as possible: an absent switch may hold it.
        last = min(self._last, limit)
        free = (
            tag
            for tag in chain(range(last + 1, limit + 1), range(1, last + 1))
            if tag not in planned and not self._ledger.holds_tag(tag)
        )
        tags = list(islice(free, count + spare)) if count else []
        if count and len(tags) < count + spare:
            return None
        del tags[count:]
        self._last = tags[-1] if tags else last
        return tags


def quotas(
    stream_trees: Mapping[int, int], other_roots: Sequence[int], switches: int, config: Config
) -> dict[int, int]:
    """How many trees each root may have; 0 means the shared tree.

    Half the tags stay free, since an update holds old and new at once. The roots of streams, given
    with the number of trees that they use, are served first. A tree costs a rule on every switch,
    so the other roots also share `config.tree_rules`.
    """
    supply = (config.max_tags - SHARED_RESERVE) // 2
    allowed = {}
    for served, (root, in_use) in enumerate(stream_trees.items()):
        waiting = len(stream_trees) - served
        allowed[root] = min(LANES, -(-supply // waiting))
        supply -= min(allowed[root], in_use)
    supply = min(supply, config.tree_rules // max(switches, 1))
    for root in other_roots:
        allowed[root] = min(LANES, supply // len(other_roots))
    return allowed
