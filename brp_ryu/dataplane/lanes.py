"""How a root splits traffic among its trees: by the address's last byte, or by a hash."""

from collections.abc import Iterator, Sequence

from brp_ryu.dataplane import tables
from brp_ryu.dataplane.exits import Exits
from brp_ryu.dataplane.rules import Actions, Bucket
from brp_ryu.model.limits import LANES
from brp_ryu.model.trees import TaggedTree


def spray_lanes(trees: Sequence[TaggedTree]) -> Iterator[tuple[TaggedTree, int, int]]:
    """Split the 256 values of an address's last byte exactly: (tree, suffix, its length in bits).

    A tree gets one suffix per binary digit of its lanes. Suffixes, unlike ranges, interleave the
    trees, so a sender that counts upward never bursts into one of them.
    """
    free = [0]
    for bits in range(len(tables.SPRAY_LANES)):
        for tree in trees:
            if tree.lanes & (LANES >> bits):
                yield tree, free.pop(), bits
        free = [suffix | digit << bits for suffix in free for digit in (0, 1)]


def select_buckets(
    root: int, trees: Sequence[TaggedTree], exits: Exits, rewrite: Actions = ()
) -> list[Bucket]:
    buckets = [Bucket(rewrite + enter(root, tree, exits), tree.lanes) for tree in trees]
    # Open vSwitch sizes its hash table by the smallest weight; only 1 gives it all 256 slots.
    if all(bucket.weight > 1 for bucket in buckets):
        last = buckets.pop()
        buckets += [last._replace(weight=last.weight - 1), last._replace(weight=1)]
    return buckets


def enter(root: int, tree: TaggedTree, exits: Exits) -> Actions:
    return (*exits.push(root, tree.tag), ("group", tables.ROOT_GROUPS.id(tree.tag)))
