"""The rules by which a root switch puts its hosts' frames into trees."""

from collections.abc import Iterator, Sequence

from brp_ryu.dataplane.layout import CAST, FLOOD_GROUP, UNICAST, UNICAST_TAG, Priority, root_group
from brp_ryu.dataplane.pipeline import IPV4
from brp_ryu.dataplane.rules import (
    POP_TAG,
    PUSH_TAG,
    Action,
    Bucket,
    Flow,
    Group,
    Match,
    Rule,
    Tree,
    match,
)
from brp_ryu.model.config import StreamConfig
from brp_ryu.model.streams import Stream

Actions = tuple[Action, ...]
_MULTICAST = (1 << 40, 1 << 40)


def multipath_entry(
    trees: Sequence[Tree], host_ports: Sequence[int], streams: Sequence[StreamConfig]
) -> list[Rule]:
    rules: list[Rule] = [_select_group(FLOOD_GROUP, trees, ())]
    rules += _flood_rules((("group", FLOOD_GROUP),), host_ports)
    for group_id, configured in enumerate(streams, FLOOD_GROUP + 1):
        stream = configured.stream
        rewrite = _rewrite(stream)
        if configured.exact:
            for tree, suffix, bits in spray_lanes(trees):
                lane = _spray_match(stream, suffix, bits)
                rules.append(Flow(CAST, Priority.LANE + bits, lane, rewrite + _enter(tree)))
        else:
            # Rewriting before the group would leave the hash nothing that varies.
            rules.append(_select_group(group_id, trees, rewrite))
            rules.append(Flow(CAST, Priority.SPRAY, _spray_match(stream), (("group", group_id),)))
    return rules


def shared_entry(
    tag: int | None,
    tree_ports: Sequence[int],
    host_ports: Sequence[int],
    streams: Sequence[StreamConfig],
) -> list[Rule]:
    """Entry to the shared spanning tree, without groups so that any switch takes it."""
    actions = outputs(host_ports)
    if tag is not None and tree_ports:
        actions += (PUSH_TAG, ("vlan_vid", tag), *outputs(tree_ports))
    rules = _flood_rules(actions, host_ports)
    for stream in (configured.stream for configured in streams):
        rules.append(Flow(CAST, Priority.SPRAY, _spray_match(stream), _rewrite(stream) + actions))
    return rules


def outputs(ports: Sequence[int]) -> Actions:
    return tuple(("output", port) for port in ports)


def spray_lanes(trees: Sequence[Tree]) -> Iterator[tuple[Tree, int, int]]:
    """Split the 256 values of an address's last byte exactly: (tree, suffix, its length in bits).

    A tree gets one suffix per binary digit of its lanes. Suffixes, unlike ranges, interleave the
    trees, so a sender that counts upward never bursts into one of them.
    """
    free = [0]
    for bits in range(9):
        for tree in trees:
            if tree.lanes & (256 >> bits):
                yield tree, free.pop(), bits
        free = [suffix | digit << bits for suffix in free for digit in (0, 1)]


def _select_group(group_id: int, trees: Sequence[Tree], rewrite: Actions) -> Group:
    buckets = [Bucket(tree.lanes, rewrite + _enter(tree)) for tree in trees]
    # Open vSwitch sizes its hash table by the smallest weight; only 1 gives it all 256 slots.
    if all(bucket.weight > 1 for bucket in buckets):
        weight, actions = buckets.pop()
        buckets += [Bucket(weight - 1, actions), Bucket(1, actions)]
    return Group(group_id, "select", tuple(buckets))


def _enter(tree: Tree) -> Actions:
    return (PUSH_TAG, ("vlan_vid", tree.tag), ("group", root_group(tree.tag)))


def _flood_rules(actions: Actions, host_ports: Sequence[int]) -> list[Rule]:
    rules: list[Rule] = [Flow(CAST, Priority.FLOOD, match(eth_dst=_MULTICAST), actions)]
    for port in host_ports:
        unknown = match(in_port=port, vlan_vid=UNICAST_TAG)
        rules.append(Flow(UNICAST, Priority.FLOOD, unknown, (POP_TAG, *actions)))
    return rules


def _spray_match(stream: Stream, suffix: int = 0, bits: int = 0) -> Match:
    address = int(stream.spray.network_address) | suffix
    mask = int(stream.spray.netmask) | (1 << bits) - 1
    return match(eth_type=IPV4, ipv4_dst=address if mask == 0xFFFFFFFF else (address, mask))


def _rewrite(stream: Stream) -> Actions:
    group = int(stream.group)
    return (("eth_dst", 0x01005E000000 | group & 0x7FFFFF), ("ipv4_dst", group))
