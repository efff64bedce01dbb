"""Sizes, names and system errors, worded for people."""

from collections.abc import Iterator
from contextlib import contextmanager

from brp_ryu.errors import BrpError


def printable(text: str) -> str:
    """Escapes whatever a terminal could take for a command."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def byte_size(count: float) -> str:
    for unit, scale in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6), ("kB", 1e3)):
        if count >= scale:
            return f"{count / scale:.1f} {unit}"
    return f"{count:.0f} B"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def failure(what: str, error: OSError) -> BrpError:
    return BrpError(printable(f"{what}: {error.strerror or error}"))


@contextmanager
def explained(what: str) -> Iterator[None]:
    """Turns a system error into `what: cause`."""
    try:
        yield
    except OSError as error:
        raise failure(what, error) from error
