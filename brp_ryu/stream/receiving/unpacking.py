"""Unpacks a verified archive so that no name or link in it can write outside the destination.

Everything is first made in a new, private folder, where an entry's parent must be a folder that
the archive itself made. It is then moved into place, and no link on either side is followed.
"""

import ctypes
import os
import shutil
import stat
import tarfile
import tempfile
from decimal import Decimal
from pathlib import Path
from typing import BinaryIO

from brp_ryu.errors import BrpError, explained
from brp_ryu.stream.receiving import names
from brp_ryu.text import escaped

Parts = tuple[str, ...]


def unpack(archive: BinaryIO, place: Path, overwrite: bool) -> None:
    """Into `place` if it is a folder. Otherwise a single folder, or else the lot, becomes it."""
    into_folder = os.path.isdir(place)
    with explained(str(place)):
        staging = Path(tempfile.mkdtemp(".part", ".brp-", place if into_folder else place.parent))
    try:
        staged = staging / "new"
        folders = _extract(archive, staged, place)
        with explained(str(place)):
            tops = os.listdir(staged)
            depth = 0  # of the staged folder that becomes `place`
            if not into_folder and len(tops) == 1 and (tops[0],) in folders:
                staged, depth = staged / tops[0], 1
            if into_folder:
                moves = [m for top in tops for m in _moves(staged / top, place / top, overwrite)]
            else:
                moves = _moves(staged, place, overwrite=False)
        _sync_file_system(staging, place)
        for source, target in moves:
            with explained(str(target)):
                if not os.access(target.parent, os.W_OK):  # its mode is set again below
                    target.parent.chmod(0o700)
                os.replace(source, target)
    finally:
        shutil.rmtree(staging, ignore_errors=True)
    # Last and deepest first: a read-only folder takes no entries, and each entry resets a time.
    for parts, member in reversed(folders.items()):
        folder = place.joinpath(*parts[depth:])
        with explained(str(folder)):
            names.copy_mode_and_time(folder, member.mode, _mtime_ns(member))
    _sync_file_system(place if into_folder else place.parent, place)


def _sync_file_system(folder: Path, place: Path) -> None:
    """One call for all the files: syncing each would take milliseconds apiece."""
    with explained(str(place)):
        descriptor = os.open(folder, os.O_RDONLY)
        failed = ctypes.CDLL(None, use_errno=True).syncfs(descriptor)
        os.close(descriptor)
        if failed:
            raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))


def _extract(archive: BinaryIO, staged: Path, place: Path) -> dict[Parts, tarfile.TarInfo]:
    """Returns the folders that it made, parents first."""
    folders: dict[Parts, tarfile.TarInfo] = {}
    with explained(str(place)):
        staged.mkdir()
    try:
        with tarfile.open(fileobj=archive, mode="r:") as tar:
            while member := tar.next():
                tar.members.clear()  # type: ignore[attr-defined]  # or it keeps them all
                parts = _checked_parts(member, folders)
                with explained(str(place.joinpath(*parts))):
                    _make(tar, member, staged.joinpath(*parts))
                if member.isdir():
                    folders[parts] = member
    except BrpError:
        raise
    except (tarfile.TarError, ValueError, ArithmeticError) as error:
        raise BrpError(escaped(f"the sender's archive is damaged: {error}")) from error
    return folders


def _checked_parts(member: tarfile.TarInfo, folders: dict[Parts, tarfile.TarInfo]) -> Parts:
    top, *rest = steps = member.name.split("/")
    parts = (names.safe_name(os.fsencode(top)), *rest)
    if any(step in ("", ".", "..") for step in steps) or (rest and parts[:-1] not in folders):
        raise BrpError(f"{escaped(member.name)}: the sender's name leads outside its folders")
    if member.issparse() or not (member.isreg() or member.isdir() or member.issym()):
        raise BrpError(f"{escaped(member.name)}: not a plain file, a folder or a symbolic link")
    return parts


def _make(tar: tarfile.TarFile, member: tarfile.TarInfo, path: Path) -> None:
    """Fails if the name is taken, so nothing is written through a link."""
    mtime_ns = _mtime_ns(member)
    if member.isdir():
        path.mkdir(mode=0o700)
    elif member.issym():
        path.symlink_to(member.linkname)
        os.utime(path, ns=(mtime_ns, mtime_ns), follow_symlinks=False)
    else:
        content = tar.extractfile(member)
        assert content
        with open(path, "xb") as file:
            shutil.copyfileobj(content, file, 1 << 20)
            file.flush()
            names.copy_mode_and_time(file.fileno(), member.mode, mtime_ns)


def _moves(source: Path, target: Path, overwrite: bool) -> list[tuple[Path, Path]]:
    """The renames that merge `source` into `target`. A clash is found before any is made."""
    moves, pending = [], [(source, target)]
    while pending:
        source, target = pending.pop()
        if not os.path.lexists(target):
            moves.append((source, target))
            continue
        if not overwrite:
            raise names.already_exists(target)
        new_is_folder, old_is_folder = (stat.S_ISDIR(p.lstat().st_mode) for p in (source, target))
        if new_is_folder and old_is_folder:
            pending += [(source / name, target / name) for name in os.listdir(source)]
        elif new_is_folder or old_is_folder:
            clash = "is a folder" if old_is_folder else "is not a folder"
            raise BrpError(f"{escaped(str(target))}: {clash}, unlike the sender's; move it away")
        else:
            moves.append((source, target))
    return moves


def _mtime_ns(member: tarfile.TarInfo) -> int:
    seconds = Decimal(member.pax_headers.get("mtime", member.mtime))
    return int(min(max(seconds, Decimal(-(2**33))), Decimal(2**33)).scaleb(9))
