"""Tables and progress for the terminal. Rich loads only when something is drawn."""

import io
import os
import sys
from collections.abc import Collection, Sequence
from contextlib import suppress
from time import monotonic
from typing import TYPE_CHECKING

from brp_ryu.text import printable

if TYPE_CHECKING:
    from rich.live import Live

TERMINAL_SECONDS, LOG_SECONDS = 0.25, 5.0
_NEVER_WRAP = 1 << 16  # columns


def table(
    header: Sequence[str], rows: Sequence[Sequence[str]], left: Collection[int] = (0,)
) -> str:
    """Plain text in columns. Those numbered in `left` are aligned left, the others right."""
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    grid = Table(box=None, pad_edge=False, header_style=None)
    for column, title in enumerate(header):
        grid.add_column(Text(printable(title)), justify="left" if column in left else "right")
    for row in rows:
        # As Text, a name in square brackets is not taken for markup.
        grid.add_row(*(Text(printable(cell)) for cell in row))
    page = io.StringIO()
    Console(file=page, width=_NEVER_WRAP, color_system=None).print(grid)
    return "\n".join(line.rstrip() for line in page.getvalue().splitlines())


class StatusLine:
    """Progress on standard error: in place on a terminal, and otherwise line by line.

    It never raises, since a lost terminal is no reason to give up the work.
    """

    def __init__(self) -> None:
        self._on_terminal = os.isatty(2)
        self.interval = TERMINAL_SECONDS if self._on_terminal else LOG_SECONDS
        self._live: Live | None = None

    def show(self, progress: str) -> None:
        """Replace the progress shown. Call it about once per `interval`."""
        if not self._on_terminal:
            self.say(progress)
            return
        from rich.console import Console
        from rich.live import Live
        from rich.text import Text

        with suppress(OSError):
            if self._live is None:
                # Standard output may be carrying data, so Rich must leave it alone.
                self._live = Live(
                    console=Console(stderr=True),
                    auto_refresh=False,
                    transient=True,
                    redirect_stdout=False,
                    redirect_stderr=False,
                )
                self._live.start()
            self._live.update(Text(progress, no_wrap=True, overflow="crop"), refresh=True)

    def say(self, note: str) -> None:
        """Print a line that stays."""
        self.clear()
        if sys.stderr:
            with suppress(OSError):
                print(note, file=sys.stderr, flush=True)

    def clear(self) -> None:
        live, self._live = self._live, None
        if live:
            with suppress(OSError):
                live.stop()


class Progress:
    """The share done of a task, shown once it has taken a second. Use it in a `with` block."""

    def __init__(self, task: str) -> None:
        self._task = task
        self._line = StatusLine()
        self._due = monotonic() + 1
        self._share = 0.0

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *_: object) -> None:
        self._line.clear()

    def show(self, share: float) -> None:
        now = monotonic()
        if now >= self._due:
            self._due = now + self._line.interval
            # An estimate can drop, but the figure shown should not.
            self._share = max(self._share, share)
            self._line.show(f"{self._task}: {self._share:.0%}")
