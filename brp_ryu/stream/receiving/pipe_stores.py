"""Stores that end in a pipe, or in anything else that takes bytes only in order."""

import os
import queue
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from brp_ryu.errors import BrpError, explained
from brp_ryu.stream.receiving.outlets import ByteOutlet
from brp_ryu.stream.receiving.part_stores import check_space
from brp_ryu.stream.receiving.store import Store, write_at
from brp_ryu.stream.ring import Ring
from brp_ryu.text import escaped
from brp_ryu.wire.stream_frames import BLOCK_CHUNKS, CHUNK_BYTES, PIPE_WINDOW_BYTES

_POUR_BYTES = 1 << 20


class SpoolStore(Store):
    """Holds a file in a nameless temporary one, and writes nothing until all is verified."""

    def __init__(self, outlet: ByteOutlet, size: int) -> None:
        self.label, self._outlet = outlet.label, outlet
        self._folder = tempfile.gettempdir()
        check_space(Path(self._folder), self._folder, size)
        with explained(self._folder):
            self._spool = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115 - closed in close()

    def write(self, offset: int, data: memoryview) -> None:
        write_at(self._spool.fileno(), offset, data, self._folder)

    def read(self, offset: int, length: int) -> bytes:
        with explained(self._folder):
            return os.pread(self._spool.fileno(), length, offset)

    def commit(self, size: int, sha256: bytes) -> None:
        with _reader_must_stay(self.label):
            for offset in range(0, size, _POUR_BYTES):
                self._outlet.write([self.read(offset, _POUR_BYTES)])
            self._outlet.sync()
            self._outlet.wait_until_read()

    def close(self) -> None:
        self._spool.close()


class WindowStore(Store):
    """Passes a reliable pipe on as it comes. It holds a bounded window, which the sender respects.

    A thread does the writing, so a slow reader never keeps the receiver from the network.
    """

    aftermath = "the output is cut short"

    def __init__(self, outlet: ByteOutlet) -> None:
        self.label, self._outlet = outlet.label, outlet
        self.room_until = PIPE_WINDOW_BYTES
        # A block more than the window, since parity needs all of a block that is half written.
        self._ring = Ring(PIPE_WINDOW_BYTES + BLOCK_CHUNKS * CHUNK_BYTES)
        self._unwritten: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
        self._written = 0
        self._error: BrpError | None = None
        self._writer = threading.Thread(target=self._write_out, daemon=True)
        self._writer.start()

    def write(self, offset: int, data: memoryview) -> None:
        self._ring.write(offset, data)

    def read(self, offset: int, length: int) -> bytes:
        return self._ring.read(offset, length)

    def take_in_order(self, data: bytes) -> None:
        self._unwritten.put(data)

    def passed_on(self, in_order: int) -> int:
        if self._error:
            raise self._error
        written = self._written
        self.room_until = written + PIPE_WINDOW_BYTES
        return written

    def commit(self, size: int, sha256: bytes) -> None:
        self._unwritten.put(None)
        self._writer.join()
        if self._error:
            raise self._error
        with _reader_must_stay(self.label):
            self._outlet.sync()
            self._outlet.wait_until_read()

    def close(self) -> None:
        self._unwritten.put(None)

    def _write_out(self) -> None:
        try:
            with _reader_must_stay(self.label):
                while (data := self._unwritten.get()) is not None:
                    self._outlet.write([data])
                    self._written += len(data)
        except BrpError as error:
            self._error = error


@contextmanager
def _reader_must_stay(label: str) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise BrpError(f"{escaped(label)}: its reader left before the end") from None
