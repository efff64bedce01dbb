"""The signed frames by which the controller finds links and loops.

LLDP is probe format version 1. The other kinds are version 2: plain Ethernet frames from one of
our addresses, which end in the same signed claim, with the kind in place of the version.
"""

import hmac
import struct
import zlib
from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple

from brp_ryu.model.links import End
from brp_ryu.wire.ethernet import BROADCAST, LLDP, OUR_MAC

PROBE_LIFETIME = 2.0

_NEAREST_BRIDGE = bytes.fromhex("0180c200000e")
CROSSING_GROUP = bytes.fromhex("036272700001")
ECHO_GROUP = bytes.fromhex("036272700002")
_EXPERIMENTAL = b"\x88\xb5"
_LLDP_MARK, _PLAIN_MARK = OUR_MAC[:3] + b"\x01", OUR_MAC[:3] + b"\x02"
_CLAIM = struct.Struct("!BQId")  # kind, switch, port, time sent
_SIGNATURE_BYTES = 16
_END_OF_LLDP = b"\0\0"
_BEACON = struct.Struct("!d8s48s")
_MIMICKED_BYTES = 128


class ProbeKind(IntEnum):
    LLDP = 1
    CROSSING = 2  # to an ordinary group address, so it passes what consumes LLDP
    MIRROR = 3  # addressed to its own source, so a cable passes it and a learning bridge does not
    SELF_TEST = 4  # goes into the switch's table 0, and straight back to us
    CANARY = 5  # looks like a frame that seems to be looping
    ECHO = 6  # the rules of the switch at the far end send it back


class Probe(NamedTuple):
    kind: ProbeKind
    sender: End
    sent_at: float


class Beacon(NamedTuple):
    """Names a controller in its self-tests, which every other controller of a switch hears."""

    started_at: float  # by the wall clock
    token: bytes
    name: str


def probe_frame(key: bytes, kind: ProbeKind, sender: End, now: float) -> bytes:
    """An LLDP, crossing, mirror or echo probe."""
    signed = _signed(key, kind, sender, now)
    if kind is ProbeKind.LLDP:
        return b"".join(
            (
                _NEAREST_BRIDGE + OUR_MAC + LLDP.to_bytes(2, "big"),
                _tlv(1, b"\x07brp:%016x" % sender.switch),
                _tlv(2, b"\x07%d" % sender.port),
                _tlv(3, (2).to_bytes(2, "big")),
                _tlv(127, _LLDP_MARK + signed),
                _END_OF_LLDP,
            )
        )
    source = port_address(sender)
    destination = {ProbeKind.MIRROR: source, ProbeKind.ECHO: ECHO_GROUP}.get(kind, CROSSING_GROUP)
    return (destination + source + _EXPERIMENTAL + _PLAIN_MARK + signed).ljust(60, b"\0")


def self_test_frame(key: bytes, switch: int, beacon: Beacon, now: float, way: int = 0) -> bytes:
    """`way` says how it is sent, and comes back in place of the sender's port."""
    header = CROSSING_GROUP + OUR_MAC + _EXPERIMENTAL
    body = _BEACON.pack(beacon.started_at, beacon.token, beacon.name.encode())
    return header + body + _PLAIN_MARK + _signed(key, ProbeKind.SELF_TEST, End(switch, way), now)


def canary_frame(key: bytes, sender: End, suspect: bytes, now: float) -> bytes:
    """Begins like `suspect`, so that it passes whatever filter that frame passes."""
    if suspect[0] & 1:
        destination, body = suspect[:6], suspect[12:_MIMICKED_BYTES]
    else:
        # Unicast is meant for one host, so only its VLAN and type are copied.
        destination, body = BROADCAST, suspect[12:18].ljust(48, b"\0")
    signed = _signed(key, ProbeKind.CANARY, sender, now)
    return destination + port_address(sender) + body + _PLAIN_MARK + signed


def port_address(end: End) -> bytes:
    """A source address for each port, so that a bridge does not see one address flapping."""
    return OUR_MAC[:4] + (zlib.crc32(b"%d:%d" % end) & 0xFFFF).to_bytes(2, "big")


def read_probe(key: bytes, frame: bytes, now: float) -> Probe | None:
    """None if it is forged, stale or no probe of ours."""
    claim, signature = _claim(frame)
    if not hmac.compare_digest(signature, _sign(key, claim)):
        return None
    kind, switch, port, sent_at = _CLAIM.unpack(claim)
    fresh = 0 <= now - sent_at <= PROBE_LIFETIME
    return Probe(ProbeKind(kind), End(switch, port), sent_at) if fresh else None


def looks_like_probe(frame: bytes) -> bool:
    return _is_lldp(frame) or _PLAIN_MARK in frame[14:]


def read_beacon(frame: bytes) -> Beacon | None:
    """Believe it only from the CONTROLLER port, where no host can put a frame."""
    body = frame[14 : 14 + _BEACON.size]
    if frame[:12] != CROSSING_GROUP + OUR_MAC or len(body) < _BEACON.size:
        return None
    started_at, token, name = _BEACON.unpack(body)
    return Beacon(started_at, token, name.rstrip(b"\0").decode(errors="replace"))


def foreign_sender(key: bytes, frame: bytes) -> End | None:
    """The port that another controller's LLDP claims to come from. It cannot be verified."""
    claim, signature = _claim(frame)
    if not _is_lldp(frame) or len(signature) < _SIGNATURE_BYTES:
        return None
    if hmac.compare_digest(signature, _sign(key, claim)):
        return None  # our own, come late
    return End(*_CLAIM.unpack(claim)[1:3])


def _is_lldp(frame: bytes) -> bool:
    return frame[12:14] == LLDP.to_bytes(2, "big")


def _claim(frame: bytes) -> tuple[bytes, bytes]:
    mark = frame.find(_LLDP_MARK if _is_lldp(frame) else _PLAIN_MARK, 14)
    signed = frame[mark + 4 :] if mark >= 0 else b""
    return signed[: _CLAIM.size], signed[_CLAIM.size :][:_SIGNATURE_BYTES]


def _signed(key: bytes, kind: ProbeKind, sender: End, now: float) -> bytes:
    claim = _CLAIM.pack(kind, *sender, now)
    return claim + _sign(key, claim)


def _sign(key: bytes, claim: bytes) -> bytes:
    signer = _keyed(key).copy()
    signer.update(claim)
    return signer.digest()[:_SIGNATURE_BYTES]


@lru_cache(maxsize=4)
def _keyed(key: bytes) -> hmac.HMAC:
    """`hmac.digest` is slower, and lets a report's thread have the interpreter at every probe."""
    return hmac.new(key, digestmod="sha256")


def _tlv(kind: int, value: bytes) -> bytes:
    return (kind << 9 | len(value)).to_bytes(2, "big") + value
