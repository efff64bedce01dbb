"""Puts chunks back in order: a file on disk, a live stream in a bounded window."""

import hashlib
import os
from collections import deque
from collections.abc import Iterator
from itertools import islice

from brp_ryu.errors import BrpError, explained, failure
from brp_ryu.stream.outputs import Output
from brp_ryu.stream.ranges import RangeSet
from brp_ryu.stream.sockets import MAX_UDP_PAYLOAD
from brp_ryu.text import byte_size, counted
from brp_ryu.wire.stream_frames import (
    CHUNK_BYTES,
    ENDS,
    LIVE_WINDOW,
    STARTS,
    Chunk,
    Phase,
    Status,
    chunks_in,
)

HASH_STEP_BYTES = 1 << 20


class Delayed:
    """A rising count as it stood some time ago."""

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self._steps: deque[tuple[float, int]] = deque()
        self._latest = self._value = 0

    def follow(self, count: int, now: float) -> int:
        if count > self._latest:
            self._latest = count
            self._steps.append((now + self._seconds, count))
        while self._steps and self._steps[0][0] <= now:
            self._value = self._steps.popleft()[1]
        return self._value


class FileAssembly:
    def __init__(self, status: Status, output: Output) -> None:
        self.size = status.size
        self.total = chunks_in(self.size)
        self.chunks = self.bytes = 0
        self._output = output
        self._descriptor = output.open_part(status.name or b"", self.size)
        self._held = RangeSet()
        self._hash, self._hashed = hashlib.sha256(), 0

    def fits(self, chunk: Chunk) -> bool:
        rest = self.size - chunk.number * CHUNK_BYTES
        return rest > 0 and len(chunk.payload) == min(rest, CHUNK_BYTES)

    def add(self, chunk: Chunk) -> bool:
        """False for a chunk that is not needed."""
        if chunk.number in self._held:
            return False
        payload, offset = chunk.payload, chunk.number * CHUNK_BYTES
        try:
            while payload:  # a short write comes just before the error that explains it
                written = os.pwrite(self._descriptor, payload, offset)
                payload, offset = payload[written:], offset + written
        except OSError as error:
            raise failure(self._output.label, error) from error
        self._held.add(chunk.number, chunk.number + 1)
        self.chunks += 1
        self.bytes += len(chunk.payload)
        return True

    def gaps(self, stop: int) -> Iterator[tuple[int, int]]:
        return self._held.gaps(0, stop)

    def advance(self, sent: int, now: float) -> bool:
        """Hashes a little more of the file as it was written. True if there is more to do."""
        first_gap = next(self.gaps(self.total), (self.total,))[0]
        whole = min(first_gap * CHUNK_BYTES, self.size)
        if length := min(whole - self._hashed, HASH_STEP_BYTES):
            with explained(self._output.label):
                self._hash.update(os.pread(self._descriptor, length, self._hashed))
            self._hashed += length
        return self._hashed < whole

    def is_done(self, status: Status) -> bool:
        return self._hashed == self.size and status.sha256 is not None

    def save(self, status: Status) -> None:
        if self._hash.digest() != status.sha256:
            raise BrpError("the file's SHA-256 differs from the sender's; nothing was saved")
        self._output.save(self._descriptor)

    def pour(self) -> None:
        self._output.pour(self._descriptor)

    def missing(self) -> list[tuple[int, int]]:
        """The first hundred byte ranges."""
        gaps = islice(self.gaps(self.total), 100)
        return [(start * CHUNK_BYTES, min(stop * CHUNK_BYTES, self.size)) for start, stop in gaps]

    def shortfall(self) -> str:
        spans = [f"{start}-{stop - 1}" for start, stop in self.missing()[:4]]
        if not spans:
            return "the checksum is missing; nothing was saved"
        return (
            f"{byte_size(self.size - self.bytes)} of {byte_size(self.size)} is missing "
            f"(bytes {', '.join(spans[:3])}{' and more' * (len(spans) > 3)}); nothing was saved"
        )


class LiveAssembly:
    """Writes in order from chunk `first`, and gives a missing chunk `wait` seconds to turn up."""

    def __init__(self, first: int, wait: float, output: Output) -> None:
        self.first = self._next = first
        self.chunks = self.bytes = self.skipped = 0
        self._write = output.open_live()
        self._overdue = Delayed(wait)
        self._waiting: dict[int, Chunk] = {}
        self._held = RangeSet()  # what is waiting, and all before it that is no longer wanted
        self._held.add(0, first)
        self._datagram: bytes | None = None  # the parts so far of one that was split

    def fits(self, chunk: Chunk) -> bool:
        return True

    def add(self, chunk: Chunk) -> bool:
        if chunk.number in self._held:
            return False
        self._held.add(chunk.number, chunk.number + 1)
        self._waiting[chunk.number] = chunk
        self.chunks += 1
        if len(self._waiting) > LIVE_WINDOW:
            self._release(1, give_up_before=chunk.number + 1)
        # A backlog leaves gradually, because one burst would overflow a player's socket.
        self._release(2)
        return True

    def gaps(self, stop: int) -> Iterator[tuple[int, int]]:
        return self._held.gaps(self._next, stop)

    def advance(self, sent: int, now: float) -> bool:
        self._release(32, give_up_before=self._overdue.follow(sent, now))
        return False

    def flush(self, sent: int) -> None:
        self._release(len(self._waiting) + 1, give_up_before=sent)

    def is_done(self, status: Status) -> bool:
        return status.phase != Phase.SENDING and self._next >= status.chunks

    def shortfall(self) -> str:
        return f"{self.skipped:,} of {counted(self._next - self.first, 'chunk')} never arrived"

    def _release(self, most: int, give_up_before: int = 0) -> None:
        for _ in range(most):
            if self._next not in self._waiting and self._next < give_up_before:
                start, self._next = next(self.gaps(give_up_before))
                self._held.add(start, self._next)
                self.skipped += self._next - start
                self._datagram = None
            chunk = self._waiting.pop(self._next, None)
            if chunk is None:
                return
            self._next += 1
            self._join(chunk)

    def _join(self, chunk: Chunk) -> None:
        before = b"" if chunk.edges & STARTS else self._datagram
        self._datagram = None
        if before is None or len(before) + len(chunk.payload) > MAX_UDP_PAYLOAD:
            return
        if chunk.edges & ENDS:
            self._write(before + chunk.payload)
            self.bytes += len(before) + len(chunk.payload)
        else:
            self._datagram = before + chunk.payload
