"""When the next datagram may leave: evenly spaced, and never into a receiver's full socket."""

from typing import NamedTuple

from brp_ryu.model.streams import WIRE_OVERHEAD
from brp_ryu.stream.batches import MAX_RUN, Datagrams
from brp_ryu.wire.chunk_runs import Packed
from brp_ryu.wire.stream_frames import MAX_DATAGRAM, Feedback

MIN_RATE, MAX_RATE = 0.1, 100_000.0  # Mbit/s
# After a late wake-up the sender catches up, but by no more than a short switch queue can take.
# Such a queue holds SHORT_QUEUE_BYTES at least, and a faster port's holds half the longest time.
CATCH_UP_SECONDS, CATCH_UP_BYTES, SHORT_QUEUE_BYTES = 0.004, 256 * 1024, 24_000
# A shaper on this host queues all of a run before it lets any of it go.
OVERDUE_RUN = 8
# A run goes to one address, so down one tree, and must fit that tree's queues too.
RUN_SECONDS = 0.00025
BUFFER_SHARE = 0.7  # Linux frees what has been read only a quarter of the buffer at a time
STUCK_SECONDS = 1.0  # a receiver that reads nothing for this long holds nobody up


def wire_bytes(datagrams: Datagrams) -> int:
    length = len(datagrams.data) if isinstance(datagrams, Packed) else sum(map(len, datagrams))
    return length + len(datagrams) * WIRE_OVERHEAD


class Pacer:
    def __init__(self, rate: float) -> None:
        self.due = 0.0  # when the next run may leave
        self.set_rate(rate)

    def set_rate(self, rate: float) -> None:
        self._seconds_per_byte = 8 / (rate * 1e6)
        short_queue = max(SHORT_QUEUE_BYTES * self._seconds_per_byte, CATCH_UP_SECONDS / 2)
        self._catch_up = min(short_queue, CATCH_UP_SECONDS, CATCH_UP_BYTES * self._seconds_per_byte)
        self._datagram_seconds = (MAX_DATAGRAM + WIRE_OVERHEAD) * self._seconds_per_byte
        self.run_length = min(max(int(RUN_SECONDS / self._datagram_seconds), 1), MAX_RUN)

    def overdue_length(self, now: float) -> int:
        """A run of what is due. To a single address it is the same burst, for less work."""
        overdue = min(now - self.due, self._catch_up) / self._datagram_seconds
        longest = max(2 * RUN_SECONDS / self._datagram_seconds, OVERDUE_RUN)
        length = max(int(min(overdue, longest)), self.run_length)
        return length if length < MAX_RUN else length - length % MAX_RUN  # in full system calls

    def spend(self, datagrams: Datagrams, now: float) -> None:
        """Note that these datagrams have left, which puts off the next."""
        start = max(self.due, now - self._catch_up)
        self.due = start + wire_bytes(datagrams) * self._seconds_per_byte


class _Window(NamedTuple):
    highest: int  # sequence number read
    size: int  # datagrams
    moved_at: float


class FlowControl:
    """Allows no more datagrams beyond what each receiver has read than its socket holds.

    At gigabits a socket fills in less time than it takes to measure a rate.
    """

    def __init__(self, for_fastest: bool = False) -> None:
        """With `for_fastest`, only the receiver that is furthest ahead can hold the sender up."""
        self.blocker: int | None = None  # the receiver whose socket is full, while one is
        self._choose = max if for_fastest else min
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

    def room(self, sequence: int, now: float) -> int:
        """How many datagrams may leave, from this sequence number on."""
        self.blocker = None
        if sequence >= self._allowed_until:
            ends = (
                (window.highest + window.size, receiver)
                for receiver, window in self._windows.items()
                if now - window.moved_at < STUCK_SECONDS
            )
            self._allowed_until, receiver = self._choose(ends, default=(1 << 62, 0))
            if sequence >= self._allowed_until:
                self.blocker = receiver
        return max(self._allowed_until - sequence, 0)
