"""What an earlier controller knew, read from the rules that it left."""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from brp_ryu.dataplane import tables
from brp_ryu.dataplane.rules import POP_TAG, Flow, Group, Key, Purpose, Rule, arguments
from brp_ryu.model.limits import LANES
from brp_ryu.model.links import Arc, End, Ports
from brp_ryu.model.trees import TaggedTree

Installed = Mapping[int, Mapping[Key, Rule]]


class Remains(NamedTuple):
    """What one switch's rules say of its ports and hosts."""

    host_ports: list[End]
    link_ports: list[End]
    hosts: list[tuple[int, End]]


def read_remains(switch: int, rules: Iterable[Rule]) -> Remains:
    remains = Remains([], [], [])
    for rule in rules:
        if not isinstance(rule, Flow) or (port := rule.field("in_port")) is None:
            continue
        end = End(switch, port)
        if rule.purpose is Purpose.HOST_PORT:
            remains.host_ports.append(end)
        elif rule.purpose is Purpose.LINK_PORT:
            remains.link_ports.append(end)
        elif rule.purpose is Purpose.SOURCE and (mac := rule.field("eth_src")) is not None:
            remains.hosts.append((mac, end))
    return remains


def read_trees(root: int, installed: Installed, peers: Mapping[End, End]) -> tuple[TaggedTree, ...]:
    """The trees that a root uses now, or none unless each can be traced over known links."""
    flood = installed[root].get(tables.FLOOD_GROUP)
    lanes: Counter[int] = Counter()
    for bucket in flood.buckets if isinstance(flood, Group) else ():
        for tag in arguments(bucket.actions, "vlan_vid"):
            lanes[tag] += bucket.weight
    trees = tuple(
        TaggedTree(tag, count, _trace(root, tag, installed, peers)) for tag, count in lanes.items()
    )
    whole = lanes.total() == LANES and all(tree.arcs and tree.lanes for tree in trees)
    return trees if whole else ()


def children_of(group: Rule) -> Ports:
    buckets = group.buckets if isinstance(group, Group) else ()
    return tuple(
        port
        for bucket in buckets
        if POP_TAG not in bucket.actions
        for port in arguments(bucket.actions, "output")
    )


def _trace(root: int, tag: int, installed: Installed, peers: Mapping[End, End]) -> frozenset[Arc]:
    arcs = []
    reached = {root}
    stack = [(root, tables.ROOT_GROUPS.id(tag))]
    while stack:
        switch, group_id = stack.pop()
        if group_id not in installed[switch]:
            return frozenset()
        for port in children_of(installed[switch][group_id]):
            tail = End(switch, port)
            head = peers.get(tail)
            if head is None or head.switch in reached:
                return frozenset()
            arrival = tables.TREE_ARRIVALS.flow(in_port=head.port, vlan_vid=tag)
            flow = installed[head.switch].get(arrival.key)
            if flow is None or not (groups := arguments(flow.actions, "group")):
                return frozenset()
            reached.add(head.switch)
            arcs.append(Arc(tail, head))
            stack.append((head.switch, groups[0]))
    return frozenset(arcs)
