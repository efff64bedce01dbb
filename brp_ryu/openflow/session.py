"""One switch's connection: reads its tables, then turns messages into events and back."""

import contextlib
import logging
import socket
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from brp_ryu.control import messages as m
from brp_ryu.dataplane.order import phase
from brp_ryu.dataplane.rules import Change
from brp_ryu.dataplane.tables import COOKIE, COOKIE_MASK, FLOOD_GROUP, MUTE_COOKIE
from brp_ryu.model.links import PortInfo
from brp_ryu.openflow import decode, encode
from brp_ryu.openflow.encode import OPENFLOW_13
from brp_ryu.openflow.runtime import ofp, parser

LOG = logging.getLogger("brp")


class Session:
    def __init__(self, datapath: Any) -> None:
        self.datapath = datapath
        self.switch: int = datapath.id
        self._xid = 0
        self._unsent: list[bytes] = []
        self._parts: defaultdict[int, list[Any]] = defaultdict(list)
        self._ping_xid = self._apply_xid = -1
        self._positions: dict[int, int] = {}  # of the last Apply's changes, by xid
        self._refused: dict[int, str] = {}
        self._found: dict[str, list[Any]] = {}
        ours = {"cookie": COOKIE, "cookie_mask": COOKIE_MASK}
        self._reading = {
            self._request(parser.OFPGroupFeaturesStatsRequest(OPENFLOW_13)): "features",
            self._request(parser.OFPGroupDescStatsRequest(OPENFLOW_13)): "groups",
            self._request(parser.OFPFlowStatsRequest(OPENFLOW_13, **ours)): "flows",
        }

    def receive(self, msg: Any) -> m.Event | None:
        if isinstance(msg, parser.OFPMultipartReply):
            parts = self._parts[msg.xid]
            parts += msg.body if isinstance(msg.body, list) else [msg.body]
            if msg.flags & ofp.OFPMPF_REPLY_MORE:
                return None
            return self._whole_reply(msg, self._parts.pop(msg.xid))
        if isinstance(msg, parser.OFPErrorMsg):
            return self._error(msg)
        if self._reading:
            return None  # the datapath's own port list follows changes meanwhile
        if isinstance(msg, parser.OFPPacketIn):
            return m.PacketIn(self.switch, msg.match.get("in_port"), msg.table_id, bytes(msg.data))
        if isinstance(msg, parser.OFPPortStatus):
            port, removed = decode.port(msg.desc), msg.reason == ofp.OFPPR_DELETE
            return m.PortChanged(self.switch, port, removed) if _physical(port) else None
        if msg.xid == self._ping_xid:
            return m.Ponged(self.switch)
        if msg.xid == self._apply_xid:
            self._positions = {}
            return m.Applied(self.switch, self._refused)
        return None

    def perform(self, effect: m.SwitchEffect) -> None:
        match effect:
            case m.SendFrame():
                self._unsent.append(encode.packet_out(effect.port, effect.frame, self._next_xid()))
            case m.Ping():
                self._ping_xid = self._barrier()
            case m.Apply():
                self._apply(effect.changes)
            case m.Mute():
                mute = encode.flow_mod(
                    effect.rule, self._next_xid(), cookie=MUTE_COOKIE, seconds=effect.seconds
                )
                self._unsent.append(mute)
            case m.AskCounts():
                self._request(parser.OFPPortStatsRequest(OPENFLOW_13, 0, ofp.OFPP_ANY))
                self._request(parser.OFPGroupStatsRequest(OPENFLOW_13, 0, ofp.OFPG_ALL))
            case m.Disconnect():
                self.close()

    def flush(self) -> None:
        """One write for everything: the runtime's send queue holds only 16, then blocks."""
        if self._unsent:
            data, self._unsent = b"".join(self._unsent), []
            self.datapath.send(data)

    def close(self) -> None:
        # Datapath.close would post to the event queue from its only reader.
        self._unsent.clear()
        with contextlib.suppress(OSError, ValueError):
            self.datapath.socket.shutdown(socket.SHUT_RDWR)

    def is_closed(self) -> bool:
        """os-ken reports a lost connection only after the next write to it."""
        return bool(self.datapath.socket.fileno() < 0)

    def _apply(self, changes: Sequence[Change]) -> None:
        self._positions, self._refused = {}, {}
        for position, change in enumerate(changes):
            # Only a barrier stops a switch from reordering.
            if position and phase(change) != phase(changes[position - 1]):
                self._barrier()
            self._positions[self._next_xid()] = position
            try:
                self._unsent.append(encode.change(change, self._xid))
            except OverflowError as error:
                self._refused[position] = str(error)
        self._apply_xid = self._barrier()

    def _whole_reply(self, msg: Any, body: list[Any]) -> m.Event | None:
        if msg.xid in self._reading:
            return self._read(msg.xid, body)
        if isinstance(msg, parser.OFPPortStatsReply):
            return m.PortCounts(self.switch, {port.port_no: port.tx_bytes for port in body})
        if isinstance(msg, parser.OFPGroupStatsReply):
            buckets = [
                b.byte_count for g in body if g.group_id == FLOOD_GROUP for b in g.bucket_stats
            ]
            return m.GroupCounts(self.switch, {g.group_id: g.byte_count for g in body}, buckets)
        return None

    def _error(self, msg: Any) -> m.Event | None:
        if msg.xid in self._positions:
            self._refused[self._positions[msg.xid]] = decode.error(msg)
        elif self._reading.get(msg.xid) == "flows":
            LOG.error("switch %d will not list its flows (%s)", self.switch, decode.error(msg))
            self.close()
        elif msg.xid in self._reading:
            return self._read(msg.xid, [])
        else:
            LOG.debug("switch %d reports %s", self.switch, decode.error(msg))
        return None

    def _read(self, xid: int, body: list[Any]) -> m.SwitchUp | None:
        self._found[self._reading.pop(xid)] = body
        if self._reading:
            return None
        found, self._found = self._found, {}
        ports = {desc.port_no: decode.port(desc) for desc in list(self.datapath.ports.values())}
        return m.SwitchUp(
            self.switch,
            [port for port in ports.values() if _physical(port)],
            [*decode.groups(found["groups"]), *decode.flows(found["flows"])],
            ports[ofp.OFPP_LOCAL].name if ofp.OFPP_LOCAL in ports else "",
            decode.lacking(found["features"][0] if found["features"] else None),
        )

    def _next_xid(self) -> int:
        self._xid = self._xid % ofp.MAX_XID + 1
        return self._xid

    def _barrier(self) -> int:
        self._unsent.append(encode.barrier(self._next_xid()))
        return self._xid

    def _request(self, msg: Any) -> int:
        self._unsent.append(encode.message(msg, self._next_xid()))
        return self._xid


def _physical(port: PortInfo) -> bool:
    return bool(port.number <= ofp.OFPP_MAX)
