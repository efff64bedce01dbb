"""A pipe sent whole or not at all."""

import fcntl
import hashlib
import os
from contextlib import suppress

from brp_ryu.errors import BrpError, explained
from brp_ryu.stream.ring import Ring
from brp_ryu.stream.sending.sources import Pieces, Source, cut
from brp_ryu.text import byte_size, escaped
from brp_ryu.wire.stream_frames import BLOCK_CHUNKS, MAX_FILE_BYTES, PIPE_WINDOW_BYTES, Content

_READ_BYTES = 1 << 20


class ReliableSource(Source):
    """Keeps every byte until the slowest reader has it. When its ring is full, the writer waits."""

    content = Content.PIPE

    def __init__(self, descriptor: int, label: str, name: bytes) -> None:
        self.label, self.name = label, name
        self._descriptor = descriptor
        self._ring, self._hash = Ring(PIPE_WINDOW_BYTES), hashlib.sha256()
        self._bytes_read = self._kept_from = 0
        self._ended = False
        with suppress(OSError):  # a larger pipe takes fewer turns, if this is a pipe
            fcntl.fcntl(descriptor, fcntl.F_SETPIPE_SZ, _READ_BYTES)

    def awaited_descriptor(self) -> int | None:
        needed_from = min(self.needed_from or 0, self.chunks)
        block_start = needed_from // BLOCK_CHUNKS * BLOCK_CHUNKS * self.chunk_bytes
        self._kept_from = max(self._kept_from, block_start)
        return self._descriptor if self._room() and not self._ended else None

    def fill(self, now: float) -> None:
        with explained(self.label):
            data = os.read(self._descriptor, min(self._room(), _READ_BYTES))
        self._ring.write(self._bytes_read, data)
        self._hash.update(data)
        self._bytes_read += len(data)
        self._ended = not data
        if self._bytes_read > MAX_FILE_BYTES:
            raise BrpError(f"{escaped(self.label)}: over the limit of {byte_size(MAX_FILE_BYTES)}")

    def take(self, most: int, now: float) -> Pieces | None:
        length = min(self._bytes_read - self.bytes_taken, most * self.chunk_bytes)
        if not self._ended:
            length -= length % self.chunk_bytes  # only the very last chunk may be short
        data = self._ring.read(self.bytes_taken, length)
        pieces = self._count_taken(cut(data, self.chunk_bytes))
        if self._ended and self.bytes_taken == self._bytes_read:
            self.size, self.sha256, self.exhausted = self.bytes_taken, self._hash.digest(), True
        return pieces if data else None

    def again(self, start: int, stop: int) -> Pieces | None:
        offset = start * self.chunk_bytes
        if offset < self._kept_from:
            return None
        length = min(stop * self.chunk_bytes, self.bytes_taken) - offset
        return cut(self._ring.read(offset, length), self.chunk_bytes)

    def close(self) -> None:
        os.close(self._descriptor)

    def _room(self) -> int:
        return self._kept_from + PIPE_WINDOW_BYTES - self._bytes_read
