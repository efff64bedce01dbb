"""The signed LLDP frames by which the controller finds links. Probe format version 1."""

import hmac
import struct

from brp_ryu.model.links import End
from brp_ryu.wire.ethernet import LLDP, OUR_MAC

PROBE_VERSION = 1
PROBE_LIFETIME = 2.0

_NEAREST_BRIDGE = bytes.fromhex("0180c200000e")
_CLAIM = struct.Struct("!BQId")  # version, switch, port, time sent
_SIGNATURE_BYTES = 16
_END_OF_LLDP = b"\0\0"


def probe(key: bytes, sender: End, now: float) -> bytes:
    """Standard LLDP, with a last TLV that binds it to its port and time under our key."""
    claim = _CLAIM.pack(PROBE_VERSION, *sender, now)
    return b"".join(
        (
            _NEAREST_BRIDGE + OUR_MAC + LLDP.to_bytes(2, "big"),
            _tlv(1, b"\x07brp:%016x" % sender.switch),
            _tlv(2, b"\x07%d" % sender.port),
            _tlv(3, (2).to_bytes(2, "big")),
            _tlv(127, OUR_MAC[:3] + b"\x01" + claim + _sign(key, claim)),
            _END_OF_LLDP,
        )
    )


def read_probe(key: bytes, frame: bytes, now: float) -> tuple[End, float] | None:
    """Who sent a probe and when; None if it is forged, stale or someone else's LLDP."""
    start = frame.find(OUR_MAC[:3] + b"\x01", 14) + 4
    claim = frame[start : start + _CLAIM.size]
    signature = frame[start + _CLAIM.size :][:_SIGNATURE_BYTES]
    if not hmac.compare_digest(signature, _sign(key, claim)):
        return None
    _, switch, port, sent = _CLAIM.unpack(claim)
    return (End(switch, port), sent) if 0 <= now - sent <= PROBE_LIFETIME else None


def _tlv(kind: int, value: bytes) -> bytes:
    return (kind << 9 | len(value)).to_bytes(2, "big") + value


def _sign(key: bytes, claim: bytes) -> bytes:
    return hmac.digest(key, claim, "sha256")[:_SIGNATURE_BYTES]
