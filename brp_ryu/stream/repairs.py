"""Merges the receivers' requests, so that a chunk that many have lost is sent again once."""

from collections import deque
from collections.abc import Iterable

from brp_ryu.stream.ranges import RangeSet

# A request that comes this soon after the repair has crossed it on the way.
HOLD_SECONDS = 0.06


class RepairQueue:
    def __init__(self) -> None:
        self._queue: deque[tuple[int, int]] = deque()
        self._held = RangeSet()  # queued, or just sent
        self._releases: deque[tuple[float, int]] = deque()

    def __bool__(self) -> bool:
        return bool(self._queue)

    def request(self, gaps: Iterable[tuple[int, int]], most: int, now: float) -> None:
        """Takes the first `most` chunks, so that a latecomer cannot fill the queue."""
        self._release(now)
        for start, stop in gaps:
            stop = min(stop, start + most)
            most -= max(stop - start, 0)
            for run in list(self._held.gaps(start, stop)):
                self._held.add(*run)
                self._queue.append(run)

    def pop(self, now: float) -> int:
        number, stop = self._queue.popleft()
        if number + 1 < stop:
            self._queue.appendleft((number + 1, stop))
        self._releases.append((now + HOLD_SECONDS, number))
        return number

    def _release(self, now: float) -> None:
        while self._releases and self._releases[0][0] <= now:
            number = self._releases.popleft()[1]
            self._held.remove(number, number + 1)
