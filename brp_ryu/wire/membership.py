"""IGMP and MLD, by which hosts join and leave groups. os-ken's parsers do the work."""

import struct
from enum import Enum, auto
from functools import lru_cache
from ipaddress import IPv4Address, IPv6Address, ip_address
from typing import Any, NamedTuple

from os_ken.lib.packet import icmpv6, igmp, ipv4, ipv6, packet_utils

from brp_ryu.model.streams import GroupAddress
from brp_ryu.wire import ethernet
from brp_ryu.wire.ethernet import ICMPV6, IGMP, IPV4, IPV6

ALL_HOSTS, ALL_NODES = IPv4Address("224.0.0.1"), IPv6Address("ff02::1")
MLD_QUERY = 130
MLD_REPORTS = (131, 132, 143)  # version 1's report and done, and version 2's report
QUERY_INTERVAL = 60

# The lowest address wins the querier election, so a router always beats this one.
_OUR_LINK_LOCAL = IPv6Address("fe80::ffff:ffff:ffff:ffff")
_MLD_ROUTER_ALERT = bytes([ICMPV6, 0, 5, 2, 0, 0, 1, 0])
_IS_INCLUDE, _IS_EXCLUDE, _TO_INCLUDE, _TO_EXCLUDE, _ALLOW, _BLOCK = range(1, 7)


class Wish(Enum):
    JOIN = auto()
    LEAVE = auto()  # perhaps: other hosts on the port, or other sources, may remain


class Report(NamedTuple):
    wishes: dict[GroupAddress, Wish]
    vlan: bytes


class Query(NamedTuple):
    group: GroupAddress | None  # None asks about all
    ip_version: int
    from_router: bool  # a snooping switch has no address
    interval: float  # until the next, in seconds; 0 if it does not say
    vlan: bytes


def is_membership(frame: bytes) -> bool:
    """Cheap, and true of whatever the snooping rules hand up."""
    _, ethertype, packet = ethernet.unwrap(frame)
    if ethertype == IPV4:
        return packet[9:10] == bytes([IGMP])
    start = 48 if packet[6:7] == b"\0" else 40  # after the hop-by-hop options, if any
    is_mld = len(packet) > start and packet[start] in (MLD_QUERY, *MLD_REPORTS)
    return ethertype == IPV6 and is_mld and packet[6] in (0, ICMPV6)


def read_membership(frame: bytes) -> Report | Query | None:
    """None for anything else, or anything damaged. Source filters count as wanting all sources."""
    vlan, ethertype, packet = ethernet.unwrap(frame)
    try:
        if ethertype == IPV4:
            return _read_igmp(packet, vlan)
        return _read_mld(packet, vlan) if ethertype == IPV6 else None
    except (
        AssertionError,
        AttributeError,
        IndexError,
        KeyError,
        TypeError,
        ValueError,
        struct.error,
    ):
        return None  # os-ken's parsers have no error of their own


@lru_cache(maxsize=256)
def query_frame(ip_version: int, group: GroupAddress | None, seconds: float, vlan: bytes) -> bytes:
    """An IGMPv3 or MLDv2 query, which older hosts understand too. They answer within `seconds`."""
    if ip_version == 4:
        query = igmp.igmpv3_query(
            maxresp=round(seconds * 10), address=str(group or "0.0.0.0"), qqic=QUERY_INTERVAL
        )
        destination = IPv4Address(group or ALL_HOSTS)
        return ethernet.ipv4_frame(destination, IGMP, query.serialize(None, None), vlan, alert=True)
    target = IPv6Address(group or ALL_NODES)
    body = icmpv6.mldv2_query(round(seconds * 1000), str(group or "::"), qqic=QUERY_INTERVAL)
    header = ipv6.ipv6(nxt=ICMPV6, src=str(_OUR_LINK_LOCAL), dst=str(target))
    payload = _MLD_ROUTER_ALERT + icmpv6.icmpv6(MLD_QUERY, data=body).serialize(b"", header)
    fixed = (
        struct.pack("!IHBB", 6 << 28, len(payload), 0, 1) + _OUR_LINK_LOCAL.packed + target.packed
    )
    addresses = b"\x33\x33" + target.packed[-4:] + ethernet.OUR_MAC
    return addresses + vlan + IPV6.to_bytes(2, "big") + fixed + bytes(payload)


def _read_igmp(packet: bytes, vlan: bytes) -> Report | Query | None:
    header, _, payload = ipv4.ipv4.parser(packet)
    if header.proto != IGMP or packet_utils.checksum(payload):
        return None
    message, _, _ = igmp.igmp.parser(payload)
    if message.msgtype == igmp.IGMP_TYPE_QUERY:
        return _query(message, header.src, vlan)
    if message.msgtype == igmp.IGMP_TYPE_REPORT_V3:
        return _records(message.records, vlan)
    if message.msgtype in (igmp.IGMP_TYPE_REPORT_V1, igmp.IGMP_TYPE_REPORT_V2):
        return Report({ip_address(message.address): Wish.JOIN}, vlan)
    if message.msgtype == igmp.IGMP_TYPE_LEAVE:
        return Report({ip_address(message.address): Wish.LEAVE}, vlan)
    return None


def _read_mld(packet: bytes, vlan: bytes) -> Report | Query | None:
    header, parser, payload = ipv6.ipv6.parser(packet)
    if parser is not icmpv6.icmpv6 or payload[0] not in (MLD_QUERY, *MLD_REPORTS):
        return None
    message, _, _ = icmpv6.icmpv6.parser(payload)
    if message.type_ == MLD_QUERY:
        return _query(message.data, header.src, vlan)
    if message.type_ == icmpv6.MLDV2_LISTENER_REPORT:
        return _records(message.data.records, vlan)
    wish = Wish.JOIN if message.type_ == icmpv6.MLD_LISTENER_REPOR else Wish.LEAVE
    return Report({ip_address(message.data.address): wish}, vlan)


def _query(message: Any, source: str, vlan: bytes) -> Query:
    group, sender = ip_address(message.address), ip_address(source)
    code = getattr(message, "qqic", 0)
    # From 128 up the code is a float, with a 3-bit exponent and a 4-bit mantissa.
    interval = code if code < 128 else (code & 15 | 16) << (code >> 4 & 7) + 3
    from_router = not sender.is_unspecified and sender != _OUR_LINK_LOCAL
    return Query(
        None if group.is_unspecified else group, group.version, from_router, interval, vlan
    )


def _records(records: list[Any], vlan: bytes) -> Report:
    wishes: dict[GroupAddress, Wish] = {}
    for record in records:
        group = ip_address(record.address)
        names_sources = record.type_ in (_IS_INCLUDE, _TO_INCLUDE, _ALLOW) and record.srcs
        if names_sources or record.type_ in (_IS_EXCLUDE, _TO_EXCLUDE):
            wishes[group] = Wish.JOIN
        elif record.type_ in (_IS_INCLUDE, _TO_INCLUDE, _BLOCK):
            wishes.setdefault(group, Wish.LEAVE)
    return Report(wishes, vlan)
