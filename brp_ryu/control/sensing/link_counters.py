"""What the counters at the two ends of a link show of one direction of it.

A frame is *offered* to the port's fast-failover group, *sent* if the port's queue has room, and
*received* at the far end. So congestion shows between the first two counts, and a fault between
the last two. Each count is read at another moment and may be stale, so a difference is believed
only if it is larger than that could explain, and lasts.
"""

import math
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise, starmap
from statistics import median

from brp_ryu.control.messages import PortTally
from brp_ryu.model.links import Arc, End

STALE_SECONDS = 1.0
KEPT_SECONDS = 40.0
SHORTEST_INTERVAL = 0.4
RECENT_INTERVALS = 5
WINDOWS = (3, 8, 20, 60)  # in intervals: a small loss needs a long one
FRAMING_BYTES = 24  # preamble, checksum and gap, which counters leave out
LEAST_LOSS = 0.001  # that counts as a fault
QUIET_RATE = 0.1  # Mbit/s; probes and BFD alone stay below it
# Some ports count probes at one end only.
UNCOUNTED_FRAMES_PER_SECOND = 70


class Series:
    """The recent readings of one counter."""

    def __init__(self) -> None:
        self.times: list[float] = []
        self.counts: list[int] = []

    def record(self, count: int, now: float) -> None:
        if self.counts and count < self.counts[-1]:  # it has been reset
            self.times, self.counts = [], []
        self.times.append(now)
        self.counts.append(count)
        if now - self.times[0] > KEPT_SECONDS and len(self.times) > RECENT_INTERVALS + 3:
            del self.times[0], self.counts[0]

    def at(self, moment: float) -> float:
        """Interpolated between the readings on either side."""
        after = min(max(bisect_left(self.times, moment), 1), len(self.times) - 1)
        (start, end), (first, last) = (each[after - 1 : after + 1] for each in self._both)
        return first + (last - first) * (moment - start) / (end - start)

    def most_between(self, start: float, end: float) -> float:
        """The most that can have been counted between two moments."""
        before, after = bisect_right(self.times, start) - 1, bisect_left(self.times, end)
        if before < 0 or after >= len(self.times):
            return math.inf
        return self.counts[after] - self.counts[before]

    def speeds(self, start: float, end: float = math.inf) -> list[float]:
        """Counts per second, in each interval that overlaps this time."""
        first = max(bisect_right(self.times, start) - 1, 0)
        readings = zip(*(each[first:] for each in self._both), strict=True)
        return [(b - a) / (then - at) for (at, a), (then, b) in pairwise(readings) if at < end]

    def latest_speeds(self, intervals: int) -> list[float]:
        return self.speeds(self.times[-intervals - 1]) if len(self.times) > intervals else []

    def speed_since(self, start: float) -> float:
        """Counts per second, by the readings since then alone; 0 if there are too few."""
        first = bisect_left(self.times, start)
        if first >= len(self.times) - 1:
            return 0.0
        return (self.counts[-1] - self.counts[first]) / (self.times[-1] - self.times[first])

    @property
    def _both(self) -> tuple[list[float], list[int]]:
        return self.times, self.counts


class WireSeries(Series):
    """The bytes that pass one way through a port, with their framing."""

    def __init__(self) -> None:
        super().__init__()
        self.best_rate = 0.0  # that it has kept up, so the least that its capacity can be

    def record(self, count: int, now: float) -> None:
        super().record(count, now)
        kept_up = min(self.latest_speeds(3), default=0.0)
        self.best_rate = max(self.best_rate, _mbits(kept_up))

    def highest_rate(self, start: float, end: float) -> float | None:
        """The most that passed around that time. None until later readings have come."""
        if len(self.times) < 2 or self.times[-1] < end + STALE_SECONDS / 2:
            return None
        return _mbits(max(self.speeds(start - STALE_SECONDS, end + STALE_SECONDS), default=0.0))


class PortSeries:
    def __init__(self) -> None:
        self.offered_bytes, self.sent_bytes = Series(), Series()
        self.outward, self.inward = WireSeries(), WireSeries()
        self.sent, self.dropped = Series(), Series()
        self.received, self.damaged = Series(), Series()
        self.has_overflowed = False  # its own queue has, at about its best rate


class LinkCounters:
    """Keeps the readings of link ports. Rates are in Mbit/s, and losses are shares."""

    def __init__(self) -> None:
        self._ports: defaultdict[End, PortSeries] = defaultdict(PortSeries)

    def record(self, end: End, tally: PortTally, now: float) -> bool:
        """False if the last reading is too fresh for another to tell anything."""
        port = self._ports[end]
        if not _is_due(port.sent, now):
            return False
        port.sent_bytes.record(tally.sent_bytes, now)
        port.outward.record(tally.sent_bytes + FRAMING_BYTES * tally.sent, now)
        if tally.received_bytes:  # a switch may give 0 for what it never counts
            port.inward.record(tally.received_bytes + FRAMING_BYTES * tally.received, now)
        port.sent.record(tally.sent, now)
        port.dropped.record(tally.dropped, now)
        port.received.record(tally.received, now)
        port.damaged.record(tally.damaged, now)
        return True

    def record_offered(self, end: End, offered_bytes: int, now: float) -> None:
        if _is_due(series := self._ports[end].offered_bytes, now):
            series.record(offered_bytes, now)

    def forget(self, end: End) -> None:
        self._ports.pop(end, None)

    def forget_readings(self, end: End) -> None:
        """What the port has shown that it can carry is kept."""
        old, new = self._ports[end], PortSeries()
        new.outward.best_rate, new.inward.best_rate = old.outward.best_rate, old.inward.best_rate
        self._ports[end] = new

    def read_at(self, end: End) -> float:
        times = self._ports[end].sent.times
        return times[-1] if times else -math.inf

    def carried(self, arc: Arc) -> WireSeries:
        """What gets across. The far end knows best, since a queue may lie between the ports."""
        inward = self._ports[arc.head].inward
        return inward if inward.counts else self._ports[arc.tail].outward

    def has_overflowed(self, arc: Arc) -> bool:
        """Has it been given more than it has ever carried? That may then be its true capacity."""
        tail, carried = self._ports[arc.tail], self.carried(arc)
        return tail.has_overflowed or tail.outward.best_rate > 1.05 * carried.best_rate

    def note_overflow(self, tail: End) -> None:
        """Frames are not being sent. A fault would also have lowered the port's rate."""
        port = self._ports[tail]
        lately = _mbits(median(port.outward.latest_speeds(3) or [0.0]))
        port.has_overflowed |= lately >= 0.9 * port.outward.best_rate

    def rate(self, tail: End) -> float:
        """What the port has been sending lately."""
        return _mbits(median(self._ports[tail].sent_bytes.latest_speeds(3) or [0.0]))

    def is_quiet(self, arc: Arc) -> bool:
        """Is there nothing to see in the latest readings?"""
        tail, head = self._ports[arc.tail], self._ports[arc.head]
        sizes = (*tail.sent_bytes.latest_speeds(1), *tail.offered_bytes.latest_speeds(1))
        return _mbits(max(sizes, default=0.0)) < QUIET_RATE and not any(
            head.damaged.latest_speeds(1)
        )

    def is_losing(self, arc: Arc, share: float) -> bool:
        """A hint, from the last long interval alone, that the ports should be read more often."""
        tail, head = self._ports[arc.tail], self._ports[arc.head]
        times = tail.sent.times[-2:]
        if len(times) < 2 or times[1] - times[0] < 3 * STALE_SECONDS:
            return False
        pairs = ((tail.offered_bytes, tail.sent_bytes), (tail.sent, head.received))
        return any(head.damaged.latest_speeds(1) + tail.dropped.latest_speeds(1)) or any(
            sum(after.latest_speeds(1)) < (1 - share) * sum(before.latest_speeds(1))
            for before, after in pairs
        )

    def dropped_share(self, tail: End) -> float:
        """What the port itself says that it had no room for."""
        port = self._ports[tail]
        return _share_of(port.dropped, port.sent)

    def unsent_share(self, tail: End) -> float:
        """What was offered and not sent. A queue that Linux adds to a port counts no drops."""
        port = self._ports[tail]
        return _shortfall(port.offered_bytes, port.sent_bytes, 0)

    def damaged_share(self, arc: Arc) -> float:
        port = self._ports[arc.head]
        return _share_of(port.damaged, port.received)

    def vanished_share(self, arc: Arc) -> float:
        """What was sent and not received."""
        sent, received = self._ports[arc.tail].sent, self._ports[arc.head].received
        return _shortfall(sent, received, UNCOUNTED_FRAMES_PER_SECOND)

    def delivers(self, arc: Arc, since: float) -> bool:
        """Has traffic been crossing since then: half of what is sent, or of the most it can?"""
        tail, head = self._ports[arc.tail], self._ports[arc.head]
        if _mbits(tail.sent_bytes.speed_since(since)) <= QUIET_RATE:
            return False
        if head.received.speed_since(since) > tail.sent.speed_since(since) / 2:
            return True
        return _mbits(head.inward.speed_since(since)) > max(head.inward.best_rate / 2, QUIET_RATE)

    def overflows(self, arc: Arc, capacity: float, since: float) -> bool:
        """Has it been offered all that it can carry, since then?"""
        port = self._ports[arc.tail]
        sent = port.sent_bytes.speed_since(since)
        return (
            _mbits(sent) > 0.8 * capacity
            or port.offered_bytes.speed_since(since) > 1.1 * sent
            or port.outward.speed_since(since) > 2 * self.carried(arc).speed_since(since)
            or port.dropped.speed_since(since) > 0
        )


def _is_due(series: Series, now: float) -> bool:
    return not series.times or now - series.times[-1] >= SHORTEST_INTERVAL


def _mbits(bytes_per_second: float) -> float:
    return bytes_per_second * 8e-6


def _share_of(lost: Series, passed: Series) -> float:
    """From two counters of one port. The median passes over a single burst."""
    pairs = zip(*(s.latest_speeds(RECENT_INTERVALS) for s in (lost, passed)), strict=False)
    return median([bad / (bad + good) if bad else 0.0 for bad, good in pairs] or [0.0])


def _shortfall(before: Series, after: Series, slack_per_second: float) -> float:
    """The share of what `before` counts that `after` does not, if that is beyond doubt."""
    if len(after.times) < 2 or not after.counts[-1]:  # a switch may give 0 for what it never counts
        return 0.0
    last = bisect_right(before.times, after.times[-1] - STALE_SECONDS) - 1
    for first in _window_starts(before, after, last):
        start, end = before.times[first], before.times[last]
        most = after.most_between(start - STALE_SECONDS, end + STALE_SECONDS)
        missing = (before.counts[last] - before.counts[first]) * (1 - LEAST_LOSS) - most
        if missing > slack_per_second * (end - start):
            break
    else:
        return 0.0

    def share(start: float, end: float) -> float:
        counted = before.at(end) - before.at(start)
        return 1 - (after.at(end) - after.at(start)) / counted if counted else 0.0

    times = before.times[: last + 1][-RECENT_INTERVALS - 1 :]
    typical = median(starmap(share, pairwise(times)))
    # Stale readings move counts between intervals, but cannot change the sum by much.
    return max(min(typical, 2 * share(times[0], times[-1]), 1.0), 0.0)


def _window_starts(before: Series, after: Series, last: int) -> Iterator[int]:
    earliest = bisect_left(before.times, after.times[0] + STALE_SECONDS)
    if last - earliest >= WINDOWS[0]:
        yield from (max(last - intervals, earliest) for intervals in WINDOWS)
