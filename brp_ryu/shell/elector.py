"""Runs the election in a process of its own, so that no long computation can cost the lease.

The controller's event loop sends that process a pulse. The process gives up the lease when the
controller ends, and for as long as it hangs.
"""

import contextlib
import math
import os
import pickle
import select
import signal
import socket
import subprocess
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from brp_ryu.control.messages import Deposed, Elected, Event, Trouble
from brp_ryu.model.config import ElectionConfig
from brp_ryu.openflow.ryu_fix import hush_eventlet
from brp_ryu.shell import etcd
from brp_ryu.shell.election import Election
from brp_ryu.shell.interpreter import python_command

PULSE_SECONDS = 0.1
STOPPED_SECONDS = 1.5  # with no pulse and no processor time
BUSY_SECONDS = 10.0  # with no pulse, while it computes
RESTART_SECONDS = 1.0
_MOST_BYTES = 1 << 16


class Pulse(NamedTuple):
    switches: int  # that answer the controller
    refusal: tuple[int, Deposed] | None  # the last from a switch, and the generation refused


class Elector:
    """The controller's end. `run` blocks, and tells of each change through `tell`."""

    def __init__(self, config: ElectionConfig, name: str, tell: Callable[[Event], None]) -> None:
        etcd.check(config)
        self._config, self._name, self._tell = config, name, tell
        self._channel: socket.socket | None = None
        self._generation = 0
        self._refusal: tuple[int, Deposed] | None = None
        self._pulsed_at = -math.inf
        self._stopping = False

    def pulse(self, count_switches: Callable[[], int]) -> None:
        """Call it often from the event loop, and from nowhere else."""
        now, channel = time.monotonic(), self._channel
        if channel and now - self._pulsed_at >= PULSE_SECONDS:
            self._pulsed_at = now
            # Eventlet's own send would wait for room, whatever flags it is given.
            with contextlib.suppress(OSError):
                pulse = pickle.dumps(Pulse(count_switches(), self._refusal))
                getattr(channel, "fd", channel).send(pulse, socket.MSG_DONTWAIT)

    def note(self, event: Event) -> None:
        """Call it as the event loop takes up each event that was told."""
        if isinstance(event, Elected):
            self._generation, self._refusal = event.generation, None

    def refused(self, refusal: Deposed) -> None:
        """A switch says that another controller is its master."""
        if self._refusal is None:
            self._refusal = (self._generation, refusal)

    def stop(self) -> None:
        """Make `run` hand the leadership over and return. A signal handler may call it."""
        self._stopping = True
        if channel := self._channel:
            with contextlib.suppress(OSError):
                channel.shutdown(socket.SHUT_WR)

    def run(self) -> None:
        while not self._stopping:
            with contextlib.suppress(OSError):
                self._run_process()
            if not self._stopping:
                text = "the election's process has ended, and is started again"
                self._tell(Trouble("elector", None, text, 5 * RESTART_SECONDS))
                time.sleep(RESTART_SECONDS)

    def _run_process(self) -> None:
        ours, theirs = socket.socketpair(socket.AF_UNIX, socket.SOCK_SEQPACKET)
        with ours:
            with theirs:
                command = python_command("-m", __name__)
                process = subprocess.Popen(command, stdin=theirs.fileno(), start_new_session=True)
            try:
                ours.send(pickle.dumps((self._config, self._name)))
                self._channel = ours
                if self._stopping:
                    self.stop()
                while message := ours.recv(_MOST_BYTES):
                    self._tell(pickle.loads(message))
            finally:
                self._channel = None
                process.kill()
                process.wait()


class Watchdog:
    """Tells a controller that hangs from one that is only busy."""

    def __init__(self, processor_time: Callable[[], float], now: float) -> None:
        self._processor_time = processor_time
        self._used = 0.0
        self._pulse_at = self._worked_at = now
        self._patience = BUSY_SECONDS

    def pulse(self, now: float) -> None:
        if self._worked_at - self._pulse_at > self._patience:
            # The work did end. It would start again with each election, so it must get its time.
            self._patience *= 2
        self._pulse_at = self._worked_at = now

    def is_hung(self, now: float) -> bool:
        before, self._used = self._used, self._processor_time()
        if self._used != before:
            self._worked_at = now
        return now - self._worked_at > STOPPED_SECONDS or now - self._pulse_at > self._patience


def _processor_time(pid: int) -> float:
    try:
        fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    except OSError:
        return time.monotonic()  # where that cannot be known, it counts as busy
    return int(fields[11]) + int(fields[12])


def _serve(channel: socket.socket) -> None:
    def tell(event: Event) -> None:
        channel.send(pickle.dumps(event))

    config, name = pickle.loads(channel.recv(_MOST_BYTES))
    election = Election(config, etcd.Etcd(config), name, tell)
    watchdog = Watchdog(lambda: _processor_time(os.getppid()), time.monotonic())
    switches, turn_at = 0, 0.0
    try:
        while True:
            if select.select([channel], [], [], max(turn_at - time.monotonic(), 0))[0]:
                switches, refusal = pickle.loads(channel.recv(_MOST_BYTES))
                watchdog.pulse(time.monotonic())
                if refusal:
                    election.refused(refusal[0], refusal[1], time.monotonic())
                continue
            if watchdog.is_hung(time.monotonic()):
                election.withdraw()
            else:
                election.turn(switches, time.monotonic())
            turn_at = time.monotonic() + election.pause
    finally:
        election.withdraw()


if __name__ == "__main__":
    # A service manager signals every process at once, and this one must outlive the controller.
    for _number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        signal.signal(_number, signal.SIG_IGN)
    hush_eventlet()  # etcd3gw loads it, to no purpose
    os.set_blocking(0, True)  # eventlet makes its sockets non-blocking
    with contextlib.suppress(EOFError, OSError):
        _serve(socket.socket(fileno=0))
