"""Detours: when a link dies, its switch sends the frames round to the link's far end.

A detoured frame keeps its tag, and is marked in the tag's priority bits. At the far end the mark is
cleared and the frame is looked up again as if it had come by the dead link, so no other feature
needs rules for detours. That takes two actions of Open vSwitch's own: setting the ingress port,
and resubmitting. A detour's hops are plain outputs, so a second failure cannot make a loop.
"""

from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise

from brp_ryu.dataplane import tables
from brp_ryu.dataplane.blueprint import Blueprint, Detour, Mark
from brp_ryu.dataplane.features.feature import Piece, RulesBySwitch
from brp_ryu.dataplane.rules import POP_TAG, PUSH_TAG, Actions, Bucket, Flow
from brp_ryu.model.links import End

PLAIN_MARKS = [Mark(priority) for priority in range(1, 7)]
LABELLED = 7  # the priority of a tag that holds a label
_ANY_TAG = (0x1000, 0x1000)
# Without these, a marked frame whose detour is gone would pass for an ordinary one.
_STRAY_MARKS = [tables.STRAY_MARKS.flow(vlan_vid=_ANY_TAG, vlan_pcp=n) for n in range(1, 8)]


def depends_on(blueprint: Blueprint) -> tuple[object, ...]:
    return blueprint.switches, blueprint.exits, blueprint.detours


def pieces(blueprint: Blueprint) -> Iterator[Piece]:
    exits, detours = blueprint.exits, blueprint.detours
    for switch, ports in blueprint.switches.items():
        if exits.guards(switch):
            own = [(p, detours.get(End(switch, p))) for p in ports.links if exits.guards(switch, p)]
            yield Piece(switch, _switch_rules, (switch, own))
    for tail, detour in detours.items():
        yield Piece(tail, _hop_rules, (detour,))


def hop_flow(port: int, mark: Mark, actions: Actions = ()) -> Flow:
    tag = _ANY_TAG if mark.label is None else mark.label
    return tables.DETOUR_HOPS.flow(actions, in_port=port, vlan_vid=tag, vlan_pcp=mark.priority)


def _switch_rules(switch: int, ports: list[tuple[int, Detour | None]]) -> RulesBySwitch:
    groups = []
    for port, detour in ports:
        buckets = [Bucket((("output", port),), watch=port)]
        if detour:
            (first, _), mark = detour.hops[0]
            # The way round often starts at the port that the frame came in by, which is skipped.
            actions = (("in_port", port), ("vlan_pcp", mark.priority), ("output", first.port))
            buckets.append(Bucket(actions, watch=first.port))
        groups.append(tables.FAILOVER_GROUPS.group(port, buckets))
    return {switch: [*groups, *_STRAY_MARKS]}


def _hop_rules(detour: Detour) -> RulesBySwitch:
    last_arc, last_mark = detour.hops[-1]
    rules = defaultdict(list)
    for (arc, mark), (next_arc, next_mark) in pairwise(detour.hops):
        actions = (*_remark(mark, next_mark, last_mark), ("output", next_arc.tail.port))
        rules[arc.head.switch].append(hop_flow(arc.head.port, mark, actions))
    rejoin = (
        ("vlan_pcp", 0),
        ("in_port", detour.protected.head.port),
        ("resubmit", tables.INGRESS),
    )
    rules[last_arc.head.switch].append(hop_flow(last_arc.head.port, last_mark, rejoin))
    return rules


def _remark(old: Mark, new: Mark, last: Mark) -> Actions:
    """Labels are for the middle hops only. A switch sees just the outer tag, so the last hop's
    mark goes in before the label. And at a root, a third tag would cost a host its own.
    """
    if new.label is None:
        return (("vlan_pcp", new.priority),) if old.label is None else (POP_TAG,)
    if old.label is not None:
        return (("vlan_vid", new.label),)
    return (("vlan_pcp", last.priority), PUSH_TAG, ("vlan_vid", new.label), ("vlan_pcp", LABELLED))
