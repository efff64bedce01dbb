"""Our bytes, read by the runtime's own parser."""

import queue
import struct
from types import SimpleNamespace

import networkx as nx

from brp_ryu.control import messages as m
from brp_ryu.dataplane import tables
from brp_ryu.dataplane.rules import Bucket, Change, Flow, Verb
from brp_ryu.dataplane.tables import COOKIE
from brp_ryu.model.capabilities import DETOURS, EVERYTHING, HASHING
from brp_ryu.openflow import decode, encode
from brp_ryu.openflow.encode import OPENFLOW_13
from brp_ryu.openflow.fields import from_match
from brp_ryu.openflow.runtime import ofp, parser
from brp_ryu.openflow.session import Session
from testkit.networks import equal_links
from testkit.sim.simulation import started


def test_every_kind_of_rule_reads_back_as_itself():
    sim = started(equal_links(nx.complete_graph(4)), mode="duplex")
    for rule in sim.fabric.switches[1].rules.values():
        data = encode.change(Change(Verb.ADD, rule), xid=9)
        if isinstance(rule, Flow):
            msg = parser.OFPFlowMod.parser(OPENFLOW_13, 4, ofp.OFPT_FLOW_MOD, len(data), 9, data)
            assert (list(decode.flows([msg])), msg.cookie) == ([rule], COOKIE)
        else:
            # A group's description is its GROUP_MOD with a length in place of the command.
            described = struct.pack("!H", len(data) - 8) + data[10:]
            assert list(decode.groups([parser.OFPGroupDescStats.parser(described, 0)])) == [rule]


def test_a_match_has_one_spelling():
    spelled_out = parser.OFPMatch(
        ipv4_dst=("239.0.0.1", "255.255.255.255"), vlan_vid=(0x1005, 0x1FFF), eth_type=0x800
    )
    expected = (("eth_type", 0x800), ("ipv4_dst", 0xEF000001), ("vlan_vid", 5))
    assert from_match(spelled_out) == expected


def messages_in(data):
    while data:
        _, kind, length, xid = struct.unpack_from("!BBHI", data)
        yield kind, xid
        data = data[length:]


def with_xid(msg, xid):
    msg.xid = xid
    return msg


def test_a_session_reports_what_a_switch_without_groups_refuses():
    sent = []
    session = Session(SimpleNamespace(id=7, ports={}, send=sent.append, send_q=queue.Queue(16)))
    session.introduce()
    session.flush()
    *_, description, features, groups, flows = (xid for _, xid in messages_in(sent.pop()))
    for xid in (description, features, groups):
        refusal = parser.OFPErrorMsg(OPENFLOW_13, ofp.OFPET_BAD_REQUEST, ofp.OFPBRC_BAD_MULTIPART)
        assert session.receive(with_xid(refusal, xid)) is None
    reply = with_xid(parser.OFPFlowStatsReply(OPENFLOW_13, body=[], flags=0), flows)
    assert session.receive(reply).capabilities == EVERYTHING - HASHING - DETOURS

    too_large = tables.ROOT_GROUPS.group(1, (Bucket((("output", n),)) for n in range(1, 3000)))
    rules = [tables.ROOT_GROUPS.group(2, ()), too_large, tables.HOST_PORTS.flow(in_port=1)]
    session.perform(m.Apply(7, [Change(Verb.ADD, rule) for rule in rules]))
    session.flush()
    kinds, xids = zip(*messages_in(sent.pop()), strict=True)
    barrier = ofp.OFPT_BARRIER_REQUEST
    assert kinds == (ofp.OFPT_GROUP_MOD, barrier, ofp.OFPT_FLOW_MOD, barrier)
    full = parser.OFPErrorMsg(OPENFLOW_13, ofp.OFPET_FLOW_MOD_FAILED, ofp.OFPFMFC_TABLE_FULL)
    assert session.receive(with_xid(parser.OFPBarrierReply(OPENFLOW_13), xids[1])) is None
    assert session.receive(with_xid(full, xids[2])) is None
    applied = session.receive(with_xid(parser.OFPBarrierReply(OPENFLOW_13), xids[3]))
    assert applied.refused.keys() == {1, 2}
    assert "a message holds 65535" in applied.refused[1] and "TABLE_FULL" in applied.refused[2]


def test_a_switch_that_stops_reading_holds_up_nobody_and_misses_nothing():
    written = queue.Queue(2)
    session = Session(SimpleNamespace(id=7, send=written.put_nowait, send_q=written))
    for _ in range(5):
        session.perform(m.Ping(7))
        session.flush()
    data = written.get() + written.get()
    session.tick()
    assert [xid for _, xid in messages_in(data + written.get())] == [1, 2, 3, 4, 5]


def test_counters_that_a_switch_does_not_keep_are_left_out():
    unavailable = 2**64 - 1
    none = parser.OFPPortStats(2, *[unavailable] * 14)
    some = none._replace(port_no=1, tx_bytes=5, tx_packets=4, rx_packets=3, rx_crc_err=2)
    counted = decode.counts(7, parser.OFPPortStatsReply(OPENFLOW_13), [some, none])
    assert (counted.sent_bytes, counted.tallies) == ({1: 5}, {1: (5, 4, 0, 3, 2, 0)})
    counted = decode.counts(7, parser.OFPPortStatsReply(OPENFLOW_13), [some._replace(rx_bytes=6)])
    assert counted.tallies[1].received_bytes == 6
    group = SimpleNamespace(group_id=9, byte_count=unavailable, bucket_stats=[])
    counted = decode.counts(7, parser.OFPGroupStatsReply(OPENFLOW_13), [group])
    assert (counted.group_bytes, list(counted.listed)) == ({}, [9])
