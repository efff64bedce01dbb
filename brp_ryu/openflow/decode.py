"""Parsed OpenFlow 1.3 messages to values."""

import struct
from collections.abc import Iterable, Iterator
from typing import Any, TypeVar

from brp_ryu.control import messages as m
from brp_ryu.dataplane.rules import Action, Bucket, Flow, Group, GroupKind
from brp_ryu.dataplane.tables import (
    COOKIE,
    COOKIE_MASK,
    FIRST_GROUP,
    FLOOD_GROUP,
    LAST_GROUP,
    MUTE_COOKIE,
    found_flow,
    found_group,
)
from brp_ryu.model.links import CONTROLLER_PORT, LOCAL_PORT, PortInfo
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


_QUOTED_PACKET_OUT = struct.Struct("!xB10xI12xI")  # its type, ingress port and first output
UNAVAILABLE = (1 << 64) - 1  # what a switch reports for a counter that it does not keep
_SETTINGS = {
    ofp.OFPPC_NO_FWD: "set to no-forward",
    ofp.OFPPC_NO_RECV: "set to no-receive",
    ofp.OFPPC_NO_PACKET_IN: "set to no-packet-in",
}


def port(desc: Any) -> PortInfo:
    is_link_down = desc.state & ofp.OFPPS_LINK_DOWN
    # Some switches never clear LINK_DOWN. A port that is also LIVE is left to the probes.
    unsure = bool(is_link_down and desc.state & ofp.OFPPS_LIVE)
    carrier = not desc.config & ofp.OFPPC_PORT_DOWN and (unsure or not is_link_down)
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
    up, live = carrier and not condition, bool(desc.state & ofp.OFPPS_LIVE)
    return PortInfo(desc.port_no, up, float(speed), name, address, condition, unsure, live)


def is_usable(info: PortInfo) -> bool:
    return bool(info.number <= ofp.OFPP_MAX or info.number == LOCAL_PORT)


def switch_name(datapath: Any) -> str:
    own_port = datapath.ports.get(LOCAL_PORT)
    return port(own_port).name if own_port else ""


def packet_in(switch: int, msg: Any) -> m.PacketIn:
    """A frame that came by no port is one of ours, however the switch chooses to say that."""
    port = msg.match.get("in_port")
    port = CONTROLLER_PORT if port in (None, 0, ofp.OFPP_ANY) else port
    return m.PacketIn(switch, port, msg.table_id, bytes(msg.data))


def counts(switch: int, reply: Any, body: list[Any], foreign_flows: int = 0) -> m.Event | None:
    """`foreign_flows` are those that the switch counts among ours, as it ignores cookies."""
    if isinstance(reply, parser.OFPPortStatsReply):
        sent = _available({entry.port_no: entry.tx_bytes for entry in body})
        return m.PortCounts(switch, sent, dict(_tallies(body)))
    if isinstance(reply, parser.OFPGroupStatsReply):
        totals = {group.group_id: group.byte_count for group in body}
        buckets = [b.byte_count for g in body if g.group_id == FLOOD_GROUP for b in g.bucket_stats]
        buckets = [] if UNAVAILABLE in buckets else buckets
        return m.GroupCounts(switch, _available(totals), buckets, totals.keys())
    if isinstance(reply, parser.OFPFlowStatsReply):
        counted = {(f.table_id, f.priority, from_match(f.match)): f.byte_count for f in body}
        return m.FlowCounts(switch, _available(counted))
    if isinstance(reply, parser.OFPAggregateStatsReply) and body:
        return m.Census(switch, body[0].flow_count - foreign_flows)
    return None


def _tallies(body: list[Any]) -> Iterator[tuple[int, m.PortTally]]:
    for port in body:
        if UNAVAILABLE not in (port.tx_bytes, port.tx_packets, port.rx_packets):
            # Of all receive errors, only these two cannot come of a full buffer.
            rare = (port.tx_dropped, port.rx_dropped, port.rx_crc_err, port.rx_frame_err)
            arrived, dropped, unread, *damaged = (
                0 if count == UNAVAILABLE else count for count in (port.rx_bytes, *rare)
            )
            sent, received = (port.tx_bytes, port.tx_packets), port.rx_packets + unread
            yield port.port_no, m.PortTally(*sent, dropped, received, sum(damaged), arrived)


def _available(counters: dict[K, int]) -> dict[K, int]:
    return {key: count for key, count in counters.items() if count != UNAVAILABLE}


def ours(stats: Iterable[Any], cookie: int = COOKIE, mask: int = COOKIE_MASK) -> Iterator[Any]:
    """The flows that were asked for, since some switches ignore the cookie in a request."""
    return (entry for entry in stats if entry.cookie & mask == cookie & mask)


def flows(stats: Iterable[Any]) -> Iterator[Flow]:
    for entry in ours(stats):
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


def error(msg: Any) -> str:
    if msg.type == ofp.OFPET_EXPERIMENTER:
        return f"vendor error {msg.exp_type}"
    return str(ofp.ofp_error_code_to_str(msg.type, msg.code))


def refuses_table(msg: Any) -> bool:
    """Is this error about a frame that we sent from CONTROLLER to TABLE? It quotes the request."""
    if len(msg.data or b"") < _QUOTED_PACKET_OUT.size:
        return False
    quoted = _QUOTED_PACKET_OUT.unpack_from(msg.data)
    return bool(quoted == (ofp.OFPT_PACKET_OUT, ofp.OFPP_CONTROLLER, ofp.OFPP_TABLE))


def says_not_master(msg: Any) -> bool:
    return (msg.type, getattr(msg, "code", None)) in (
        (ofp.OFPET_BAD_REQUEST, ofp.OFPBRC_IS_SLAVE),
        (ofp.OFPET_ROLE_REQUEST_FAILED, ofp.OFPRRFC_STALE),
    )
