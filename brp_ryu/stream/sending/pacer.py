"""Spaces datagrams evenly at a rate that counts their headers."""

from brp_ryu.model.streams import WIRE_OVERHEAD
from brp_ryu.stream.batches import MAX_RUN, Datagrams
from brp_ryu.wire.packed import Packed
from brp_ryu.wire.stream_frames import MAX_DATAGRAM

MIN_RATE, MAX_RATE = 0.1, 100_000.0  # Mbit/s
# After a late wake-up the sender catches up, but by no more than a short switch queue can take.
CATCH_UP_SECONDS = 0.004
CATCH_UP_BYTES = 256 * 1024
# A run goes to one address, so down one tree, and must fit that tree's queues too.
RUN_SECONDS = 0.00025


def wire_bytes(datagrams: Datagrams) -> int:
    length = len(datagrams.data) if isinstance(datagrams, Packed) else sum(map(len, datagrams))
    return length + len(datagrams) * WIRE_OVERHEAD


class Pacer:
    def __init__(self, rate: float) -> None:
        self.due = 0.0  # when the next run may leave
        self.set_rate(rate)

    def set_rate(self, rate: float) -> None:
        self._seconds_per_byte = 8 / (rate * 1e6)
        self._catch_up = min(CATCH_UP_SECONDS, CATCH_UP_BYTES * self._seconds_per_byte)
        datagram_seconds = (MAX_DATAGRAM + WIRE_OVERHEAD) * self._seconds_per_byte
        self.run_length = min(max(int(RUN_SECONDS / datagram_seconds), 1), MAX_RUN)

    def spend(self, datagrams: Datagrams, now: float) -> None:
        start = max(self.due, now - self._catch_up)
        self.due = start + wire_bytes(datagrams) * self._seconds_per_byte
