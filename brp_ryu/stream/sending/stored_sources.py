"""Inputs of known size that can be read again: files and block devices."""

import errno
import hashlib
import os
import secrets
from abc import abstractmethod

from brp_ryu.errors import BrpError, explained, failure
from brp_ryu.stream.sending.sources import Pieces, Source, cut
from brp_ryu.text import byte_size, escaped
from brp_ryu.wire.stream_frames import MAX_FILE_BYTES, Content


class StoredSource(Source):
    content = Content.FILE

    def __init__(self, label: str, name: bytes, size: int) -> None:
        if size > MAX_FILE_BYTES:
            raise BrpError(f"{escaped(label)}: over the limit of {byte_size(MAX_FILE_BYTES)}")
        self.label, self.name, self.size = label, name, size
        self._hash = hashlib.sha256()

    def take(self, most: int, now: float) -> Pieces | None:
        if self.exhausted:
            return None
        data = self._read_chunks(self.chunks, self.chunks + most)
        self._hash.update(data)
        pieces = self._count_taken(cut(data, self.chunk_bytes))
        if self.bytes_taken == self.size:
            self.check(now)
            self.sha256, self.exhausted = self._hash.digest(), True
        return pieces if data else None

    def again(self, start: int, stop: int) -> Pieces:
        return cut(self._read_chunks(start, stop), self.chunk_bytes)

    def _read_chunks(self, start: int, stop: int) -> bytes:
        offset = start * self.chunk_bytes
        return self._read(offset, min(stop * self.chunk_bytes, self.size) - offset)

    @abstractmethod
    def _read(self, offset: int, length: int) -> bytes:
        """Exactly so many bytes."""


class OpenFile:
    """A regular file that must stay as it was when `expected` was noted."""

    def __init__(self, descriptor: int, path: str, expected: os.stat_result) -> None:
        self.path = path
        self._descriptor, self._expected = descriptor, expected

    def read(self, offset: int, length: int) -> bytes:
        # One byte more at the end shows up a file, as in /proc, that is longer than it claims.
        at_end = offset + length == self._expected.st_size
        data = _pread(self._descriptor, self.path, offset, length + 1 if at_end else length)
        if len(data) != length:
            self.check()
            raise BrpError(
                f"{escaped(self.path)}: its size is not what it claims; "
                "pipe it to `brp send - --reliable`"
            )
        return data

    def check(self) -> None:
        with explained(self.path):
            current = os.fstat(self._descriptor)
        if _version(current) != _version(self._expected):
            raise BrpError(f"{escaped(self.path)}: changed while it was being sent")

    def close(self) -> None:
        os.close(self._descriptor)


class FileSource(StoredSource):
    def __init__(self, descriptor: int, path: str, name: bytes) -> None:
        opened = os.fstat(descriptor)
        super().__init__(path, name, opened.st_size)
        self._file = OpenFile(descriptor, path, opened)
        self.fingerprint = fingerprint_of([opened])
        if 0 <= opened.st_mtime_ns < 1 << 62:
            self.mode, self.mtime_ns = opened.st_mode, opened.st_mtime_ns

    def check(self, now: float) -> None:
        self._file.check()

    def close(self) -> None:
        self._file.close()

    def _read(self, offset: int, length: int) -> bytes:
        return self._file.read(offset, length)


class DeviceSource(StoredSource):
    """A disk shows no sign of having changed, so no two sessions share its fingerprint."""

    def __init__(self, descriptor: int, label: str, name: bytes) -> None:
        with explained(label):
            size = os.lseek(descriptor, 0, os.SEEK_END)
        if not size:
            raise BrpError(f"{escaped(label)}: the device is empty, or has no medium")
        super().__init__(label, name, size)
        self._descriptor = descriptor
        self.fingerprint = secrets.randbits(62)
        try:
            os.close(os.open(f"/proc/self/fd/{descriptor}", os.O_RDONLY | os.O_EXCL))
        except OSError as error:
            if error.errno == errno.EBUSY:
                self.warning = f"{label} is mounted or in use; if it changes, the copy is unsound"

    def close(self) -> None:
        os.close(self._descriptor)

    def _read(self, offset: int, length: int) -> bytes:
        data = _pread(self._descriptor, self.label, offset, length)
        if len(data) != length:
            raise BrpError(f"{escaped(self.label)}: shrank while it was being sent")
        return data


def fingerprint_of(files: list[os.stat_result]) -> int:
    digest = hashlib.sha256()
    for file in files:
        digest.update(repr((file.st_dev, file.st_ctime_ns, _version(file))).encode())
    return int.from_bytes(digest.digest()[:7], "big")


def _version(file: os.stat_result) -> tuple[int, int, int]:
    return file.st_ino, file.st_size, file.st_mtime_ns


def _pread(descriptor: int, label: str, offset: int, length: int) -> bytes:
    try:
        return os.pread(descriptor, length, offset)
    except OSError as error:
        raise failure(f"{label}: byte {offset}", error) from error
