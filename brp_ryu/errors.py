"""The error that commands show without a traceback."""

from collections.abc import Iterator
from contextlib import contextmanager

from brp_ryu.text import escaped


class BrpError(ValueError):
    """Something the user can mend. The message names the file, the place and the cause."""


def failure(what: str, error: OSError) -> BrpError:
    return BrpError(escaped(f"{what}: {error.strerror or error}"))


@contextmanager
def explained(what: str) -> Iterator[None]:
    """Turns a system error into `what: cause`."""
    try:
        yield
    except OSError as error:
        raise failure(what, error) from error
