"""What a sender reads, as numbered chunks."""

from abc import ABC, abstractmethod
from typing import NamedTuple

from brp_ryu.wire.packed import Packed
from brp_ryu.wire.stream_frames import CHUNK_BYTES, WHOLE, Content


class Pieces(NamedTuple):
    """Consecutive chunks with the same edges."""

    edges: int
    payloads: Packed


class Source(ABC):
    """Owns the input. Each chunk is taken once, in order, and never changes after that."""

    content: Content
    label: str  # for people
    name: bytes | None = None  # None: live
    size = 0
    sha256: bytes | None = None  # set before `exhausted`, unless live
    fingerprint = mode = mtime_ns = 0  # as in `Offer`
    chunk_bytes = CHUNK_BYTES  # may be lowered until the first chunk is taken
    chunks = 0  # taken so far
    bytes_taken = 0
    dropped = 0
    exhausted = False
    warning: str | None = None
    # Mbit/s that keep up with an input that cannot be made to wait; None for any other.
    input_rate: float | None = None
    # The first chunk that some receiver still needs; None if no receiver says.
    needed_from: int | None = None

    @abstractmethod
    def take(self, most: int, now: float) -> Pieces | None:
        """The next chunks, if there are any yet."""

    @abstractmethod
    def again(self, start: int, stop: int) -> Pieces | None:
        """Chunks taken before: at least the first of these, unless it has been forgotten."""

    @abstractmethod
    def close(self) -> None: ...

    def awaited_descriptor(self) -> int | None:
        """When it becomes readable, call `fill`."""
        return None

    def fill(self, now: float) -> None:
        raise NotImplementedError

    def check(self, now: float) -> None:  # noqa: B027 - most inputs show trouble when they are read
        """Looks for trouble with the input; called a few times a second."""

    def _count_taken(self, pieces: Pieces) -> Pieces:
        self.chunks += len(pieces.payloads)
        self.bytes_taken += len(pieces.payloads.data)
        return pieces


def cut(data: bytes, chunk_bytes: int) -> Pieces:
    return Pieces(WHOLE, Packed(data, chunk_bytes))
