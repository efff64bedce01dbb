"""Keeps a sender from overrunning a receiver's socket while that receiver is busy."""

from typing import NamedTuple

from brp_ryu.wire.stream_frames import MAX_DATAGRAM, Feedback

BUFFER_SHARE = 0.7  # Linux frees what has been read only a quarter of the buffer at a time
STUCK_SECONDS = 1.0  # a receiver that reads nothing for this long holds nobody up


class _Window(NamedTuple):
    highest: int  # sequence number read
    size: int  # datagrams
    moved_at: float


class FlowControl:
    """Allows no more datagrams beyond what each receiver has read than its socket holds.

    At gigabits a socket fills in less time than it takes to measure a rate.
    """

    def __init__(self) -> None:
        self._windows: dict[int, _Window] = {}
        self._allowed_until = 0  # sequence number; worked out afresh on reaching it

    def hear(
        self, receiver: int, feedback: Feedback, rate: float, delay: float, now: float
    ) -> None:
        """`delay` is how long datagrams and the report on them take when nobody is busy."""
        known = self._windows.get(receiver)
        if not feedback.buffer_datagrams or (known and feedback.highest <= known.highest):
            return
        # A backlog adds to the measured delay, and to allow for that would overflow the socket.
        on_the_way = 0 if feedback.backlogged else rate * 1e6 / 8 / MAX_DATAGRAM * delay
        size = int(max(feedback.buffer_datagrams * BUFFER_SHARE, on_the_way))
        self._windows[receiver] = _Window(feedback.highest, size, now)
        self._allowed_until = min(self._allowed_until, feedback.highest + size)

    def forget(self, receiver: int) -> None:
        self._windows.pop(receiver, None)

    def allows(self, sequence: int, now: float) -> bool:
        if sequence >= self._allowed_until:
            moving = (one for one in self._windows.values() if now - one.moved_at < STUCK_SECONDS)
            ends = (window.highest + window.size for window in moving)
            self._allowed_until = min(ends, default=1 << 62)
        return sequence < self._allowed_until
