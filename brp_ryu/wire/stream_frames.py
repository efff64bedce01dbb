"""The datagrams between a sender and its receivers. Wire format version 1."""

from enum import Enum, IntEnum
from typing import Any, NamedTuple

import msgpack

VERSION = 1
MAX_DATAGRAM = 1472  # a 1500-byte MTU less the IPv4 and UDP headers
CHUNK_BYTES = 1438  # what is left beside the longest Chunk header
MAX_FILE_BYTES = 1 << 44
MAX_NAME_BYTES = 255
MAX_REASON_BYTES = 200
MAX_GAPS = 64
# How many live chunks a sender keeps for repair, and a receiver holds behind a gap.
LIVE_WINDOW = 16384

# Chunk.edges: a local datagram too long for one chunk travels in several.
STARTS, ENDS = 1, 2
WHOLE = STARTS | ENDS


class Phase(IntEnum):
    SENDING = 0
    REPAIRING = 1  # every chunk has been sent once
    CLOSED = 2
    ABORTED = 3


class Outcome(IntEnum):
    RECEIVING = 0
    COMPLETE = 1
    FAILED = 2


class Chunk(NamedTuple):
    session: int
    sequence: int  # counts every datagram, repairs too, to measure loss and reordering
    number: int
    edges: int
    payload: bytes


class Status(NamedTuple):
    """Repeated all along, so that a receiver can join at any time and notice a lost tail."""

    session: int
    sequence: int
    phase: int
    chunks: int  # sent so far
    age_ms: int
    dropped: int  # input datagrams that the sender had no room for
    unsprayed: bool  # a copy sent straight to the group
    name: bytes | None  # None: a live stream
    size: int
    sha256: bytes | None


class Report(NamedTuple):
    """From a receiver, by unicast."""

    session: int
    receiver: int
    outcome: int
    chunks: int  # held so far
    loss_ppm: int
    reordered_ppm: int
    only_unsprayed: bool
    gaps: tuple[tuple[int, int], ...]  # chunks wanted again, each as [start, stop)
    reason: bytes


class Receipt(NamedTuple):
    """Tells a receiver that its last report arrived."""

    session: int


class Ignored(str, Enum):
    """Why a datagram was not used."""

    FOREIGN = "foreign"
    OTHER_VERSION = "other_version"
    MALFORMED = "malformed"
    OVERSIZED = "oversized"
    OTHER_SENDER = "other_sender"


Frame = Chunk | Status | Report | Receipt
_KINDS = {Chunk: 0, Status: 1, Report: 2, Receipt: 3}
_MAGIC = msgpack.packb("brp")


def chunks_in(size: int) -> int:
    return -(-size // CHUNK_BYTES)


def encode(frame: Frame) -> bytes:
    return msgpack.packb(("brp", VERSION, _KINDS[type(frame)], *frame))


def decode(datagram: bytes) -> Frame | Ignored:
    """Never raises. Extra trailing fields are fine."""
    if len(datagram) > MAX_DATAGRAM:
        return Ignored.OVERSIZED
    # An array's header takes one byte, or three from 16 fields on.
    start = 3 if datagram[:1] == b"\xdc" else 1
    if not datagram.startswith(_MAGIC, start):
        return Ignored.FOREIGN
    try:
        fields = msgpack.unpackb(datagram, use_list=False)
    except (ValueError, TypeError, msgpack.UnpackException):
        return Ignored.MALFORMED
    if type(fields) is not tuple or len(fields) < 3:
        return Ignored.MALFORMED
    if fields[1] != VERSION:
        return Ignored.OTHER_VERSION
    return _checked(fields[2], fields[3:]) or Ignored.MALFORMED


def _checked(kind: object, fields: tuple[Any, ...]) -> Frame | None:
    if kind == 0 and len(fields) >= 5:
        chunk = Chunk(*fields[:5])
        if _counts(fields[:4]) and chunk.edges <= WHOLE and type(chunk.payload) is bytes:
            return chunk
    elif kind == 1 and len(fields) >= 10:
        status = Status(*fields[:10])
        if _counts((*fields[:6], status.size)) and _status_is_sound(status):
            return status
    elif kind == 2 and len(fields) >= 9:
        report = Report(*fields[:9])
        if _counts(fields[:6]) and _report_is_sound(report):
            return report
    elif kind == 3 and fields and _counts(fields[:1]):
        return Receipt(fields[0])
    return None


def _counts(values: tuple[Any, ...]) -> bool:
    for value in values:  # noqa: SIM110 - runs per datagram, and all() takes twice as long
        if type(value) is not int or not 0 <= value < 1 << 62:
            return False
    return True


def _status_is_sound(status: Status) -> bool:
    if status.phase > Phase.ABORTED or type(status.unsprayed) is not bool:
        return False
    if status.sha256 is not None and (type(status.sha256) is not bytes or len(status.sha256) != 32):
        return False
    return status.name is None or (
        type(status.name) is bytes
        and len(status.name) <= MAX_NAME_BYTES
        and status.size <= MAX_FILE_BYTES
        and status.chunks <= chunks_in(status.size)
    )


def _report_is_sound(report: Report) -> bool:
    return (
        report.outcome <= Outcome.FAILED
        and type(report.only_unsprayed) is bool
        and type(report.reason) is bytes
        and len(report.reason) <= MAX_REASON_BYTES
        and type(report.gaps) is tuple
        and len(report.gaps) <= MAX_GAPS
        and all(type(gap) is tuple and len(gap) == 2 and _counts(gap) for gap in report.gaps)
    )
