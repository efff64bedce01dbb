"""Keeps long reports from starving the event loop."""

import time
from collections.abc import Callable

from brp_ryu.control.report.view import View
from brp_ryu.web.routes import Reply

SHORT_SECONDS = 0.1
LARGEST_SHARE = 0.15  # of the time


class Pacer:
    """A report's thread shares the interpreter with the loop, which crawls meanwhile.

    So on a large network, requests wait their turn. They are never served an old report.
    """

    def __init__(self) -> None:
        self._cost = 0.0
        self._next_at = 0.0

    def delay(self, now: float) -> float:
        """Book a turn, and say how long it is until then."""
        if self._cost < SHORT_SECONDS:
            return 0.0
        start = max(now, self._next_at)
        self._next_at = start + self._cost / LARGEST_SHARE
        return start - now

    def timed(self, report: Callable[[View], Reply], view: View) -> Reply:
        started = time.thread_time()
        reply = report(view)
        self._cost = time.thread_time() - started
        return reply
