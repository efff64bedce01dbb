"""Ethernet and IPv4 headers. Hosts write these bytes: trust none of them."""

import struct
from ipaddress import IPv4Address

IPV4 = 0x0800
ARP = 0x0806
IPV6 = 0x86DD
LLDP = 0x88CC
IGMP = 2
UDP = 17
ICMPV6 = 58
BROADCAST = b"\xff" * 6
# Every frame that the controller makes has a source address with the same first four bytes.
OUR_MAC = bytes.fromhex("026272700001")
_ROUTER_ALERT = bytes.fromhex("94040000")
_VLAN_TYPES = (b"\x81\x00", b"\x88\xa8")


def source_address(frame: bytes) -> int | None:
    """None unless it is an address that a host could have."""
    address = int.from_bytes(frame[6:12], "big")
    is_group = address >> 40 & 1
    return address if len(frame) >= 14 and address and not is_group else None


def is_ours(frame: bytes) -> bool:
    return frame[6:10] == OUR_MAC[:4]


def unwrap(frame: bytes) -> tuple[bytes, int, bytes]:
    """The VLAN header (empty if there is none), the ethertype and the payload."""
    vlan = frame[12:16] if frame[12:14] in _VLAN_TYPES else b""
    start = 12 + len(vlan)
    return vlan, int.from_bytes(frame[start : start + 2], "big"), frame[start + 2 :]


def vlan_id(header: bytes) -> int:
    """0 for an untagged frame."""
    return int.from_bytes(header[2:], "big") & 0xFFF


def vlan_header(vlan: int) -> bytes:
    return _VLAN_TYPES[0] + vlan.to_bytes(2, "big")


def ipv4_destination(frame: bytes) -> IPv4Address | None:
    _, ethertype, packet = unwrap(frame)
    return IPv4Address(packet[16:20]) if ethertype == IPV4 and len(packet) >= 20 else None


def group_mac(group: IPv4Address) -> int:
    return 0x01005E000000 | int(group) & 0x7FFFFF


def mac_text(mac: int) -> str:
    return mac.to_bytes(6, "big").hex(":")


def ipv4_frame(
    group: IPv4Address, protocol: int, payload: bytes, vlan: bytes = b"", alert: bool = False
) -> bytes:
    """From the controller to a group on one link. The source is 0.0.0.0, as we have no address."""
    options = _ROUTER_ALERT if alert else b""
    size = 20 + len(options)
    fields = (0x40 | size // 4, size + len(payload), 1, protocol, group.packed)
    header = bytearray(struct.pack("!BxH4xBB6x4s", *fields) + options)
    # The ones' complement sum of 16-bit words is the remainder by 0xFFFF.
    header[10:12] = (-int.from_bytes(header, "big") % 0xFFFF).to_bytes(2, "big")
    ethernet = group_mac(group).to_bytes(6, "big") + OUR_MAC + vlan + IPV4.to_bytes(2, "big")
    return ethernet + bytes(header) + payload
