"""Measures how much of what is sent reaches one receiver, and tells overload from chance loss."""

import math
import operator
from bisect import bisect_left, bisect_right
from collections import deque
from statistics import median
from typing import NamedTuple

WINDOW_SECONDS, WINDOW_DATAGRAMS = 0.015, 16
TOLERATED_SHARE = 0.035  # of a window's datagrams lost, or of its time added by queues
# Overload is so much loss or delay beyond what is tolerated. No one window may bring more than a
# part of that, so that an outage or a stalled process is not taken for it.
OVERLOAD_DATAGRAMS, OVERLOAD_SECONDS = 12, 0.04
WINDOWS_NEEDED, WINDOWS_NEEDED_ON_TRIAL = 6, 3
GROSS_LOSS = 0.3
BACKGROUND_SECONDS = 10.0
SHARE_SECONDS = 0.2  # over which the share that arrives is averaged
# A queue stands if three in four round trips, over this long, take longer than the shortest.
QUEUE_SECONDS, STANDING_DELAY = 0.2, 0.0004
# On a slow link the delay must also be that of more than one datagram, which is no queue yet.
STANDING_MEGABITS = 0.018
OVERFLOW_REPORTS, OVERFLOW_SECONDS = 2, 0.7
SHORTEST_TRIP_SECONDS = 15.0  # for which that is remembered at least, as routes may change
# A path that has never lost a datagram shows by so many, over so long, that it takes a rate.
# It may have delayed the last of them by no more than SPRINT_DELAY.
SPRINT_DATAGRAMS, SPRINT_SECONDS, SPRINT_DELAY = 7, 0.002, 0.0005
SPRINT_FULL_SHARE = 0.88  # of the rate arrives at most, behind a queue that is growing
STALL_SECONDS = 0.004  # a sender makes up for shorter ones
_LOG_ENTRIES, _LONG_BYTES = 1 << 15, 560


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

    def leave(self, sequence: int, now: float) -> None:
        """The run from `sequence` leaves only now. Reading and sealing it was no network delay."""
        if self._sequences[-1] == sequence < self.next_sequence:
            self._moments[-1] = now, self._bytes

    @property
    def mean_megabits(self) -> float:
        """Of a datagram."""
        return self._bytes * 8e-6 / max(self.next_sequence, 1)

    def moment(self, sequence: int) -> tuple[float, int]:
        return self._moments[max(bisect_right(self._sequences, sequence) - 1, 0)]

    def was_long(self, sequence: int) -> bool:
        """Whether it was data. A short status crosses a slow link sooner, even with no queue."""
        place = bisect_right(self._sequences, sequence) - 1
        return place > 0 and self._moments[place][1] - self._moments[place - 1][1] > _LONG_BYTES

    def recent_rate(self, since: float, now: float) -> float:
        """Mbit/s in the last tenth of a second, or in the part of it after `since`."""
        since = max(since, now - 0.1)
        place = bisect_left(self._moments, (since, 0))
        bytes_before = self._moments[place - 1][1] if place else 0
        return (self._bytes - bytes_before) * 8e-6 / max(now - since, 1e-3)

    def active_share(self, rate: float, since: float) -> float:
        """Of the time after `since`, the share in which the sender had not stalled or paused."""
        moments = self._moments[max(bisect_left(self._moments, (since, 0)), 1) - 1 :]
        whole = stalled = 0.0
        for (_, bytes_before), (began, bytes_after), (ended, _) in zip(
            moments, moments[1:], moments[2:], strict=False
        ):
            whole += ended - began
            due = began + (bytes_after - bytes_before) * 8e-6 / rate
            stalled += max(ended - due - STALL_SECONDS, 0)
        return 1 - stalled / whole if whole else 1.0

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


class _Window(NamedTuple):
    sent: float
    arrived: float
    megabits: float  # sent
    sending_seconds: float
    arriving_seconds: float

    @property
    def delivered(self) -> float:
        return self.megabits * self.arrived / self.sent / self.arriving_seconds


def _window(start: Reading, end: Reading, log: SendLog) -> _Window:
    (began, bytes_before), (ended, bytes_after) = log.moment(start.highest), log.moment(end.highest)
    return _Window(
        sent=end.highest - start.highest,
        arrived=max(end.datagrams - start.datagrams, 0),
        megabits=(bytes_after - bytes_before) * 8e-6,
        sending_seconds=ended - began,
        arriving_seconds=max(end.clock - start.clock, 1e-4),
    )


class _Evidence:
    """A cumulative sum, as a share of what it takes to convince, and the windows behind it."""

    def __init__(self) -> None:
        self.weight = 0.0
        self.windows: deque[_Window] = deque(maxlen=32)

    def add(self, excess: float, most: float, window: _Window) -> None:
        # A full link shows in every window, so one without excess cancels any one with.
        change = min(excess, most if excess > 0 else -most)
        self.weight = max(self.weight + change, 0)
        if self.weight:
            self.windows.append(window)
        else:
            self.windows.clear()


class RoundTrips:
    """One receiver's latest round trips. The kernels time them, so a busy host adds nothing."""

    def __init__(self) -> None:
        self._latest: deque[tuple[float, float]] = deque()  # when, and how long
        self._shortest = self._shortest_before = math.inf
        self._renew_at, self._has_many_routes = 0.0, False
        self.least_delay = STANDING_DELAY  # that counts as a queue

    def __bool__(self) -> bool:
        return bool(self._latest)

    def add(self, seconds: float, now: float, has_many_routes: bool) -> None:
        self._has_many_routes = has_many_routes
        if now >= self._renew_at:
            self._renew_at = now + SHORTEST_TRIP_SECONDS
            self._shortest_before, self._shortest = self._shortest, math.inf
        self._shortest = min(self._shortest, seconds)
        self._latest.append((now, seconds))
        while len(self._latest) > 4 and self._latest[0][0] < now - QUEUE_SECONDS:
            self._latest.popleft()

    @property
    def queue(self) -> float:
        """Seconds that a standing queue adds, or 0 if there is none."""
        delay = self._delay_of_quartile(1)
        return delay if delay > self.least_delay else 0.0

    @property
    def peak_delay(self) -> float:
        """Seconds that queues add to one trip in four."""
        return self._delay_of_quartile(3)

    @property
    def met_queue(self) -> bool:
        """Whether the latest trip did. On several trees a single one does not tell."""
        if not self._latest or self._has_many_routes:
            return False
        return self._latest[-1][1] - self._least > 1.5 * self.least_delay

    @property
    def _least(self) -> float:
        return min(self._shortest, self._shortest_before)

    @property
    def is_busy(self) -> bool:
        """Whether a queue comes and goes at least, as beside a flow that tries to keep none."""
        return self.peak_delay > 1.5 * self.least_delay or self.queue > 0

    def _delay_of_quartile(self, quartile: int) -> float:
        if len(self._latest) < 4:
            return 0.0
        trips = sorted(seconds for _, seconds in self._latest)
        # On several trees a long trip may just have taken a deep one, so only the least tells.
        trip = trips[0 if self._has_many_routes else (len(trips) - 1) * quartile // 4]
        return trip - self._least


class SprintGauge:
    """Judges a path by single reports, until it first loses a datagram or fills.

    Like TCP's HyStart, it sees a queue begin, and finds the link's rate before it overflows.
    """

    def __init__(self) -> None:
        self.is_flawless = False  # the first datagrams at this rate came promptly, as all before
        self._is_over = False
        self._latest: Reading | None = None
        self._least_transit = math.inf  # from one clock to the other, so with their offset
        self._was_late = False

    def take(self, reading: Reading, from_sequence: int, log: SendLog) -> Overload | None:
        """The present rate began at `from_sequence`."""
        before = self._latest
        if self._is_over or (before and reading.highest - before.highest < SPRINT_DATAGRAMS):
            return None
        self._latest, self.is_flawless = reading, False
        if before is None:
            return None
        window, sent_at = _window(before, reading, log), log.moment(reading.highest)[0]
        self._is_over = window.arrived < window.sent
        is_full = window.arrived / window.arriving_seconds * window.sending_seconds < (
            SPRINT_FULL_SHARE * window.sent
        )
        if self._was_late and is_full and before.highest >= from_sequence:
            self._is_over = True
            delivered = window.arrived * log.mean_megabits / window.arriving_seconds
            return Overload(delivered, 1 - window.arrived / window.sent)
        if log.was_long(reading.highest):
            self._least_transit = min(self._least_transit, reading.clock - sent_at)
        self._was_late = reading.clock - sent_at - self._least_transit > SPRINT_DELAY
        self.is_flawless = (
            not (self._is_over or self._was_late)
            and reading.highest - from_sequence >= SPRINT_DATAGRAMS
            and sent_at - log.moment(from_sequence)[0] >= SPRINT_SECONDS
        )
        return None


class DeliveryGauge:
    """Compares the sending and the arrival of windows of datagrams, all at one rate.

    A short queue shows overload as loss, and a long one as delay, so it watches both.
    """

    def __init__(self, now: float) -> None:
        self.heard_at = now
        self.lag = self.least_lag = 0.0
        self.background_loss = 0.0  # chance loss that slowing down did not cure
        self._background_until = 0.0
        self.round_trips = RoundTrips()
        self.best_delivered = 0.0  # Mbit/s, at any one rate so far
        self._latest: Reading | None = None
        self.sprint = SprintGauge()
        self._lately = _Window(0, 0, 0, 0, 0)  # a sum in which older windows count for less
        self.restart(0)

    def restart(self, sequence: int, untried: bool = True) -> None:
        """From this sequence number on, the rate is new. An `untried` one may be far too high."""
        self._untried = untried
        self.windows = 0
        self.sprint.is_flawless = False
        # When reports told of loss in a queue that was not there at first.
        self._overflows: deque[float] = deque(maxlen=OVERFLOW_REPORTS)
        self._was_clear = False
        self._from_sequence = sequence
        self._start: Reading | None = None
        self._since_restart = _Window(0, 0, 0, 0, 0)
        self.acquit()

    def acquit(self) -> None:
        """Forget the evidence of overload."""
        self._loss, self._delay = _Evidence(), _Evidence()

    @property
    def delivered(self) -> float:
        """Mbit/s that have arrived since the rate last changed; 0 before the first window."""
        return self._since_restart.delivered if self.windows else 0.0

    @property
    def offered(self) -> float:
        """Mbit/s that were sent in that time."""
        whole = self._since_restart
        return whole.megabits / whole.sending_seconds if self.windows else 0.0

    @property
    def share(self) -> float:
        """What has lately arrived of the rate sent. Loss and a growing queue both lower it."""
        sent, arrived, _, sending_seconds, arriving_seconds = self._lately
        if sent < WINDOW_DATAGRAMS:
            return 1.0
        return arrived / sent * min(sending_seconds / arriving_seconds, 1)

    @property
    def is_clean(self) -> bool:
        return self._loss.weight < 0.2 and self._delay.weight < 0.05

    def has_overflowed(self, now: float) -> bool:
        """Whether a new queue has lately overflowed, though the rate stayed the same.

        TCP that finds a short queue full spends most of its time in timeouts. It keeps no queue
        standing, and this is its only trace.
        """
        times = self._overflows
        return len(times) == OVERFLOW_REPORTS and now - times[0] < OVERFLOW_SECONDS

    def tolerate(self, loss: float, now: float) -> None:
        self.background_loss, self._background_until = min(loss, 0.7), now + BACKGROUND_SECONDS

    def take(self, reading: Reading, log: SendLog, now: float) -> Overload | None:
        self.lag = log.lag(reading.highest, now)
        # Creeps upward, since a new path may simply be longer.
        self.least_lag = min(self.least_lag + (now - self.heard_at) * 0.02, self.lag)
        self.heard_at = now
        if now >= self._background_until:
            self.background_loss = 0.0
        self._note_lately(reading, log, now)
        overload = self.sprint.take(reading, self._from_sequence, log)
        if overload and self.windows <= WINDOWS_NEEDED:  # later it may be a passing trouble
            return overload
        start = self._start
        if start is None or start.highest < self._from_sequence:
            self._start = reading
            return None
        window = _window(start, reading, log)
        if window.sent < WINDOW_DATAGRAMS or window.sending_seconds < WINDOW_SECONDS:
            return None
        self._start = reading
        self._since_restart = _Window._make(map(operator.add, self._since_restart, window))
        return self._judge(window)

    def _note_lately(self, reading: Reading, log: SendLog, now: float) -> None:
        if self._latest and reading.highest <= self._latest.highest:
            return
        if self._latest:
            window = _window(self._latest, reading, log)
            weight = math.exp(-window.arriving_seconds / SHARE_SECONDS)
            pairs = zip(self._lately, window, strict=True)
            self._lately = _Window._make(old * weight + new for old, new in pairs)
            if not self.round_trips.met_queue:
                self._was_clear |= reading.highest >= self._from_sequence
            elif self._was_clear and window.arrived < window.sent * (1 - self._tolerated):
                self._overflows.append(now)
        self._latest = reading

    @property
    def _tolerated(self) -> float:
        return TOLERATED_SHARE + 1.3 * self.background_loss

    def _judge(self, window: _Window) -> Overload | None:
        self.windows += 1
        if self.windows > 1:
            self.best_delivered = max(self.best_delivered, self.delivered)
            one_and_a_half = STANDING_MEGABITS / max(self.best_delivered, 0.01)
            self.round_trips.least_delay = max(one_and_a_half, STANDING_DELAY)
        on_trial = self._untried and self.windows <= WINDOWS_NEEDED
        most = 1 / (WINDOWS_NEEDED_ON_TRIAL if on_trial else WINDOWS_NEEDED)
        lost = window.sent * (1 - self._tolerated) - window.arrived
        delay = window.arriving_seconds - window.sending_seconds * (1 + TOLERATED_SHARE)
        self._loss.add(lost / OVERLOAD_DATAGRAMS, most, window)
        self._delay.add(delay / OVERLOAD_SECONDS, most, window)
        # A stall loses as much, but then the window's timing is off too.
        is_punctual = abs(delay) < window.sending_seconds / 2
        is_gross = on_trial and is_punctual and lost > GROSS_LOSS * window.sent
        if is_gross or self._loss.weight > 0.99:
            return self._overload(self._loss.windows)
        return self._overload(self._delay.windows) if self._delay.weight > 0.99 else None

    def _overload(self, windows: deque[_Window]) -> Overload:
        whole = _Window._make(map(sum, zip(*windows, strict=True)))
        # One stall among the windows drags the mean down, but not the median.
        delivered = max(whole.delivered, median(window.delivered for window in windows))
        return Overload(delivered / (1 - self.background_loss), 1 - whole.arrived / whole.sent)
