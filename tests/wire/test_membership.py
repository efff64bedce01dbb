"""IGMP and MLD as hosts write them, and as they might be damaged."""

import random
from ipaddress import IPv4Address, IPv6Address

import pytest
from os_ken.lib.packet import igmp

from brp_ryu.wire import ethernet
from brp_ryu.wire.membership import Query, Report, Wish, is_membership, query_frame, read_membership

GROUP = IPv4Address("232.1.1.1")


def v3_report(kind, sources):
    record = igmp.igmpv3_report_group(kind, address=str(GROUP), srcs=sources)
    report = igmp.igmpv3_report(records=[record]).serialize(None, None)
    return ethernet.ipv4_frame(IPv4Address("224.0.0.22"), ethernet.IGMP, bytes(report), alert=True)


@pytest.mark.parametrize(
    ("kind", "sources", "wish"),
    [
        (igmp.CHANGE_TO_EXCLUDE_MODE, [], Wish.JOIN),
        (igmp.MODE_IS_EXCLUDE, ["10.0.0.1"], Wish.JOIN),
        (igmp.MODE_IS_INCLUDE, ["10.0.0.1"], Wish.JOIN),
        (igmp.ALLOW_NEW_SOURCES, ["10.0.0.1"], Wish.JOIN),
        (igmp.CHANGE_TO_INCLUDE_MODE, [], Wish.LEAVE),
        (igmp.BLOCK_OLD_SOURCES, ["10.0.0.1"], Wish.LEAVE),
    ],
)
def test_a_source_filter_counts_as_wanting_the_group(kind, sources, wish):
    assert read_membership(v3_report(kind, sources) + bytes(6)) == Report({GROUP: wish}, b"")


@pytest.mark.parametrize("group", [GROUP, IPv6Address("ff15::1")])
def test_our_own_queries_are_not_taken_for_a_routers(group):
    vlan = ethernet.vlan_header(7)
    frame = query_frame(group.version, group, 1.0, vlan)
    assert is_membership(frame)
    assert read_membership(frame) == Query(group, group.version, False, 60, vlan)


def test_damaged_frames_never_raise():
    rng = random.Random(1)
    whole = [
        v3_report(4, ["10.0.0.1"]),
        query_frame(6, None, 1.0, b""),
        query_frame(4, None, 1.0, b""),
    ]
    outcomes = set()
    for _ in range(5000):
        frame = bytearray(rng.choice(whole))
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(12, len(frame) + 1)
            frame[at : at + rng.choice([1, 1, 1, 100])] = rng.randbytes(rng.choice([0, 1, 1]))
        is_membership(bytes(frame))
        outcomes.add(type(read_membership(bytes(frame))))
    assert outcomes == {Report, Query, type(None)}
