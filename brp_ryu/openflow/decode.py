"""Parsed OpenFlow 1.3 messages to values."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, TypeVar

from brp_ryu.control import messages as m
from brp_ryu.dataplane.rules import Action, Bucket, Flow, Group, GroupKind
from brp_ryu.dataplane.tables import (
    FIRST_GROUP,
    FLOOD_GROUP,
    LAST_GROUP,
    MUTE_COOKIE,
    found_flow,
    found_group,
)
from brp_ryu.model.links import LOCAL_PORT, PortInfo
from brp_ryu.openflow.fields import GROUP_TYPES, from_actions, from_match
from brp_ryu.openflow.runtime import ofp, parser

K = TypeVar("K")
_SPEEDS = {
    "10MB": 10,
    "100MB": 100,
    "1GB": 1000,
    "10GB": 10_000,
    "40GB": 40_000,
    "100GB": 100_000,
    "1TB": 1_000_000,
}


_UNAVAILABLE = (1 << 64) - 1  # what a switch reports for a counter that it does not keep
_SETTINGS = {
    ofp.OFPPC_NO_FWD: "set to no-forward",
    ofp.OFPPC_NO_RECV: "set to no-receive",
    ofp.OFPPC_NO_PACKET_IN: "set to no-packet-in",
}


def port(desc: Any) -> PortInfo:
    carrier = not (desc.config & ofp.OFPPC_PORT_DOWN or desc.state & ofp.OFPPS_LINK_DOWN)
    conditions = [text for bit, text in _SETTINGS.items() if desc.config & bit]
    if desc.state & ofp.OFPPS_BLOCKED:
        conditions.append("blocked by the switch's own spanning tree")
    condition = " and ".join(conditions) if carrier else ""
    # Some switches leave curr_speed at 0 and set only the feature bits.
    flagged = (
        speed
        for label, speed in _SPEEDS.items()
        if desc.curr & (getattr(ofp, f"OFPPF_{label}_FD") | getattr(ofp, f"OFPPF_{label}_HD", 0))
    )
    speed = desc.curr_speed / 1000 or max(flagged, default=0)
    if desc.port_no == LOCAL_PORT:
        speed = 0  # it has no wire, whatever its driver claims
    name = "".join(c if c.isprintable() else "?" for c in desc.name.decode(errors="replace"))
    address = int(desc.hw_addr.replace(":", ""), 16)
    return PortInfo(desc.port_no, carrier and not condition, float(speed), name, address, condition)


def is_usable(info: PortInfo) -> bool:
    return bool(info.number <= ofp.OFPP_MAX or info.number == LOCAL_PORT)


def switch_name(datapath: Any) -> str:
    own_port = datapath.ports.get(LOCAL_PORT)
    return port(own_port).name if own_port else ""


def counts(switch: int, reply: Any, body: list[Any]) -> m.Event | None:
    if isinstance(reply, parser.OFPPortStatsReply):
        return m.PortCounts(switch, _available({entry.port_no: entry.tx_bytes for entry in body}))
    if isinstance(reply, parser.OFPGroupStatsReply):
        totals = {group.group_id: group.byte_count for group in body}
        buckets = [b.byte_count for g in body if g.group_id == FLOOD_GROUP for b in g.bucket_stats]
        buckets = [] if _UNAVAILABLE in buckets else buckets
        return m.GroupCounts(switch, _available(totals), buckets, totals.keys())
    if isinstance(reply, parser.OFPFlowStatsReply):
        counted = {(f.table_id, f.priority, from_match(f.match)): f.byte_count for f in body}
        return m.FlowCounts(switch, _available(counted))
    if isinstance(reply, parser.OFPAggregateStatsReply):
        return m.Census(switch, body[0].flow_count)
    return None


def _available(counters: dict[K, int]) -> dict[K, int]:
    return {key: count for key, count in counters.items() if count != _UNAVAILABLE}


def flows(stats: Iterable[Any]) -> Iterator[Flow]:
    for entry in stats:
        if entry.cookie & 0xFFFFFFFF == MUTE_COOKIE & 0xFFFFFFFF:  # of any layout version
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
            buckets = tuple(_bucket(bucket, entry.type) for bucket in entry.buckets)
            yield found_group(entry.group_id, kinds.get(entry.type, GroupKind.FOREIGN), buckets)


def _bucket(bucket: Any, group_type: int) -> Bucket:
    weight = bucket.weight if group_type == ofp.OFPGT_SELECT else 0
    watch = bucket.watch_port if group_type == ofp.OFPGT_FF else None
    return Bucket(from_actions(bucket.actions), weight, watch)


def lacking(answers: Mapping[str, list[Any]]) -> frozenset[str]:
    """An answer is empty if the switch refused the question."""
    features = next(iter(answers["group features"]), None)
    types, capabilities = (features.types, features.capabilities) if features else (0, 0)
    descriptions = answers.get("description", ())
    # Detours use two of its own actions, and nothing but the description tells of those.
    is_ovs = any(b"Open vSwitch" in d.hw_desc or b"Nicira" in d.mfr_desc for d in descriptions)
    has = {
        "ALL groups": types & 1 << ofp.OFPGT_ALL,
        "SELECT groups": types & 1 << ofp.OFPGT_SELECT and capabilities & ofp.OFPGFC_SELECT_WEIGHT,
        "group chaining": capabilities & ofp.OFPGFC_CHAINING,
        "detours": types & 1 << ofp.OFPGT_FF and capabilities & ofp.OFPGFC_CHAINING and is_ovs,
    }
    return frozenset(feature for feature, present in has.items() if not present)


def error(msg: Any) -> str:
    if msg.type == ofp.OFPET_EXPERIMENTER:
        return f"vendor error {msg.exp_type}"
    return str(ofp.ofp_error_code_to_str(msg.type, msg.code))


def says_not_master(msg: Any) -> bool:
    return (msg.type, getattr(msg, "code", None)) in (
        (ofp.OFPET_BAD_REQUEST, ofp.OFPBRC_IS_SLAVE),
        (ofp.OFPET_ROLE_REQUEST_FAILED, ofp.OFPRRFC_STALE),
    )
