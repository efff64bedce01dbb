"""Parsed OpenFlow 1.3 messages to values."""

from collections.abc import Iterable, Iterator
from typing import Any

from brp_ryu.dataplane.rules import Action, Bucket, Flow, Group, GroupKind
from brp_ryu.dataplane.tables import FIRST_GROUP, LAST_GROUP, MUTE_COOKIE, found_flow, found_group
from brp_ryu.model.links import PortInfo
from brp_ryu.openflow.fields import GROUP_TYPES, from_actions, from_match
from brp_ryu.openflow.runtime import ofp, parser

_SPEEDS = {
    "10MB": 10,
    "100MB": 100,
    "1GB": 1000,
    "10GB": 10_000,
    "40GB": 40_000,
    "100GB": 100_000,
    "1TB": 1_000_000,
}


def port(desc: Any) -> PortInfo:
    up = not (desc.config & ofp.OFPPC_PORT_DOWN or desc.state & ofp.OFPPS_LINK_DOWN)
    # Some switches leave curr_speed at 0 and set only the feature bits.
    flagged = (
        speed
        for label, speed in _SPEEDS.items()
        if desc.curr & (getattr(ofp, f"OFPPF_{label}_FD") | getattr(ofp, f"OFPPF_{label}_HD", 0))
    )
    speed = desc.curr_speed / 1000 or max(flagged, default=0)
    name = "".join(c if c.isprintable() else "?" for c in desc.name.decode(errors="replace"))
    return PortInfo(desc.port_no, up, float(speed), name)


def flows(stats: Iterable[Any]) -> Iterator[Flow]:
    for entry in stats:
        if entry.cookie == MUTE_COOKIE:
            continue
        actions: tuple[Action, ...] = ()
        goto = None
        for instruction in entry.instructions:
            if isinstance(instruction, parser.OFPInstructionGotoTable):
                goto = instruction.table_id
            elif instruction.type == ofp.OFPIT_APPLY_ACTIONS:
                actions += from_actions(instruction.actions)
            else:
                actions += (("other", 0),)
        yield found_flow(entry.table_id, entry.priority, from_match(entry.match), actions, goto)


def groups(descriptions: Iterable[Any]) -> Iterator[Group]:
    kinds = {number: kind for kind, number in GROUP_TYPES.items()}
    for entry in descriptions:
        if FIRST_GROUP <= entry.group_id <= LAST_GROUP:
            weighted = entry.type == ofp.OFPGT_SELECT
            buckets = tuple(
                Bucket(from_actions(bucket.actions), bucket.weight if weighted else 0)
                for bucket in entry.buckets
            )
            yield found_group(entry.group_id, kinds.get(entry.type, GroupKind.FOREIGN), buckets)


def lacking(features: Any) -> frozenset[str]:
    """`features` is None if the switch refused the question."""
    types, capabilities = (features.types, features.capabilities) if features else (0, 0)
    has = {
        "ALL groups": types & 1 << ofp.OFPGT_ALL,
        "SELECT groups": types & 1 << ofp.OFPGT_SELECT and capabilities & ofp.OFPGFC_SELECT_WEIGHT,
        "group chaining": capabilities & ofp.OFPGFC_CHAINING,
    }
    return frozenset(feature for feature, present in has.items() if not present)


def error(msg: Any) -> str:
    if msg.type == ofp.OFPET_EXPERIMENTER:
        return f"vendor error {msg.exp_type}"
    return str(ofp.ofp_error_code_to_str(msg.type, msg.code))
