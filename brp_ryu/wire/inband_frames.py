"""In-band messages as whole Ethernet frames, which is how the controller meets them."""

import struct
from ipaddress import IPv4Address

from brp_ryu.wire import ethernet, inband


def read_question(frame: bytes) -> tuple[inband.Question, bytes] | None:
    """A host's question, with the VLAN header, if any, that the answer must carry."""
    vlan, ethertype, packet = ethernet.unwrap(frame)
    if ethertype != ethernet.IPV4 or len(packet) < 28 or packet[9] != ethernet.UDP:
        return None
    udp = packet[4 * (packet[0] & 15) :]
    if int.from_bytes(udp[2:4], "big") != inband.PORT:
        return None
    message = inband.decode(udp[8 : int.from_bytes(udp[4:6], "big")])
    return (message, vlan) if isinstance(message, inband.Question) else None


def inband_frame(message: inband.Question | inband.Answer, vlan: bytes = b"") -> bytes:
    payload = inband.encode(message)
    udp = struct.pack("!HHH2x", inband.PORT, inband.PORT, 8 + len(payload))
    return ethernet.ipv4_frame(IPv4Address(inband.GROUP), ethernet.UDP, udp + payload, vlan)
