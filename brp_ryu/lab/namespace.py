"""Moves the calling thread between network namespaces. Its sockets and children stay behind."""

import contextlib
import ctypes
import os
from collections.abc import Iterator

from brp_ryu.errors import BrpError

# Python has os.setns and os.unshare only from 3.12.
_LIBC = ctypes.CDLL(None, use_errno=True)
_CLONE_NEWNET = 0x40000000


@contextlib.contextmanager
def private() -> Iterator[None]:
    """A new, empty network. It vanishes, with all its interfaces, when its last user ends."""
    with _returning():
        _check(_LIBC.unshare(_CLONE_NEWNET))
        yield


@contextlib.contextmanager
def of_process(pid: int) -> Iterator[None]:
    with _returning():
        with open(f"/proc/{pid}/ns/net") as target:
            _check(_LIBC.setns(target.fileno(), _CLONE_NEWNET))
        yield


@contextlib.contextmanager
def _returning() -> Iterator[None]:
    with open("/proc/thread-self/ns/net") as home:
        try:
            yield
        finally:
            _LIBC.setns(home.fileno(), _CLONE_NEWNET)


def _check(result: int) -> None:
    if result:
        cause = os.strerror(ctypes.get_errno())
        raise BrpError(f"cannot use a network namespace ({cause}); the lab needs root")
