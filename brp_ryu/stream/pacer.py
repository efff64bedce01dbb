"""Spaces datagrams evenly at a rate that counts their headers."""

from brp_ryu.model.streams import WIRE_OVERHEAD

MIN_RATE, MAX_RATE = 0.1, 100_000.0  # Mbit/s
# After a late wake-up the sender catches up, but by no more than a short switch queue can take.
CATCH_UP_SECONDS = 0.004
CATCH_UP_BYTES = 128 * 1024


class Pacer:
    def __init__(self, rate: float) -> None:
        self.due = 0.0  # when the next datagram may leave
        self.set_rate(rate)

    def set_rate(self, rate: float) -> None:
        self.rate = min(max(rate, MIN_RATE), MAX_RATE)
        self._seconds_per_byte = 8 / (self.rate * 1e6)
        self._catch_up = min(CATCH_UP_SECONDS, CATCH_UP_BYTES * self._seconds_per_byte)

    def spend(self, payload_bytes: int, now: float) -> None:
        start = max(self.due, now - self._catch_up)
        self.due = start + (payload_bytes + WIRE_OVERHEAD) * self._seconds_per_byte
