"""What a receiver notes about the network itself, before any repair."""

from collections import deque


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
