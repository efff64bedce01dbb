"""Starting, waiting for and stopping the lab's own processes."""

import signal
import subprocess
import threading
import time
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from brp_ryu.errors import BrpError

T = TypeVar("T")
Process = subprocess.Popen[Any]


class LabError(BrpError):
    pass


def start(argv: Sequence[object], **options: Any) -> Process:
    """A child that the terminal's Ctrl-C does not reach, and that dies if we are killed."""
    options.setdefault("stdin", subprocess.DEVNULL)
    # Not preexec_fn: it runs Python's fork hooks, which swallow a Ctrl-C that lands in them.
    command = ["setpriv", "--pdeathsig", "KILL", *map(str, argv)]
    # A Ctrl-C inside Popen would leave a child that nobody has a handle on, so it is put off.
    interrupts: list[int] = []
    on_main_thread = threading.current_thread() is threading.main_thread()
    deferring = on_main_thread and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if deferring:
        signal.signal(signal.SIGINT, lambda number, _: interrupts.append(number))
    try:
        process = subprocess.Popen(command, start_new_session=True, **options)
    finally:
        if deferring:
            signal.signal(signal.SIGINT, signal.default_int_handler)
    if interrupts:
        stop(process)
        raise KeyboardInterrupt
    return process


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
