"""Collects the actions to return, and remembers recent log lines for the status."""

from collections import deque
from typing import NamedTuple

from brp_ryu.control.messages import Action, Log

KEPT_EVENTS = 200


class Entry(NamedTuple):
    serial: int
    at: float
    level: str
    text: str


class Outbox:
    def __init__(self) -> None:
        self.now = 0.0
        self.events: deque[Entry] = deque(maxlen=KEPT_EVENTS)
        # Apart, so that a burst of routine events cannot push errors out.
        self.errors: deque[Entry] = deque(maxlen=KEPT_EVENTS // 4)
        self._actions: list[Action] = []

    def send(self, action: Action) -> None:
        self._actions.append(action)

    def log(self, level: str, text: str) -> None:
        entry = Entry(self.events[-1].serial + 1 if self.events else 1, self.now, level, text)
        self.events.append(entry)
        if level == "error":
            self.errors.append(entry)
        self.send(Log(level, text))

    def take(self) -> list[Action]:
        actions, self._actions = self._actions, []
        return actions
