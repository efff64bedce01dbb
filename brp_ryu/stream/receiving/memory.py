"""What one run of `brp recv` leaves for the next: completed transfers, and parts to resume."""

import hashlib
import json
import os
import tempfile
import time
from contextlib import suppress
from pathlib import Path

from brp_ryu.stream.ranges import RangeSet
from brp_ryu.stream.sockets import Address, own_address

FORMAT_VERSION = 1
REMEMBER_SECONDS = 30 * 86400
_MOST_JOURNAL_BYTES = 16 << 20


def digest_name(*words: object) -> str:
    return hashlib.sha256(ascii(words).encode()).hexdigest()[:16]


def state_folder() -> Path | None:
    """The user's own. A diskless host may have no home to write in."""
    home = os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state")
    spare = Path(tempfile.gettempdir(), f"brp-ryu-{os.geteuid()}")
    for folder in (Path(home, "brp-ryu"), spare):
        with suppress(OSError):
            if folder.is_absolute():
                folder.mkdir(mode=0o700, parents=True, exist_ok=True)
                if folder.lstat().st_uid == os.geteuid() and os.access(folder, os.W_OK):
                    return folder
    return None


class CompletedTransfers:
    """One empty file for each transfer that this host completed.

    Hosts may share a file system, as Mininet's do, so the name depends on the host's address too.
    """

    def __init__(self, started_at: float) -> None:
        """`started_at` is when this run began, by the wall clock."""
        self._folder = state_folder()
        self._started_at = started_at

    def includes(self, sender: Address, session: int) -> bool:
        """Only those completed before this run began: receivers side by side each get a copy."""
        with suppress(OSError):
            mark = self._mark(sender, session)
            return mark is not None and mark.stat().st_mtime <= self._started_at
        return False

    def add(self, sender: Address, session: int) -> None:
        with suppress(OSError):  # the sender remembers as well
            if mark := self._mark(sender, session):
                mark.touch()
                # Hosts that share a home leave thousands, so only one run in sixteen looks.
                if mark.name.endswith("0"):
                    _forget_old(mark.parent)

    def _mark(self, sender: Address, session: int) -> Path | None:
        if self._folder is None:
            return None
        name = digest_name(own_address(sender), sender, session)
        return self._folder / f"done-{FORMAT_VERSION}-{name}"


class Journal:
    """The byte ranges of one transfer that have been written. Losing it only costs time.

    It is not synced, so it is believed only until the machine restarts. The checksum still decides.
    """

    def __init__(self, path: Path, transfer: str, *aliases: str) -> None:
        """`aliases` are other names that an earlier release may have given this transfer."""
        self._path, self._transfers = path, (transfer, *aliases)
        self._header = {"version": FORMAT_VERSION, "transfer": transfer, "boot": _boot_id()}

    def read(self, size: int) -> RangeSet:
        held = RangeSet()
        with suppress(OSError, ValueError, TypeError, KeyError, RecursionError):
            with open(os.open(self._path, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK)) as file:
                record = json.loads(file.read(_MOST_JOURNAL_BYTES))
            is_current = all(record[key] == self._header[key] for key in ("version", "boot"))
            if is_current and record["transfer"] in self._transfers:
                for start, stop in record["held"]:
                    held.add(max(int(start), 0), min(int(stop), size))
        return held

    def write(self, held: RangeSet) -> None:
        self.remove()
        with suppress(OSError), open(self._path, "x") as file:
            file.write(json.dumps({**self._header, "held": list(held)}))

    def remove(self) -> None:
        with suppress(OSError):
            self._path.unlink()


def _forget_old(folder: Path) -> None:
    for mark in folder.glob("done-*"):
        if mark.stat().st_mtime < time.time() - REMEMBER_SECONDS:
            mark.unlink()


def _boot_id() -> str:
    with suppress(OSError):
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    return ""
