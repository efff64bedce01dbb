"""Where a receiver writes. Nothing from the network can choose a folder or replace a file."""

import errno
import os
import re
import secrets
import select
import shutil
import socket
import stat
import tempfile
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path

from brp_ryu.errors import BrpError, explained, failure
from brp_ryu.stream.sockets import parse_udp_url
from brp_ryu.text import byte_size, escaped


def safe_name(offered: bytes) -> str:
    """One visible path component: slashes, control characters and a leading dot become `_`."""
    return re.sub(r"^\.|[/\x00-\x1f\x7f-\x9f]", "_", os.fsdecode(offered)) or "_"


class Output:
    """`place` is a folder, a file, `-`, a `udp://` address, or None to suit what arrives."""

    def __init__(self, place: str | None, overwrite: bool = False) -> None:
        self._place, self._overwrite = place, overwrite
        self._cleanup = ExitStack()
        self._udp = parse_udp_url(place) if place and place.startswith("udp://") else None
        self._folder: Path | None = None  # set when the sender names the file
        self._path: Path | None = None  # a regular file to make
        self._part: Path | None = None
        self.label = place or ""
        self.uses_stdout = False
        # Whatever can be refused is refused now, not when a sender turns up.
        if place is None:
            self._folder = Path()
        elif os.path.isdir(place) or place.endswith("/"):
            self._folder = Path(place)
            _check_folder(self._folder)
        elif place != "-" and not self._udp and not _is_pipe_or_device(place):
            self._path = Path(place)
            self._check_free(self._path)

    def open_live(self) -> Callable[[bytes], object]:
        """Returns the function that writes one datagram's worth."""
        if self._udp:
            return self._udp_writer(self._udp)
        if self._folder and (self._place or os.isatty(1)):
            raise BrpError("this stream is live and has no name; give -o FILE, - or udp://:PORT")
        descriptor = self._open_in_place()
        return lambda data: self._write_all(descriptor, data)

    def open_part(self, offered_name: bytes, size: int) -> int:
        """A hidden file to assemble in. Unless `save` is called, closing removes it."""
        if self._udp:
            raise BrpError(
                f"{self.label}: the sender offers a file, which a UDP port cannot take; "
                "to play it, send it live with `brp send - < FILE`"
            )
        if self._folder:
            self._path = self._folder / safe_name(offered_name)
        folder = self._path.parent if self._path else Path(tempfile.gettempdir())
        if self._path:
            self._check_free(self._path)
        self.label = str(self._path or folder)
        with explained(self.label):
            if size > (free := shutil.disk_usage(folder).free):
                raise BrpError(
                    f"{escaped(self.label)}: the file needs {byte_size(size)}, "
                    f"and only {byte_size(free)} is free"
                )
            self._part = folder / f".brp-{secrets.token_hex(8)}.part"
            mode = 0o666 if self._path else 0o600
            return self._open(self._part, os.O_RDWR | os.O_CREAT | os.O_EXCL, mode)

    def save(self, descriptor: int) -> None:
        """Gives the verified part its name."""
        if not (self._path and self._part):
            return
        with explained(self.label):
            os.fsync(descriptor)
        part, self._part = self._part, None
        try:
            if self._overwrite:
                os.replace(part, self._path)
            else:
                _rename_if_free(part, self._path)
        except OSError as error:
            kept = escaped(str(part))
            raise BrpError(f"{failure(self.label, error)}; the file is kept as {kept}") from error

    def pour(self, descriptor: int) -> None:
        """Copies the verified part to standard output, a pipe or a device, if that is the place."""
        if not self._path:
            target, offset = self._open_in_place(), 0
            while data := os.pread(descriptor, 1 << 20, offset):
                self._write_all(target, data)
                offset += len(data)

    def close(self) -> None:
        self._cleanup.close()
        if self._part:
            with suppress(OSError):
                self._part.unlink()

    def _open(self, path: Path | str, flags: int, mode: int = 0o666) -> int:
        descriptor = os.open(path, flags, mode)
        self._cleanup.callback(os.close, descriptor)
        return descriptor

    def _open_in_place(self) -> int:
        if self._place in (None, "-"):
            self.label, self.uses_stdout = "standard output", True
            return 1
        self.label = str(self._place)
        create = os.O_CREAT | (os.O_TRUNC if self._overwrite else os.O_EXCL)
        with explained(self.label):
            return self._open(self.label, os.O_WRONLY | (create if self._path else 0))

    def _write_all(self, descriptor: int, data: bytes) -> None:
        while data:
            try:
                data = data[os.write(descriptor, data) :]
            except BlockingIOError:
                select.select([], [descriptor], [])
            except BrokenPipeError:
                raise  # the player was closed: no fault to explain
            except OSError as error:
                raise failure(self.label, error) from error

    def _udp_writer(self, address: tuple[str, int]) -> Callable[[bytes], object]:
        # Not connected, so a player that has not started yet is no error.
        sock = self._cleanup.enter_context(socket.socket(socket.AF_INET, socket.SOCK_DGRAM))

        def write(datagram: bytes) -> None:
            try:
                sock.sendto(datagram, address)
            except OSError as error:
                raise failure(self.label, error) from error

        return write

    def _check_free(self, path: Path) -> None:
        _check_folder(path.parent)
        with explained(str(path)), suppress(FileNotFoundError):
            if stat.S_ISDIR(path.lstat().st_mode):
                raise BrpError(f"{escaped(str(path))}: is a folder; give another name with -o")
            if not self._overwrite:
                raise BrpError(f"{escaped(str(path))}: already exists; give --overwrite or -o")


def _check_folder(folder: Path) -> None:
    if not os.path.isdir(folder):
        raise BrpError(f"{escaped(str(folder))}: no such folder")
    if not os.access(folder, os.W_OK | os.X_OK):
        raise BrpError(f"{escaped(os.path.abspath(folder))}: cannot write in this folder")


def _is_pipe_or_device(place: str) -> bool:
    """Refuses a disk, which a slip of the hand must not overwrite."""
    try:
        mode = os.stat(place).st_mode
    except OSError:
        return False
    if stat.S_ISBLK(mode) or stat.S_ISSOCK(mode):
        raise BrpError(f"{escaped(place)}: not a file or a pipe; use `-o -` and redirect")
    return not stat.S_ISREG(mode)


def _rename_if_free(part: Path, path: Path) -> None:
    try:
        os.link(part, path)  # unlike a rename, fails if the name was taken meanwhile
    except OSError as error:
        if error.errno not in (errno.EPERM, errno.EOPNOTSUPP, errno.ENOSYS):
            raise
        path.touch(exist_ok=False)  # FAT has no links: claim the name, then replace our claim
        os.replace(part, path)
    else:
        part.unlink()
