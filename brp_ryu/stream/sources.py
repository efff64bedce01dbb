"""What a sender reads: a file, a pipe or a local UDP port, as numbered chunks."""

import hashlib
import os
import stat
from abc import ABC, abstractmethod
from collections import deque

from brp_ryu.errors import BrpError, explained, failure
from brp_ryu.stream import sockets
from brp_ryu.text import byte_size, escaped
from brp_ryu.wire.stream_frames import (
    CHUNK_BYTES,
    ENDS,
    LIVE_WINDOW,
    MAX_DATAGRAM,
    MAX_FILE_BYTES,
    STARTS,
    WHOLE,
    chunks_in,
)

Piece = tuple[int, bytes]  # a chunk's edges and payload

# Seven MPEG-TS packets, so that a player stays aligned after a loss or a late start.
PIPE_CHUNK_BYTES = 1316
PIPE_FLUSH_SECONDS = 0.01
UDP_QUEUE_CHUNKS = 4096


class Source(ABC):
    name: bytes | None = None  # None: live
    size = 0
    sha256: bytes | None = None
    chunks = 0  # taken so far
    bytes_taken = 0
    dropped = 0
    exhausted = False

    @abstractmethod
    def take(self, now: float) -> Piece | None:
        """The next chunk, if there is one yet."""

    @abstractmethod
    def again(self, number: int) -> Piece | None:
        """A chunk taken before, unless it has been forgotten."""

    @abstractmethod
    def check(self) -> None:
        """Looks for trouble with the input; called a few times a second."""

    @abstractmethod
    def close(self) -> None: ...


class FileSource(Source):
    def __init__(self, descriptor: int, path: str) -> None:
        self._descriptor, self._path = descriptor, escaped(path)
        self._opened = os.fstat(descriptor)
        self._hash = hashlib.sha256()
        self.name, self.size = os.fsencode(os.path.basename(path)), self._opened.st_size
        self._total = chunks_in(self.size)
        if self.size > MAX_FILE_BYTES:
            raise BrpError(f"{self._path}: larger than the limit of {byte_size(MAX_FILE_BYTES)}")

    def take(self, now: float) -> Piece | None:
        piece = None
        if self.chunks < self._total:
            piece = self.again(self.chunks)
            self._hash.update(piece[1])
            self.chunks += 1
            self.bytes_taken += len(piece[1])
        if self.chunks == self._total and not self.exhausted:
            self.check()
            if self._read(1, self.size):
                raise self._wrong_size()
            self.sha256, self.exhausted = self._hash.digest(), True
        return piece

    def again(self, number: int) -> Piece:
        offset = number * CHUNK_BYTES
        length = min(CHUNK_BYTES, self.size - offset)
        payload = self._read(length, offset)
        if len(payload) != length:
            self.check()
            raise self._wrong_size()
        return WHOLE, payload

    def check(self) -> None:
        with explained(self._path):
            current = os.fstat(self._descriptor)
        if (current.st_size, current.st_mtime_ns) != (self.size, self._opened.st_mtime_ns):
            raise BrpError(f"{self._path}: changed while it was being sent")

    def close(self) -> None:
        os.close(self._descriptor)

    def _read(self, length: int, offset: int) -> bytes:
        try:
            return os.pread(self._descriptor, length, offset)
        except OSError as error:
            raise failure(f"{self._path}: byte {offset}", error) from error

    def _wrong_size(self) -> BrpError:
        return BrpError(f"{self._path}: its size is not what it claims; pipe it to `brp send -`")


class LiveSource(Source):
    """Queues what arrives, and remembers the latest chunks for repair."""

    def __init__(self, descriptor: int) -> None:
        self.descriptor = descriptor
        self._queue: deque[Piece] = deque()
        self._history: list[Piece | None] = [None] * LIVE_WINDOW
        self.ended = False

    @abstractmethod
    def wants_input(self) -> bool: ...

    @abstractmethod
    def fill(self, now: float) -> None:
        """Call when `descriptor` is readable."""

    def take(self, now: float) -> Piece | None:
        if not self._queue:
            self.exhausted = self.ended
            return None
        piece = self._history[self.chunks % LIVE_WINDOW] = self._queue.popleft()
        self.chunks += 1
        self.bytes_taken += len(piece[1])
        return piece

    def again(self, number: int) -> Piece | None:
        return self._history[number % LIVE_WINDOW] if number >= self.chunks - LIVE_WINDOW else None


class PipeSource(LiveSource):
    """Reads no faster than it sends, so the writer waits and nothing is dropped."""

    def __init__(self, descriptor: int, label: str) -> None:
        super().__init__(descriptor)
        self._label = label
        self._partial = b""
        self._room = PIPE_CHUNK_BYTES  # up to the next multiple of the chunk size
        self._flush_at = 0.0

    def wants_input(self) -> bool:
        return not self.ended and len(self._queue) < 64

    def fill(self, now: float) -> None:
        with explained(self._label):
            fresh = os.read(self.descriptor, 1 << 16)
        data, start = self._partial + fresh, 0
        while len(data) - start >= self._room:
            self._queue.append((WHOLE, data[start : start + self._room]))
            start, self._room = start + self._room, PIPE_CHUNK_BYTES
        if start or not self._partial:
            self._flush_at = now + PIPE_FLUSH_SECONDS
        self._partial, self.ended = data[start:], not fresh

    def take(self, now: float) -> Piece | None:
        if self._partial and not self._queue and (self.ended or now >= self._flush_at):
            self._queue.append((WHOLE, self._partial))
            self._room, self._partial = self._room - len(self._partial), b""
        return super().take(now)

    def check(self) -> None:
        """A pipe's trouble shows when it is read."""

    def close(self) -> None:
        os.close(self.descriptor)


class UdpSource(LiveSource):
    """Keeps datagram boundaries. Its queue absorbs an encoder's bursts."""

    def __init__(self, address: sockets.Address, raw: bool) -> None:
        self._socket = sockets.unicast_socket(address)
        super().__init__(self._socket.fileno())
        self._raw = raw
        self._overflowed = 0
        self.oversized = 0

    def wants_input(self) -> bool:
        return not self.ended

    def fill(self, now: float) -> None:
        for datagram, _ in sockets.waiting(self._socket, sockets.MAX_UDP_PAYLOAD, most=128):
            if self._raw and len(datagram) > MAX_DATAGRAM:
                self.oversized += 1
            elif len(self._queue) >= UDP_QUEUE_CHUNKS:
                self._overflowed += 1
            else:
                self._queue.extend([(WHOLE, datagram)] if self._raw else _split(datagram))

    def check(self) -> None:
        if not self.ended:
            self.dropped = self._overflowed + self.oversized + sockets.kernel_drops(self._socket)

    def end(self, now: float) -> None:
        self.fill(now)
        self.check()
        self.ended = True

    def close(self) -> None:
        self._socket.close()


def _split(datagram: bytes) -> list[Piece]:
    # Equal parts: long and short ones in turn would load alternate trees unevenly.
    parts = max(chunks_in(len(datagram)), 1)
    cuts = [len(datagram) * part // parts for part in range(parts + 1)]
    return [
        (STARTS * (part == 0) | ENDS * (part == parts - 1), datagram[cuts[part] : cuts[part + 1]])
        for part in range(parts)
    ]


def open_source(place: str, raw: bool = False) -> Source:
    """`place` is a path, `-` or a `udp://` address. Only a regular file is sent as a file."""
    if place.startswith("udp://"):
        return UdpSource(sockets.parse_udp_url(place), raw)
    label = "standard input" if place == "-" else place
    with explained(label):
        descriptor = os.dup(0) if place == "-" else os.open(place, os.O_RDONLY)
    try:
        mode = os.fstat(descriptor).st_mode
        if stat.S_ISDIR(mode):
            raise BrpError(f"{escaped(label)}: is a folder; pack it into one file first")
        if stat.S_ISREG(mode) and place != "-" and not raw:
            return FileSource(descriptor, place)
        return PipeSource(descriptor, label)
    except BrpError:
        os.close(descriptor)
        raise
