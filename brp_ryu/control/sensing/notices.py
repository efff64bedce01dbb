"""Faults and warnings that only a passing event reveals."""

import math
from collections.abc import Hashable
from typing import NamedTuple

from brp_ryu.control.outbox import Outbox

WARNING_SECONDS = 60.0
MOST_WARNINGS = 50  # hosts can cause them


class Notice(NamedTuple):
    code: str
    text: str
    is_fault: bool  # it makes the health degraded


class Notices:
    """One notice for each code and subject. A warning lapses a minute after it was last true."""

    def __init__(self, outbox: Outbox) -> None:
        self.revision = 0
        self._outbox = outbox
        self._notices: dict[tuple[str, Hashable], tuple[Notice, float]] = {}

    def current(self) -> tuple[Notice, ...]:
        return tuple(notice for notice, _ in self._notices.values())

    def warn(self, code: str, subject: Hashable, text: str, now: float) -> None:
        if (code, subject) in self._notices or len(self._notices) < MOST_WARNINGS:
            self._post(subject, Notice(code, text, False), now + WARNING_SECONDS)

    def fault(self, code: str, subject: Hashable, text: str, until: float = math.inf) -> None:
        if self._post(subject, Notice(code, text, True), until):
            self._outbox.log("error", text)

    def clear(self, code: str, subject: Hashable) -> None:
        if self._notices.pop((code, subject), None):
            self.revision += 1

    def advance(self, now: float) -> None:
        for key in [key for key, (_, until) in self._notices.items() if until <= now]:
            self.clear(*key)

    def _post(self, subject: Hashable, notice: Notice, until: float) -> bool:
        before, _ = self._notices.get((notice.code, subject), (None, None))
        self._notices[notice.code, subject] = (notice, until)
        if notice != before:
            self.revision += 1
        return notice != before
