"""Carries tagged frames down the trees that have a root: each root's own, and each stream's."""

from collections.abc import Iterator, Mapping

from brp_ryu.dataplane import tables
from brp_ryu.dataplane.blueprint import Blueprint
from brp_ryu.dataplane.exits import Exits
from brp_ryu.dataplane.features.feature import Piece, RulesBySwitch
from brp_ryu.dataplane.rules import POP_TAG
from brp_ryu.model.links import Arc, Ports, ports_by_switch

_TO_EVERY_HOST = (POP_TAG, ("group", tables.HOST_GROUPS.id(0)))


def depends_on(blueprint: Blueprint) -> tuple[object, ...]:
    return blueprint.switches, blueprint.exits, blueprint.trees, blueprint.groups, blueprint.config


def pieces(blueprint: Blueprint) -> Iterator[Piece]:
    exits = blueprint.exits
    for (root, name), trees in blueprint.trees.items():
        members, local = None, blueprint.switches[root].hosts
        if name is not None:
            members = blueprint.groups[blueprint.config.stream_named(name).stream.group].members
            local = members.get(root, ())
        for tag, _, arcs in trees:
            yield Piece(("flows", tag), _flows, (tag, arcs, exits, members), tag)
            yield Piece(("group", tag), _root_group, (root, tag, arcs, exits, local))


def _flows(
    tag: int, arcs: frozenset[Arc], exits: Exits, members: Mapping[int, Ports] | None
) -> RulesBySwitch:
    children = ports_by_switch(arc.tail for arc in arcs)
    rules = {}
    for _, (switch, port) in arcs:
        onward = children.get(switch, ())
        if members is None:
            actions = exits.send_all(switch, onward) + _TO_EVERY_HOST
        else:
            actions = exits.relay(switch, onward, members.get(switch, ()))
        rules[switch] = [tables.TREE_ARRIVALS.flow(actions, in_port=port, vlan_vid=tag)]
    return rules


def _root_group(
    root: int, tag: int, arcs: frozenset[Arc], exits: Exits, hosts: Ports
) -> RulesBySwitch:
    children = tuple(sorted(tail.port for tail, _ in arcs if tail.switch == root))
    return {root: [tables.ROOT_GROUPS.group(tag, exits.buckets(root, children, hosts))]}
