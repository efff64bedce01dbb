"""Measures how much of what is sent reaches one receiver, and tells overload from chance loss."""

from bisect import bisect_left, bisect_right
from typing import NamedTuple

WINDOW_SECONDS, WINDOW_DATAGRAMS = 0.015, 16
TOLERATED_SHORTFALL = 0.035
# Overload is this many datagrams short, beyond what is tolerated. No one window may bring more
# than a part of them, so that an outage or a stalled process is not taken for it.
EVIDENCE_DATAGRAMS = 12
WINDOWS_NEEDED, WINDOWS_NEEDED_AFTER_CHANGE = 4, 2
GROSS_LOSS = 0.3
BACKGROUND_SECONDS = 10.0
_LOG_ENTRIES = 1 << 15


class SendLog:
    """When each recent sequence number left, and how many bytes had left by then."""

    def __init__(self) -> None:
        self.next_sequence = 0
        self._sequences = [0]
        self._moments = [(0.0, 0)]
        self._bytes = 0

    def note(self, datagrams: int, wire_bytes: int, now: float) -> None:
        self._bytes += wire_bytes
        self._sequences.append(self.next_sequence)
        self._moments.append((now, self._bytes))
        self.next_sequence += datagrams
        if len(self._sequences) > 2 * _LOG_ENTRIES:
            del self._sequences[:_LOG_ENTRIES], self._moments[:_LOG_ENTRIES]

    def moment(self, sequence: int) -> tuple[float, int]:
        return self._moments[max(bisect_right(self._sequences, sequence) - 1, 0)]

    def recent_rate(self, since: float, now: float) -> float:
        """Mbit/s in the last tenth of a second, or in the part of it after `since`."""
        since = max(since, now - 0.1)
        place = bisect_left(self._moments, (since, 0))
        bytes_before = self._moments[place - 1][1] if place else 0
        return (self._bytes - bytes_before) * 8e-6 / max(now - since, 1e-3)

    def lag(self, highest: int, now: float) -> float:
        """How long the first datagram that a receiver has not seen has been on its way."""
        return now - self.moment(highest + 1)[0] if highest + 1 < self.next_sequence else 0.0


class Reading(NamedTuple):
    highest: int  # sequence number
    datagrams: float
    clock: float  # the receiver's, in seconds


class Overload(NamedTuple):
    delivered: float  # Mbit/s
    loss: float


class DeliveryGauge:
    """Compares the sending and the arrival of windows of datagrams, all at one rate.

    A window's *shortfall* counts both what was lost and what a growing queue held back.
    """

    def __init__(self, now: float) -> None:
        self.heard_at = now
        self.lag = self.least_lag = 0.0
        self.background_loss = 0.0  # chance loss that slowing down did not cure
        self._background_until = 0.0
        self.restart(0)

    def restart(self, sequence: int) -> None:
        """From this sequence number on, the rate is new."""
        self.is_clean = False  # the latest window arrived in full
        self.sending_rate = 0.0  # in that window
        self._from_sequence = sequence
        self._start: Reading | None = None
        self._windows = 0
        self._forget_evidence()

    def tolerate(self, loss: float, now: float) -> None:
        self.background_loss, self._background_until = min(loss, 0.7), now + BACKGROUND_SECONDS

    def take(self, reading: Reading, log: SendLog, now: float) -> Overload | None:
        self.lag = log.lag(reading.highest, now)
        # Creeps upward, since a new path may simply be longer.
        self.least_lag = min(self.least_lag + (now - self.heard_at) * 0.02, self.lag)
        self.heard_at = now
        if now >= self._background_until:
            self.background_loss = 0.0
        start = self._start
        if start is None or start.highest < self._from_sequence:
            self._start = reading
            return None
        sent = reading.highest - start.highest
        began, bytes_before = log.moment(start.highest)
        ended, bytes_after = log.moment(reading.highest)
        if sent < WINDOW_DATAGRAMS or ended - began < WINDOW_SECONDS:
            return None
        self._start = reading
        megabits = (bytes_after - bytes_before) * 8e-6
        self.sending_rate = megabits / (ended - began)
        arrived = max(reading.datagrams - start.datagrams, 0)
        return self._judge(sent, arrived, megabits, max(reading.clock - start.clock, 1e-3))

    def _judge(self, sent: int, arrived: float, megabits: float, seconds: float) -> Overload | None:
        passed = arrived / sent / (1 - self.background_loss)
        shortfall = 1 - megabits * passed / seconds / self.sending_rate
        excess = shortfall - TOLERATED_SHORTFALL - self.background_loss / 3
        self._windows += 1
        just_changed = self._windows <= WINDOWS_NEEDED
        needed = WINDOWS_NEEDED_AFTER_CHANGE if just_changed else WINDOWS_NEEDED
        self._evidence += min(excess * sent, EVIDENCE_DATAGRAMS / needed)
        self.is_clean = self._evidence <= 0
        if self.is_clean:
            self._forget_evidence()
            return None
        self._sent += sent
        self._arrived += arrived
        self._megabits += megabits * passed
        self._seconds += seconds
        gross = just_changed and passed < 1 - GROSS_LOSS - self.background_loss
        if self._evidence < EVIDENCE_DATAGRAMS and not gross:
            return None
        overload = Overload(self._megabits / self._seconds, 1 - self._arrived / self._sent)
        self._forget_evidence()
        return overload

    def _forget_evidence(self) -> None:
        self._evidence = self._sent = self._arrived = self._megabits = self._seconds = 0.0
