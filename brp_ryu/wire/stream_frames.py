"""The datagrams between a sender and its receivers. Wire format versions 1 to 3.

A frame is labelled with the lowest version whose reader would do the right thing with it. What a
later version adds to such a frame goes in one trailing array, which earlier readers pass over.
"""

from enum import Enum, IntEnum
from typing import Any, NamedTuple

import msgpack

VERSION = 3
FULL_MTU = 1500
IP_UDP_HEADERS = 28
MAX_DATAGRAM = FULL_MTU - IP_UDP_HEADERS
CHUNK_HEADER = 34  # at its longest
CHUNK_BYTES = MAX_DATAGRAM - CHUNK_HEADER  # the only size in a version 1 file
MIN_MTU = 576
SEAL_BYTES = 45  # what encryption adds to a datagram
MAX_FILE_BYTES = 1 << 44
MAX_NAME_BYTES = 255
MAX_REASON_BYTES = 200
MAX_GAPS = 64
HEARTBEAT_SECONDS = 0.5  # between a receiver's reports at most, unless the room is large
WATCHED_REPORT_MS = 20  # in a room where not all are watched
# How many live chunks a sender keeps for repair, and a receiver holds behind a gap.
LIVE_WINDOW = 16384
# How far a reliable pipe may run ahead of the block that its slowest reader is in.
PIPE_WINDOW_BYTES = 24 << 20
BLOCK_CHUNKS = 256  # parity is computed over this many full chunks
MAX_PARITY_PER_BLOCK = 256
# The name of an archive of several items. That of one folder is named after it.
SEVERAL_FILES = b"files.tar"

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


class Content(IntEnum):
    LIVE = 0  # the only one without a checksum
    FILE = 1
    ARCHIVE = 2  # a tar file to unpack; a version 1 receiver saves it as it is
    PIPE = 3  # reliable; its size is known only at its end


class Objection(IntEnum):
    TOO_LATE = 0  # a reliable pipe has begun
    TAKEN_BEFORE = 1  # this host has completed this transfer
    DROPPED = 2  # a reliable pipe has gone on without this receiver


class Offer(NamedTuple):
    """What version 2 adds to a status."""

    content: int
    started: bool  # until then `chunk_bytes` may still shrink
    chunk_bytes: int
    report_ms: int  # how often each receiver should report while data arrives
    fingerprint: int  # equal in two sessions only if they send the same, unchanged data
    mode: int  # with its file type bits; 0 if there is no mode or time to copy
    mtime_ns: int


class Guidance(NamedTuple):
    """What version 3 adds to a status. The defaults are what earlier versions imply."""

    unwatched_ms: int = 0  # how often a receiver reports unless it is watched; 0: all are watched
    watched: tuple[int, ...] = ()  # the receivers that report every few milliseconds
    on_hold: bool = False  # some requests are being kept waiting, and will be served later
    names: tuple[bytes, ...] = ()  # some of an archive's top entries; a folder's ends in a slash


class Feedback(NamedTuple):
    """What version 2 adds to a report."""

    highest: int  # sequence number
    datagrams: int
    clock_us: int  # when `highest` arrived, counted from the start of listening
    listened_ms: int
    passed_on: int  # chunks that the output has taken, in order
    buffer_datagrams: int  # what its socket can hold; 0 if unknown
    wants_probes: bool
    mtu: int  # 0 until probes have measured it
    backlogged: bool  # its last read left datagrams in the socket


class Details(NamedTuple):
    """What version 3 adds to a report. The defaults are what earlier versions imply."""

    destination: int = 0  # equal for two receivers on a host only if they write to one place
    held_us: int = 0  # from the arrival of `highest` to this report; 0 if unknown
    takes_parity: bool = True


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
    offer: Offer | None = None
    guidance: Guidance = Guidance()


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
    feedback: Feedback | None = None
    details: Details = Details()


class Receipt(NamedTuple):
    """Tells a receiver that its last report arrived."""

    session: int


class Parity(NamedTuple):
    """Stands in for any one missing chunk of its block."""

    session: int
    sequence: int
    block: int
    symbol: int
    payload: bytes


class Probe(NamedTuple):
    """One of a train of datagrams of falling size, which measures the path's MTU."""

    session: int
    train: int
    sender_mtu: int
    padding: bytes


class Refusal(NamedTuple):
    """Turns a receiver away."""

    session: int
    objection: int


class Ignored(str, Enum):
    """Why a datagram was not used."""

    FOREIGN = "foreign"
    OTHER_VERSION = "other_version"
    MALFORMED = "malformed"
    OVERSIZED = "oversized"
    OTHER_SENDER = "other_sender"
    ENCRYPTED = "encrypted"  # and this end has no key
    UNAUTHENTICATED = "unauthenticated"  # not made with this end's key


Frame = Chunk | Status | Report | Receipt | Parity | Probe | Refusal
_KINDS = {Chunk: 0, Status: 1, Report: 2, Receipt: 3, Parity: 4, Probe: 5, Refusal: 6}
_MAGIC = msgpack.packb("brp")
SEALED_START = b"\x93" + _MAGIC + b"\x03\xc5"  # an array of "brp", 3 and a bin16
_PARITY_HEADER = 32


def chunks_in(size: int, chunk_bytes: int = CHUNK_BYTES) -> int:
    return -(-size // chunk_bytes)


def chunk_bytes_for(mtu: int) -> int:
    """The largest chunk that fits, and whose parity fits too: that is padded to 8 bytes."""
    parity_bytes = (min(mtu, FULL_MTU) - IP_UDP_HEADERS - _PARITY_HEADER) // 8 * 8
    return parity_bytes - (CHUNK_HEADER - _PARITY_HEADER)


def offer_of(status: Status) -> Offer:
    """Its offer, or the one that a version 1 sender implies."""
    content = Content.LIVE if status.name is None else Content.FILE
    return status.offer or Offer(content, True, CHUNK_BYTES, 500, status.session, 0, 0)


def encode(frame: Frame) -> bytes:
    fields: list[Any] = list(frame)
    if isinstance(frame, Status | Report):
        *fields, second, third = fields
        if second:
            fields.append((2, *second))
            if third != type(third)():
                fields.append((3, *third))
    return msgpack.packb(("brp", _lowest_version(frame), _KINDS[type(frame)], *fields))


def decode(datagram: bytes) -> Frame | Ignored:
    """Never raises. Extra trailing fields are fine."""
    if len(datagram) > MAX_DATAGRAM:
        return Ignored.OVERSIZED
    # An array's header takes one byte, or three from 16 fields on.
    start = 3 if datagram[:1] == b"\xdc" else 1
    if not datagram.startswith(_MAGIC, start):
        return Ignored.FOREIGN
    if datagram.startswith(SEALED_START):
        return Ignored.ENCRYPTED
    try:
        fields = msgpack.unpackb(datagram, use_list=False)
    except (ValueError, TypeError, msgpack.UnpackException):
        return Ignored.MALFORMED
    if type(fields) is not tuple or len(fields) < 3:
        return Ignored.MALFORMED
    if fields[1] not in (1, 2, VERSION):
        return Ignored.OTHER_VERSION
    frame = _checked(fields[2], fields[3:])
    if frame is None:
        return Ignored.OTHER_VERSION if fields[1] == VERSION else Ignored.MALFORMED
    return frame if fields[1] == _lowest_version(frame) else Ignored.OTHER_VERSION


def _lowest_version(frame: Frame) -> int:
    if isinstance(frame, Status) and (offer := frame.offer) and offer.content != Content.LIVE:
        is_plain_file = offer.content != Content.PIPE and offer.chunk_bytes == CHUNK_BYTES
        return 1 if is_plain_file else 2
    if isinstance(frame, Refusal) and frame.objection == Objection.DROPPED:
        return 3
    return 2 if isinstance(frame, Parity | Probe | Refusal) else 1


def _checked(kind: object, fields: tuple[Any, ...]) -> Frame | None:
    if kind == 0 and len(fields) >= 5:
        chunk = Chunk(*fields[:5])
        if _counts(fields[:4]) and chunk.edges <= WHOLE and type(chunk.payload) is bytes:
            return chunk
    elif kind == 1 and len(fields) >= 10:
        offer, guidance = _addition(Offer, 2, fields[10:]), _addition(Guidance, 3, fields[11:])
        status = Status._make((*fields[:10], offer, (offer and guidance) or Guidance()))
        if _counts((*fields[:6], status.size)) and _status_is_sound(status):
            return status
    elif kind == 2 and len(fields) >= 9:
        feedback, details = _addition(Feedback, 2, fields[9:]), _addition(Details, 3, fields[10:])
        report = Report._make((*fields[:9], feedback, (feedback and details) or Details()))
        if _counts(fields[:6]) and _report_is_sound(report):
            return report
    elif kind == 3 and fields and _counts(fields[:1]):
        return Receipt(fields[0])
    elif kind == 4 and len(fields) >= 5 and _counts(fields[:4]) and type(fields[4]) is bytes:
        if fields[3] < MAX_PARITY_PER_BLOCK:
            return Parity(*fields[:5])
    elif kind == 5 and len(fields) >= 4 and _counts(fields[:3]) and type(fields[3]) is bytes:
        return Probe(*fields[:4])
    elif kind == 6 and len(fields) >= 2 and _counts(fields[:2]) and fields[1] <= max(Objection):
        return Refusal(*fields[:2])
    return None


def _addition(shape: Any, version: int, rest: tuple[Any, ...]) -> Any:
    """None unless the first of these fields is an array that begins with `version`."""
    count = len(shape._fields)
    if rest and type(rest[0]) is tuple and len(rest[0]) > count and rest[0][0] == version:
        return shape(*rest[0][1 : count + 1])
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
    if status.offer and not (_offer_is_sound(status.offer) and _guidance_is_sound(status.guidance)):
        return False
    offer = offer_of(status)
    if offer.content == Content.LIVE:
        return status.name is None
    size = MAX_FILE_BYTES if offer.content == Content.PIPE else status.size
    return (
        type(status.name) is bytes
        and len(status.name) <= MAX_NAME_BYTES
        and status.size <= MAX_FILE_BYTES
        and status.chunks <= chunks_in(size, offer.chunk_bytes)
    )


def _offer_is_sound(offer: Offer) -> bool:
    return (
        type(offer.started) is bool
        and _counts((offer.content, *offer[2:]))
        and offer.content <= max(Content)
        and chunk_bytes_for(MIN_MTU - SEAL_BYTES) <= offer.chunk_bytes <= CHUNK_BYTES
    )


def _guidance_is_sound(guidance: Guidance) -> bool:
    return (
        type(guidance.on_hold) is bool
        and type(guidance.watched) is type(guidance.names) is tuple
        and _counts((guidance.unwatched_ms, *guidance.watched))
        and all(type(name) is bytes for name in guidance.names)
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
        and (report.feedback is None or _feedback_is_sound(report.feedback))
        and _counts(report.details[:2])
        and type(report.details.takes_parity) is bool
    )


def _feedback_is_sound(feedback: Feedback) -> bool:
    flags = (feedback.wants_probes, feedback.backlogged)
    return all(type(flag) is bool for flag in flags) and _counts((*feedback[:6], feedback.mtu))
