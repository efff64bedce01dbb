"""Byte strings of one length, kept end to end, so that handling many costs as little as one."""

import struct
from collections.abc import Iterator, Sequence
from functools import lru_cache

from brp_ryu.wire.stream_frames import chunks_in


class Packed:
    """Each item has `size` bytes, but the last may be shorter. Size 0 is one empty item."""

    __slots__ = ("_count", "data", "size")

    def __init__(self, data: bytes, size: int) -> None:
        self.data, self.size = data, size
        self._count = chunks_in(len(data), size) if size else 1

    @classmethod
    def one(cls, item: bytes) -> "Packed":
        return cls(item, len(item))

    @classmethod
    def of(cls, items: Sequence[bytes]) -> "Packed":
        """They must be of one length, and not empty unless there is only one."""
        return cls(b"".join(items), len(items[0]))

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, place: int) -> bytes:
        start = range(self._count)[place] * self.size
        return self.data[start : start + self.size]

    def __iter__(self) -> Iterator[bytes]:
        if self._count == 1:
            return iter((self.data,))
        return iter(_cutter(len(self.data), self.size).unpack(self.data))


@lru_cache(maxsize=128)
def _cutter(length: int, size: int) -> struct.Struct:
    """It takes half the time that slicing does."""
    whole, rest = divmod(length, size)
    return struct.Struct(f"{size}s" * whole + (f"{rest}s" if rest else ""))
