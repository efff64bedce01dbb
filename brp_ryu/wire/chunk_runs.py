"""Consecutive chunks, encoded and decoded many at a time.

Their integers are written at full width. That is still version 1 msgpack, and it gives chunks of
equal payload an equal length, which the kernel needs to send or receive them in one call.
"""

import struct
from collections.abc import Iterator
from functools import lru_cache
from itertools import count, repeat, takewhile
from operator import add, eq
from typing import NamedTuple

from brp_ryu.wire.stream_frames import CHUNK_HEADER, Chunk, Frame, Ignored, decode, encode

_HEADER = struct.Struct(">13sQsQ4s")
_FRONT = struct.Struct(">8sIs")
_START = b"\x98\xa3brp\x01\x00\xce"  # an array of 8: "brp", 1, 0, and the mark of a uint32
_BACK = struct.Struct(">BsH")
_UINT64, _BIN16 = b"\xcf", b"\xc5"
# So many datagrams are split and checked in one call. More would fall out of the processor's cache.
_STRIDE = 64


class Run(NamedTuple):
    """`sequence` and `number` are the first chunk's, and both rise by one from there."""

    session: int
    sequence: int
    number: int
    edges: int
    payloads: list[bytes]


def encode_run(run: Run) -> list[bytes]:
    session, sequence, number, edges, payloads = run
    if len(payloads) == 1:  # it need match no other, and narrow integers save 1% of the link
        return [encode(Chunk(session, sequence, number, edges, payloads[0]))]
    if len(set(map(len, payloads))) > 1:
        return [
            next(_headers(run, place, len(payload))) + payload
            for place, payload in enumerate(payloads)
        ]
    return list(map(add, _headers(run, 0, len(payloads[0])), payloads))


def decode_batch(batch: bytes | memoryview, size: int) -> Iterator[Run | Frame | Ignored]:
    """`batch` is datagrams of `size` bytes, of which the last may be shorter.

    Gives what `decode` would, but with the chunks gathered into runs.
    """
    if size <= CHUNK_HEADER:
        for start in range(0, len(batch) or 1, size or 1):
            yield _as_run(decode(bytes(batch[start : start + size])))
        return
    whole, run = len(batch) // size, None
    for first in range(0, whole, _STRIDE):
        halves = _halves(size, min(_STRIDE, whole - first)).unpack_from(batch, first * size)
        headers, rests = halves[::2], halves[1::2]
        place = 0
        while place < len(headers):
            if run and (more := _continuing(run, headers[place:], size)):
                run.payloads.extend(rests[place : place + more])
                place += more
                continue
            frame = _as_run(decode(headers[place] + rests[place]))
            place += 1
            if run and isinstance(frame, Run) and frame[:4] == _next_of(run):
                run.payloads.extend(frame.payloads)
                continue
            if run:
                yield run
            run = frame if isinstance(frame, Run) and frame.session < 1 << 32 else None
            if run is None:
                yield frame
    if run:
        yield run
    if whole * size < len(batch):
        yield _as_run(decode(bytes(batch[whole * size :])))


def _headers(run: Run, place: int, length: int) -> Iterator[bytes]:
    """Of the run's chunks from `place` on, without end, if each had a payload of this length."""
    front = repeat(_FRONT.pack(_START, run.session, _UINT64))
    back = repeat(_BACK.pack(run.edges, _BIN16, length))
    sequences, numbers = count(run.sequence + place), count(run.number + place)
    return map(_HEADER.pack, front, sequences, repeat(_UINT64), numbers, back)


def _continuing(run: Run, headers: tuple[bytes, ...], size: int) -> int:
    """How many of these headers, from the first, carry on where the run ends."""
    expected = _headers(run, len(run.payloads), size - CHUNK_HEADER)
    return sum(takewhile(bool, map(eq, headers, expected)))


def _next_of(run: Run) -> tuple[int, int, int, int]:
    held = len(run.payloads)
    return run.session, run.sequence + held, run.number + held, run.edges


def _as_run(frame: Frame | Ignored) -> Run | Frame | Ignored:
    if isinstance(frame, Chunk):
        return Run(frame.session, frame.sequence, frame.number, frame.edges, [frame.payload])
    return frame


@lru_cache(maxsize=4 * _STRIDE)
def _halves(size: int, datagrams: int) -> struct.Struct:
    return struct.Struct(f"{CHUNK_HEADER}s{size - CHUNK_HEADER}s" * datagrams)
