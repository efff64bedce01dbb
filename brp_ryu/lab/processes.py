"""Starting, waiting for and stopping the lab's own processes."""

import signal
import subprocess
import time
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from brp_ryu.errors import BrpError
from brp_ryu.lab.namespace import LIBC

T = TypeVar("T")
Process = subprocess.Popen[Any]
_PR_SET_PDEATHSIG = 1


class LabError(BrpError):
    pass


def start(argv: Sequence[object], **options: Any) -> Process:
    """A child that the terminal's Ctrl-C does not reach, and that dies if we are killed."""
    options.setdefault("stdin", subprocess.DEVNULL)
    return subprocess.Popen(
        [str(word) for word in argv],
        start_new_session=True,
        preexec_fn=lambda: LIBC.prctl(_PR_SET_PDEATHSIG, signal.SIGKILL),
        **options,
    )


def stop(process: Process) -> None:
    process.terminate()
    try:
        process.wait(2)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()


def run(*argv: object, stdin: str = "") -> str:
    words = [str(word) for word in argv]
    done = subprocess.run(words, input=stdin, capture_output=True, text=True, timeout=120)
    if done.returncode:
        raise LabError(f"{' '.join(words)[:200]} failed: {done.stderr.strip()}")
    return done.stdout


def wait_until(condition: Callable[[], T | None], timeout: float = 15.0, what: str = "") -> T:
    """Returns the condition's first true value."""
    started = time.monotonic()
    while not (value := condition()):
        waited = time.monotonic() - started
        if waited > timeout:
            raise LabError(f"gave up after {timeout:g} s waiting for {what or 'a condition'}")
        time.sleep(min(0.02 + waited / 20, 0.25))
    return value
