"""Where checksummed data is put together."""

import errno
import os
from abc import ABC, abstractmethod

from brp_ryu.errors import failure
from brp_ryu.stream.ranges import RangeSet
from brp_ryu.stream.receiving.memory import Journal


class Store(ABC):
    """Takes bytes in any order. When `commit` has returned, all of them are on the destination."""

    label: str
    journal: Journal | None = None  # None: a later run cannot resume this
    aftermath = "nothing was saved"  # what a failure leaves behind
    # A store that cannot keep everything takes bytes only up to here, for now.
    room_until: int | None = None

    @abstractmethod
    def write(self, offset: int, data: memoryview) -> None: ...

    @abstractmethod
    def read(self, offset: int, length: int) -> bytes: ...

    @abstractmethod
    def commit(self, size: int, sha256: bytes) -> None:
        """Called once the checksum has matched. It may take long."""

    @abstractmethod
    def close(self) -> None:
        """Removes whatever was neither committed nor kept."""

    def resumed(self) -> RangeSet:
        """The bytes that an earlier run left here."""
        return RangeSet()

    def note_held(self, held: RangeSet) -> None:
        if self.journal:
            self.journal.write(held)

    def keep(self) -> str | None:
        """Leaves the part for a later run, and says where; None if that cannot be done."""
        return None

    def take_in_order(self, data: bytes) -> None:  # noqa: B027 - only a pipe needs it
        """Every byte passes here once, with no hole before it."""

    def passed_on(self, in_order: int) -> int:
        """How many of the bytes taken in order have reached the destination."""
        return in_order


def write_at(descriptor: int, offset: int, data: memoryview, label: str) -> None:
    try:
        while data:  # a short write comes just before the error that explains it
            written = os.pwrite(descriptor, data, offset)
            data, offset = data[written:], offset + written
    except OSError as error:
        raise failure(label, error) from error


def sync(descriptor: int, label: str) -> None:
    """A disk may report its errors only now. Pipes and terminals have nothing to sync."""
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.EROFS):
            raise failure(label, error) from error
