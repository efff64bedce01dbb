"""Trees that reach every host, and the rules by which a root puts its hosts' frames into them."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import count

from brp_ryu.dataplane import tables
from brp_ryu.dataplane.blueprint import Blueprint
from brp_ryu.dataplane.features.feature import Piece, RulesBySwitch
from brp_ryu.dataplane.lanes import enter, select_buckets, spray_lanes
from brp_ryu.dataplane.readback import children_of
from brp_ryu.dataplane.rules import POP_TAG, PUSH_TAG, Actions, Bucket, Flow, Key, Rule, outputs
from brp_ryu.dataplane.tables import FLOOD_GROUP, FlowSlot
from brp_ryu.model.config import StreamConfig
from brp_ryu.model.demands import DemandKey
from brp_ryu.model.links import Arc, End, Ports, ports_by_switch
from brp_ryu.model.streams import Stream
from brp_ryu.model.trees import TaggedTree
from brp_ryu.wire.ethernet import IPV4, group_mac

_MULTICAST = (1 << 40, 1 << 40)


class Broadcast:
    """Trees with the same children on a switch share an ALL group there, called a fan."""

    def __init__(self, installed: Mapping[int, Mapping[Key, Rule]]) -> None:
        self._installed = installed
        self._fans: defaultdict[int, dict[Ports, int]] = defaultdict(dict)
        self._children: dict[frozenset[Arc], dict[End, Ports]] = {}

    def depends_on(self, blueprint: Blueprint) -> tuple[object, ...]:
        return blueprint.switches, blueprint.shared_tree, blueprint.trees, blueprint.config

    def pieces(self, blueprint: Blueprint) -> Iterator[Piece]:
        trees = [tree for own in blueprint.trees.values() for tree in own]
        self._children = {t.arcs: self._children.get(t.arcs) or _children(t.arcs) for t in trees}
        before, self._fans = self._fans, defaultdict(dict)
        for tree in trees:
            fans = {
                head: self._fan(head.switch, children, before[head.switch])
                for head, children in self._children[tree.arcs].items()
            }
            yield Piece(("tree", tree.tag), _tree_rules, (tree.tag, fans), tree.tag)
        shared = blueprint.shared_tree
        shared_ports = ports_by_switch(end for link in shared.links for end in link)
        for switch, ports in blueprint.switches.items():
            hosts, streams = ports.hosts, blueprint.config.streams if ports.sprays else ()
            yield Piece(("fans", switch), _fan_groups, (switch, self._fans[switch], hosts))
            own = blueprint.trees.get(DemandKey(switch), ())
            inputs = (switch, hosts, own, shared.tag, shared_ports.get(switch, ()))
            yield Piece(
                ("root", switch), _root_rules, (*inputs, streams, blueprint.config.unicast_tag)
            )

    def _fan(self, switch: int, children: Ports, before: Mapping[Ports, int]) -> int:
        fans, installed = self._fans[switch], self._installed.get(switch, {})
        if children not in fans and children in before:
            fans[children] = before[children]
        if children not in fans:
            taken = {*fans.values(), *before.values()}
            # A group that the switch holds for other children may still carry a draining tree.
            held = {
                tables.FAN_GROUPS.ids.index(key): children_of(rule)
                for key, rule in installed.items()
                if isinstance(key, int) and key in tables.FAN_GROUPS.ids
            }
            same = (n for n, ports in held.items() if ports == children and n not in taken)
            unused = (n for n in count() if n not in taken and n not in held)
            fans[children] = next(same, next(unused))
        return fans[children]


def _children(arcs: frozenset[Arc]) -> dict[End, Ports]:
    children = ports_by_switch(arc.tail for arc in arcs)
    return {arc.head: children.get(arc.head.switch, ()) for arc in arcs}


def _tree_rules(tag: int, fans: Mapping[End, int]) -> RulesBySwitch:
    return {
        switch: [_arrival(port, tag, (("group", tables.FAN_GROUPS.id(fan)),))]
        for (switch, port), fan in fans.items()
    }


def _arrival(port: int, tag: int, actions: Actions) -> Flow:
    return tables.TREE_ARRIVALS.flow(actions, in_port=port, vlan_vid=tag)


def _fan_groups(switch: int, fans: Mapping[Ports, int], hosts: Ports) -> RulesBySwitch:
    return {switch: [tables.FAN_GROUPS.group(n, _buckets(c, hosts)) for c, n in fans.items()]}


def _buckets(children: Ports, hosts: Ports) -> list[Bucket]:
    """Tagged to the children, untagged to hosts. A switch skips the port a frame came in by."""
    buckets = [Bucket((("output", port),)) for port in children]
    return buckets + [Bucket((POP_TAG, ("output", port))) for port in hosts]


def _root_rules(
    switch: int,
    hosts: Ports,
    trees: Sequence[TaggedTree],
    shared_tag: int | None,
    shared_ports: Ports,
    streams: Sequence[StreamConfig],
    unicast_tag: int,
) -> RulesBySwitch:
    rules: list[Rule] = []
    shared_entry = outputs(hosts)
    if shared_tag is not None and shared_ports:
        # Without groups, so that any switch takes it.
        to_hosts = (POP_TAG, *outputs(hosts)) if hosts else ()
        for port in shared_ports:
            onward = outputs(other for other in shared_ports if other != port)
            rules.append(_arrival(port, shared_tag, onward + to_hosts))
        shared_entry += (PUSH_TAG, ("vlan_vid", shared_tag), *outputs(shared_ports))
    for tree in trees:
        children = tuple(sorted(tail.port for tail, _ in tree.arcs if tail.switch == switch))
        rules.append(tables.ROOT_GROUPS.group(tree.tag, _buckets(children, hosts)))
    if trees:
        rules += _multipath_entry(trees, hosts, streams, unicast_tag)
    elif hosts:
        rules += _flood_rules(shared_entry, hosts, unicast_tag)
        for stream in (configured.stream for configured in streams):
            rules.append(_spray_flow(tables.SPRAY_BLOCKS, stream, _rewrite(stream) + shared_entry))
    return {switch: rules}


def _multipath_entry(
    trees: Sequence[TaggedTree], hosts: Ports, streams: Sequence[StreamConfig], unicast_tag: int
) -> list[Rule]:
    rules = [
        tables.FLOOD_GROUPS.group(0, select_buckets(trees)),
        *_flood_rules((("group", FLOOD_GROUP),), hosts, unicast_tag),
    ]
    for number, configured in enumerate(streams):
        stream = configured.stream
        rewrite = _rewrite(stream)
        if configured.exact:
            for tree, suffix, bits in spray_lanes(trees):
                slot = tables.SPRAY_LANES[bits]
                rules.append(_spray_flow(slot, stream, rewrite + enter(tree), suffix, bits))
        else:
            # Rewriting before the group would leave the hash nothing that varies.
            group = tables.SPRAY_GROUPS.group(number, select_buckets(trees, rewrite))
            rules += [group, _spray_flow(tables.SPRAY_BLOCKS, stream, (("group", group.id),))]
    return rules


def _flood_rules(actions: Actions, hosts: Ports, unicast_tag: int) -> list[Rule]:
    rules: list[Rule] = [tables.FLOODS.flow(actions, eth_dst=_MULTICAST)]
    for port in hosts:
        untagged = (POP_TAG, *actions)
        rules.append(tables.UNKNOWN_UNICAST.flow(untagged, in_port=port, vlan_vid=unicast_tag))
    return rules


def _spray_flow(
    slot: FlowSlot, stream: Stream, actions: Actions, suffix: int = 0, bits: int = 0
) -> Flow:
    address = int(stream.spray.network_address) | suffix
    mask = int(stream.spray.netmask) | (1 << bits) - 1
    destination = address if mask == 0xFFFFFFFF else (address, mask)
    return slot.flow(actions, eth_type=IPV4, ipv4_dst=destination)


def _rewrite(stream: Stream) -> Actions:
    return (("eth_dst", group_mac(stream.group)), ("ipv4_dst", int(stream.group)))
