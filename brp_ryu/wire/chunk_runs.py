"""Consecutive chunks, encoded and decoded many at a time.

Their integers are written at full width. That is still version 1 msgpack, and it gives chunks of
equal payload an equal length, which the kernel needs to send or receive them in one call.
"""

import struct
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

from brp_ryu.wire.stream_frames import CHUNK_HEADER, Chunk, Frame, Ignored, decode, encode

_HEADER = struct.Struct(">8sIBQBQBBH")
_FRONT = b"\x98\xa3brp\x01\x00\xce"  # an array of 8: "brp", 1, 0, and the mark of a uint32
_UINT64, _BIN16 = 0xCF, 0xC5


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
    pack = _HEADER.pack
    return [
        pack(_FRONT, session, _UINT64, sequence + n, _UINT64, number + n, edges, _BIN16, len(data))
        + data
        for n, data in enumerate(payloads)
    ]


def decode_batch(batch: bytes | memoryview, size: int) -> Iterator[Run | Frame | Ignored]:
    """`batch` is datagrams of `size` bytes, of which the last may be shorter.

    Gives what `decode` would, but with the chunks gathered into runs.
    """
    if size <= CHUNK_HEADER:
        for start in range(0, len(batch) or 1, size or 1):
            yield _as_run(decode(bytes(batch[start : start + size])))
        return
    whole, length = len(batch) // size * size, size - CHUNK_HEADER
    pack, run = _HEADER.pack, None
    session = sequence = number = edges = 0  # of the chunk that would continue `run`
    for header, rest in _halves(size).iter_unpack(batch[:whole]):
        if run and header == pack(
            _FRONT, session, _UINT64, sequence, _UINT64, number, edges, _BIN16, length
        ):
            run.payloads.append(rest)
        else:
            frame = _as_run(decode(header + rest))
            if run and isinstance(frame, Run) and frame[:4] == (session, sequence, number, edges):
                run.payloads.extend(frame.payloads)
            else:
                if run:
                    yield run
                if isinstance(frame, Run) and frame.session < 1 << 32:
                    session, sequence, number, edges, _ = run = frame
                else:
                    run = None
                    yield frame
        sequence += 1
        number += 1
    if run:
        yield run
    if whole < len(batch):
        yield _as_run(decode(bytes(batch[whole:])))


def _as_run(frame: Frame | Ignored) -> Run | Frame | Ignored:
    if isinstance(frame, Chunk):
        return Run(frame.session, frame.sequence, frame.number, frame.edges, [frame.payload])
    return frame


@lru_cache(maxsize=64)
def _halves(size: int) -> struct.Struct:
    return struct.Struct(f"{CHUNK_HEADER}s{size - CHUNK_HEADER}s")
