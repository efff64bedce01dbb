"""What a receiver notes about the network before any repair, and when it may report that."""

import random
from collections import deque

from brp_ryu.wire.stream_frames import HEARTBEAT_SECONDS, WATCHED_REPORT_MS, Status, offer_of

# Receivers look for gaps at random times. Where they share a loss, the repair that the first one
# asks for arrives before most others look, which suppresses their requests.
LOOK_SECONDS = 0.05  # at most


class Arrivals:
    def __init__(self) -> None:
        self.datagrams = self.reordered = 0
        self.highest = -1  # sequence number
        self.highest_at = 0.0
        self._lowest = 0

    def note(self, sequence: int, count: int, now: float) -> None:
        """`count` datagrams in a row, from `sequence` on."""
        if not self.datagrams or sequence < self._lowest:
            self._lowest = sequence
        self.datagrams += count
        if sequence > self.highest:
            self.highest, self.highest_at = sequence + count - 1, now
        else:
            self.reordered += count

    @property
    def loss(self) -> float:
        sent = self.highest - self._lowest + 1
        return max(sent - self.datagrams, 0) / max(sent, 1)

    @property
    def reordering(self) -> float:
        return self.reordered / max(self.datagrams, 1)


class ReportSchedule:
    """Keeps the feedback of a whole room constant.

    The sender watches a few receivers, and those report often. All others report and ask for
    repairs at intervals that grow with the room, each at a phase of its own.
    """

    def __init__(self, receiver: int, seed: int | None) -> None:
        self.is_watched = True
        self.interval = self.heartbeat = HEARTBEAT_SECONDS  # while data arrives, and otherwise
        self.reported_at: float | None = None
        self._receiver, self._random = receiver, random.Random(seed)
        self._look_at = self._request_at = float("-inf")

    def follow(self, status: Status, now: float) -> None:
        """Take the intervals from the sender's latest status."""
        guidance = status.guidance
        self.is_watched = not guidance.unwatched_ms or self._receiver in guidance.watched
        if not self.is_watched:
            self.interval = guidance.unwatched_ms / 1000
            if self.reported_at is None:
                self.reported_at = now - self._random.uniform(0, self.interval)
        else:
            report_ms = WATCHED_REPORT_MS if guidance.unwatched_ms else offer_of(status).report_ms
            self.interval = report_ms / 1000
        self.heartbeat = max(self.interval, HEARTBEAT_SECONDS)

    def until_report(self, now: float) -> float:
        """Seconds until the next report may leave, or a whole interval if it has nothing to say."""
        left = (self.reported_at or now) + self.interval - now
        return left if left > 0 else self.interval

    def is_time_to_look(self, now: float) -> bool:
        if now < self._look_at:
            return False
        self._look_at = now + self._random.uniform(0.2, 1) * LOOK_SECONDS
        return True

    def may_request(self, now: float, longest: float) -> bool:
        """Ask at each look, with gaps or without, so that a shared loss starts no common clock."""
        if self.is_watched:
            return True
        if now < self._request_at:
            return False
        self._request_at = now + self._random.uniform(0.2, 1) * min(1.5 * self.interval, longest)
        return True

    def last_report_delay(self) -> float:
        """Seconds to wait before it, since a room finishes all at once."""
        return 0.0 if self.is_watched else self._random.uniform(0, self.interval)


class Delayed:
    """A rising count as it stood some time ago."""

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self._steps: deque[tuple[float, int]] = deque()
        self._latest = self._value = 0

    def follow(self, count: int, now: float) -> int:
        if count > self._latest:
            self._latest = count
            self._steps.append((now + self._seconds, count))
        while self._steps and self._steps[0][0] <= now:
            self._value = self._steps.popleft()[1]
        return self._value
