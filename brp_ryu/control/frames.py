"""The frames that the controller sends and reads. Hosts write these bytes: trust none of them."""

import hmac
import struct
from ipaddress import IPv4Address

from brp_ryu.dataplane.pipeline import IPV4, LLDP
from brp_ryu.dataplane.rules import End
from brp_ryu.wire import inband

PROBE_VERSION = 1
PROBE_LIFETIME = 2.0

_OUR_MAC = bytes.fromhex("026272700001")
_NEAREST_BRIDGE = bytes.fromhex("0180c200000e")
_CLAIM = struct.Struct("!BQId")  # version, switch, port, time sent
_SIGNATURE_BYTES = 16
_END_OF_LLDP = b"\0\0"
_UDP = 17


def probe(key: bytes, sender: End, now: float) -> bytes:
    """Standard LLDP, with a last TLV that binds it to its port and time under our key."""
    claim = _CLAIM.pack(PROBE_VERSION, *sender, now)
    return b"".join(
        (
            _NEAREST_BRIDGE + _OUR_MAC + LLDP.to_bytes(2, "big"),
            _tlv(1, b"\x07brp:%016x" % sender.switch),
            _tlv(2, b"\x07%d" % sender.port),
            _tlv(3, (2).to_bytes(2, "big")),
            _tlv(127, _OUR_MAC[:3] + b"\x01" + claim + _sign(key, claim)),
            _END_OF_LLDP,
        )
    )


def read_probe(key: bytes, frame: bytes, now: float) -> tuple[End, float] | None:
    """Who sent a probe and when; None if it is forged, stale or someone else's LLDP."""
    start = frame.find(_OUR_MAC[:3] + b"\x01", 14) + 4
    claim = frame[start : start + _CLAIM.size]
    signature = frame[start + _CLAIM.size :][:_SIGNATURE_BYTES]
    if not hmac.compare_digest(signature, _sign(key, claim)):
        return None
    _, switch, port, sent = _CLAIM.unpack(claim)
    return (End(switch, port), sent) if 0 <= now - sent <= PROBE_LIFETIME else None


def source_address(frame: bytes) -> int | None:
    address = int.from_bytes(frame[6:12], "big")
    is_group = address >> 40 & 1
    return address if len(frame) >= 14 and address and not is_group else None


def read_question(frame: bytes) -> tuple[inband.Question, bytes] | None:
    """A host's question, with the VLAN header, if any, that the answer must carry."""
    vlan = frame[12:16] if frame[12:14] in (b"\x81\x00", b"\x88\xa8") else b""
    ethertype, packet = frame[12 + len(vlan) : 14 + len(vlan)], frame[14 + len(vlan) :]
    if ethertype != IPV4.to_bytes(2, "big") or len(packet) < 28 or packet[9] != _UDP:
        return None
    udp = packet[4 * (packet[0] & 15) :]
    if int.from_bytes(udp[2:4], "big") != inband.PORT:
        return None
    message = inband.decode(udp[8 : int.from_bytes(udp[4:6], "big")])
    return (message, vlan) if isinstance(message, inband.Question) else None


def inband_frame(message: inband.Question | inband.Answer, vlan: bytes = b"") -> bytes:
    payload = inband.encode(message)
    group = IPv4Address(inband.GROUP).packed
    header = bytearray(struct.pack("!BxH4xBB6x4s", 0x45, 28 + len(payload), 1, _UDP, group))
    # The ones' complement sum of 16-bit words is the remainder by 0xFFFF.
    header[10:12] = (-int.from_bytes(header, "big") % 0xFFFF).to_bytes(2, "big")
    udp = struct.pack("!HHH2x", inband.PORT, inband.PORT, 8 + len(payload))
    ethernet = b"\x01\x00\x5e" + group[1:] + _OUR_MAC + vlan + IPV4.to_bytes(2, "big")
    return ethernet + bytes(header) + udp + payload


def _tlv(kind: int, value: bytes) -> bytes:
    return (kind << 9 | len(value)).to_bytes(2, "big") + value


def _sign(key: bytes, claim: bytes) -> bytes:
    return hmac.digest(key, claim, "sha256")[:_SIGNATURE_BYTES]
