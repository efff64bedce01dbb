"""Values to OpenFlow 1.3 bytes."""

import struct
from functools import lru_cache
from typing import Any

from brp_ryu.dataplane.rules import Action, Bucket, Change, Flow, Group, Match, Purpose, Verb
from brp_ryu.dataplane.tables import CHANNEL_COOKIE, COOKIE, COOKIE_MASK
from brp_ryu.model.links import CONTROLLER_PORT
from brp_ryu.openflow.fields import GROUP_TYPES, to_actions, to_match
from brp_ryu.openflow.runtime import ofp, parser, protocol

OPENFLOW_13 = protocol.ProtocolDesc(ofp.OFP_VERSION)
MAX_MESSAGE_BYTES = 0xFFFF

_SHORTEST_FRAME = 60
_HEADER = struct.Struct(ofp.OFP_HEADER_PACK_STR)
_FLOW_MOD = struct.Struct(ofp.OFP_FLOW_MOD_PACK_STR0)
_GROUP_COMMANDS = {
    Verb.ADD: ofp.OFPGC_ADD,
    Verb.MODIFY: ofp.OFPGC_MODIFY,
    Verb.DELETE: ofp.OFPGC_DELETE,
}


def message(msg: Any, xid: int) -> bytes:
    """A message is serialized once, however often it is sent."""
    if msg.buf is None:
        msg.set_xid(0)
        msg.serialize()
    return _framed(msg.msg_type, bytes(msg.buf[_HEADER.size :]), xid)


def barrier(xid: int) -> bytes:
    return _framed(ofp.OFPT_BARRIER_REQUEST, b"", xid)


def packet_out(port: int, frame: bytes, xid: int, in_port: int = CONTROLLER_PORT) -> bytes:
    """Hardware may drop a frame that is shorter than Ethernet allows, so it is padded."""
    padded = frame.ljust(_SHORTEST_FRAME, b"\0")
    return _framed(ofp.OFPT_PACKET_OUT, _packet_out_header(port, in_port) + padded, xid)


@lru_cache(maxsize=1 << 12)
def _packet_out_header(port: int, in_port: int) -> bytes:
    empty = parser.OFPPacketOut(
        OPENFLOW_13, ofp.OFP_NO_BUFFER, in_port, to_actions((("output", port),)), b""
    )
    return message(empty, 0)[_HEADER.size :]


def change(wanted: Change, xid: int) -> bytes:
    verb, rule = wanted
    if isinstance(rule, Group):
        return _framed(ofp.OFPT_GROUP_MOD, _group_body(verb, rule), xid)
    # Adding replaces a flow of the same match in one step, and also mends one that is missing.
    cookie = CHANNEL_COOKIE if rule.purpose is Purpose.CHANNEL else COOKIE
    return flow_mod(rule, xid, verb is Verb.DELETE, cookie)


def flow_mod(
    flow: Flow, xid: int, delete: bool = False, cookie: int = COOKIE, seconds: int = 0
) -> bytes:
    """The parser's own OFPFlowMod is slow to build, and an update repeats few distinct parts."""
    command = ofp.OFPFC_DELETE_STRICT if delete else ofp.OFPFC_ADD
    fixed = _FLOW_MOD.pack(
        *(cookie, COOKIE_MASK if delete else 0, flow.table, command, 0, seconds, flow.priority),
        *(ofp.OFP_NO_BUFFER, ofp.OFPP_ANY, ofp.OFPG_ANY, 0),
    )
    instructions = b"" if delete else _instructions(flow.actions, flow.goto)
    return _framed(ofp.OFPT_FLOW_MOD, fixed + _match(flow.match) + instructions, xid)


def _framed(kind: int, body: bytes, xid: int) -> bytes:
    length = _HEADER.size + len(body)
    if length > MAX_MESSAGE_BYTES:
        raise OverflowError(f"it needs {length} bytes, and a message holds {MAX_MESSAGE_BYTES}")
    return _HEADER.pack(ofp.OFP_VERSION, kind, length, xid) + body


@lru_cache(maxsize=1 << 16)
def _match(match: Match) -> bytes:
    buffer = bytearray()
    to_match(match).serialize(buffer, 0)
    return bytes(buffer)


@lru_cache(maxsize=1 << 14)
def _instructions(actions: tuple[Action, ...], goto: int | None) -> bytes:
    parts = []
    if actions:
        parts.append(parser.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, to_actions(actions)))
    if goto is not None:
        parts.append(parser.OFPInstructionGotoTable(goto))
    buffer = bytearray()
    for part in parts:
        part.serialize(buffer, len(buffer))
    return bytes(buffer)


def _group_body(verb: Verb, group: Group) -> bytes:
    if verb is Verb.DELETE:  # by id alone, whatever its kind
        return struct.pack(ofp.OFP_GROUP_MOD_PACK_STR, ofp.OFPGC_DELETE, 0, group.id)
    fields = (_GROUP_COMMANDS[verb], GROUP_TYPES[group.kind], group.id)
    return struct.pack(ofp.OFP_GROUP_MOD_PACK_STR, *fields) + b"".join(map(_bucket, group.buckets))


@lru_cache(maxsize=1 << 14)
def _bucket(bucket: Bucket) -> bytes:
    buffer = bytearray()
    watch = ofp.OFPP_ANY if bucket.watch is None else bucket.watch
    parser.OFPBucket(bucket.weight, watch, actions=to_actions(bucket.actions)).serialize(buffer, 0)
    return bytes(buffer)
