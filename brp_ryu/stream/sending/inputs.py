"""Opens what the user named: picks the kind of source for a path, or starts a command."""

import os
import shutil
import signal
import stat
import subprocess
from collections.abc import Sequence
from contextlib import suppress

from brp_ryu.errors import BrpError, explained
from brp_ryu.stream import udp_url
from brp_ryu.stream.sending.archive_source import ArchiveSource
from brp_ryu.stream.sending.live_sources import PipeSource, UdpSource
from brp_ryu.stream.sending.sources import (
    DeviceSource,
    FileSource,
    RedirectedFileSource,
    ReliableSource,
    Source,
)
from brp_ryu.stream.sockets import Interface
from brp_ryu.text import escaped


def open_source(
    places: Sequence[str],
    interface: Interface,
    raw: bool = False,
    reliable: bool = False,
    name: bytes | None = None,
    follow_links: bool = False,
) -> Source:
    """Each place is a path; a single one may also be `-` or a `udp://` address."""
    place = places[0]
    if len(places) > 1 or (place != "-" and os.path.isdir(place)):
        if name:
            raise BrpError("--name: a folder or several files keep their own names")
        return _open_archive(places, raw, follow_links)
    if place.startswith(udp_url.PREFIX):
        if reliable:
            raise BrpError("--reliable: a UDP port cannot be made to wait; use a pipe")
        return UdpSource(udp_url.parse_udp_url(place, interface, listening=True), place, raw)
    label = "standard input" if place == "-" else place
    with explained(label):
        descriptor = os.dup(0) if place == "-" else os.open(place, os.O_RDONLY)
    try:
        mode = os.fstat(descriptor).st_mode
        if stat.S_ISBLK(mode) and not raw:
            path = os.path.realpath("/dev/stdin") if place == "-" else place
            return DeviceSource(descriptor, label, name or os.fsencode(os.path.basename(path)))
        if stat.S_ISREG(mode) and place != "-" and not raw:
            return FileSource(descriptor, place, name or os.fsencode(os.path.basename(place)))
        if reliable and stat.S_ISREG(mode):
            return RedirectedFileSource(descriptor, label, name or b"")
        if reliable:
            return ReliableSource(descriptor, label, name or b"")
        return PipeSource(descriptor, label)
    except BrpError:
        os.close(descriptor)
        raise


def _open_archive(places: Sequence[str], raw: bool, follow_links: bool) -> Source:
    if raw:
        raise BrpError("--raw sends one input, not a folder or several files")
    for place in places:
        if place == "-" or place.startswith(udp_url.PREFIX):
            raise BrpError(f"{escaped(place)}: a stream cannot go with other inputs")
    return ArchiveSource(places, follow_links)


class CommandSource(ReliableSource):
    """A shell command's output. It has an end only if every part of the command succeeds."""

    def __init__(self, command: str, name: bytes) -> None:
        shell, script = shutil.which("bash") or "/bin/sh", "set -eo pipefail"
        if subprocess.run([shell, "-c", script], stderr=subprocess.DEVNULL).returncode:
            if "|" in command:
                raise BrpError(
                    "--exec: this shell cannot tell that a pipeline failed; install bash"
                )
            script = "set -e"
        with explained(shell):
            self._process = subprocess.Popen(
                [shell, "-c", f"{script}; {command}"], stdout=subprocess.PIPE
            )
        assert self._process.stdout
        with self._process.stdout as output:
            super().__init__(os.dup(output.fileno()), f"the output of `{command}`", name)
        self._command = command

    def check(self, now: float) -> None:
        self._writer_succeeded()

    def close(self) -> None:
        """Stop the command. It shares our terminal, to ask for passwords, and so has no group."""
        super().close()
        if self._process.poll() is None:
            for pid in _family(self._process.pid):
                with suppress(OSError):
                    os.kill(pid, signal.SIGTERM)
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(2)

    def _writer_succeeded(self) -> bool:
        if status := self._process.poll():
            how = f"failed with status {status}" if status > 0 else f"died of signal {-status}"
            raise BrpError(f"`{escaped(self._command)}` {how}, so no receiver takes it as complete")
        return status == 0


def _family(pid: int) -> list[int]:
    """The process and its descendants, as far as the kernel lists them."""
    family = [pid]
    for member in family:
        with suppress(OSError), open(f"/proc/{member}/task/{member}/children") as children:
            family += map(int, children.read().split())
    return family
