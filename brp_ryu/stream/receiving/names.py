"""Turns a name from the network into a place on disk, and never takes one that is in use."""

import errno
import os
import re
import stat
from contextlib import suppress
from pathlib import Path

from brp_ryu.errors import BrpError, explained
from brp_ryu.text import escaped

# Set-user-ID and set-group-ID would lend the receiver's identity to whoever sent the file.
COPIED_MODE_BITS = 0o1777


def safe_name(offered: bytes) -> str:
    """One visible path component: slashes, control characters and a leading dot become `_`."""
    return re.sub(r"^\.|[/\x00-\x1f\x7f-\x9f]", "_", os.fsdecode(offered)) or "_"


def check_folder(folder: Path) -> None:
    if not os.path.isdir(folder):
        raise BrpError(f"{escaped(str(folder))}: no such folder")
    if not os.access(folder, os.W_OK | os.X_OK):
        raise BrpError(f"{escaped(os.path.abspath(folder))}: cannot write in this folder")


def check_free(path: Path, overwrite: bool) -> None:
    """For a file."""
    check_folder(path.parent)
    with explained(str(path)), suppress(FileNotFoundError):
        if stat.S_ISDIR(path.lstat().st_mode):
            raise BrpError(f"{escaped(str(path))}: is a folder; give another name with -o")
        if not overwrite:
            raise already_exists(path)


def already_exists(path: Path) -> BrpError:
    return BrpError(f"{escaped(str(path))}: already exists; give --overwrite or -o")


def rename_if_free(part: Path, path: Path) -> None:
    try:
        os.link(part, path)  # unlike a rename, fails if the name was taken meanwhile
    except OSError as error:
        if error.errno not in (errno.EPERM, errno.EOPNOTSUPP, errno.ENOSYS):
            raise
        path.touch(exist_ok=False)  # FAT has no links: claim the name, then replace our claim
        os.replace(part, path)
    else:
        part.unlink()


def copy_mode_and_time(target: int | Path, mode: int, mtime_ns: int) -> None:
    with suppress(PermissionError):  # FAT has no modes
        os.chmod(target, mode & COPIED_MODE_BITS)
    with suppress(PermissionError):
        os.utime(target, ns=(mtime_ns, mtime_ns))


def sync_folder(folder: Path) -> None:
    """Makes a new name survive a power cut, where the file system can."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
