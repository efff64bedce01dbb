"""The latest stretch of an endless byte stream."""


class Ring:
    """Addressed by offset in the stream. A write replaces what lay `size` bytes earlier."""

    def __init__(self, size: int) -> None:
        self._bytes = memoryview(bytearray(size))

    def write(self, offset: int, data: bytes | memoryview) -> None:
        start = offset % len(self._bytes)
        fitting = min(len(data), len(self._bytes) - start)
        self._bytes[start : start + fitting] = data[:fitting]
        self._bytes[: len(data) - fitting] = data[fitting:]

    def read(self, offset: int, length: int) -> bytes:
        start = offset % len(self._bytes)
        head = self._bytes[start : start + length]
        return b"".join((head, self._bytes[: length - len(head)]))
