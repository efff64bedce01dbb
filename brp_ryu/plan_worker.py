"""Computes slow plans in a process of their own, so that planning never stalls discovery."""

import os
import pickle
import socket
import subprocess
import sys
from typing import BinaryIO, cast

from brp_ryu.control.messages import Job, Planned


class PlanWorker:
    """Starts with the first job, and again after a crash. One job at a time."""

    def __init__(self) -> None:
        self._running: tuple[subprocess.Popen[bytes], socket.socket] | None = None

    def run(self, job: Job) -> Planned:
        """Blocks on a socket only, which suits both green and real threads."""
        try:
            if self._running is None:
                self._running = _start()
            channel = self._running[1]
            channel.sendall(pickle.dumps(job))
            with channel.makefile("rb") as replies:
                return cast(Planned, pickle.load(replies))
        except (OSError, EOFError, pickle.UnpicklingError) as error:
            self.stop()
            return job.failed(f"the planning process failed ({error})")

    def stop(self) -> None:
        if self._running is not None:
            (process, channel), self._running = self._running, None
            process.kill()
            process.wait()
            channel.close()


def _start() -> tuple["subprocess.Popen[bytes]", socket.socket]:
    ours, theirs = socket.socketpair()
    with theirs:
        # Its own session keeps the terminal's Ctrl-C and SIGHUP away; it ends with the socket.
        command = [sys.executable, "-m", __name__]
        return subprocess.Popen(command, stdin=theirs.fileno(), start_new_session=True), ours


def _serve(channel: BinaryIO) -> None:
    while True:
        job = pickle.load(channel)
        try:
            result = job.solve()
        except Exception as error:  # the controller carries on with its stopgap
            result = job.failed(repr(error))
        pickle.dump(result, channel)
        channel.flush()


if __name__ == "__main__":
    os.set_blocking(0, True)  # eventlet makes its sockets non-blocking
    try:
        _serve(cast(BinaryIO, socket.socket(fileno=0).makefile("rwb")))
    except (EOFError, OSError):
        os._exit(0)
