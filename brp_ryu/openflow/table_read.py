"""Asks a switch several questions at once, and waits for all the answers."""

from collections.abc import Callable, Mapping
from typing import Any

# In ticks and not in seconds, so that a busy controller does not blame the switch.
PATIENCE_TICKS = 100


class TableRead:
    """The answers by name. Each must come, or be refused, before the patience runs out."""

    def __init__(self, requests: Mapping[str, Any], send: Callable[[Any], int]) -> None:
        self.answers: dict[str, list[Any]] = {}
        self.awaited = {send(request): name for name, request in requests.items()}  # by xid
        self._idle_ticks = 0

    def note_progress(self) -> None:
        self._idle_ticks = 0

    def answer(self, xid: int, body: list[Any]) -> None:
        self.answers[self.awaited.pop(xid)] = body

    def is_overdue(self) -> bool:
        """Call it once a tick."""
        self._idle_ticks += 1
        return self._idle_ticks > PATIENCE_TICKS
