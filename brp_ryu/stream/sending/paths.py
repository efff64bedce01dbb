"""Decides whose paths the rate must suit: which receivers are watched, and which left behind.

A receiver that is left behind still takes what reaches it, but it slows nobody, and its requests
wait. When the others have finished, the rate follows it and it catches up.
"""

from enum import Enum, auto
from statistics import median
from typing import NamedTuple

from brp_ryu.stream.sending.audience import MOST_WATCHED
from brp_ryu.stream.sending.delivery import DeliveryGauge, Overload, Reading, SendLog
from brp_ryu.wire.stream_frames import HEARTBEAT_SECONDS, Report

SAMPLED = 6  # of the watched are kept whatever their state; the others are the worst off
SILENT_HEARTBEATS = 2.4
# A version 1 receiver speaks up within this time if it loses anything, and seldom otherwise.
QUIET_IS_CLEAN_SECONDS = 0.15
VERDICT_SECONDS = 0.1  # for the others to say whether they share an overload
LONG_QUEUE_SECONDS = 0.03
BEHIND_SECONDS, KEPT_SECONDS = 0.5, 30.0  # at least, each time
CLEAN_SHARE = 0.965
REORDERED_PPM = 10_000  # more shows that the datagrams take several trees
# A link that delivers this much of the others' rate may merely be shared, and is not flooded.
NEARLY_SHARE = 0.6
LEAST_CROWDED_SHARE = 0.4  # a path that takes less of the rate is simply slow


class Pace(Enum):
    """Whom the rate follows."""

    SLOWEST = auto()  # a pipe, which cannot go back for anyone
    MAJORITY = auto()  # a file
    FASTEST = auto()  # live data


class Verdict(NamedTuple):
    """An overload that the rate must answer."""

    receiver: int
    gauge: DeliveryGauge
    overload: Overload
    is_shared: bool  # by all the others, so that no one receiver is to blame


class Paths:
    """A gauge for each receiver that still needs data."""

    def __init__(self, log: SendLog) -> None:
        self.pace = Pace.SLOWEST
        self.heartbeat = HEARTBEAT_SECONDS
        self.gauges: dict[int, DeliveryGauge] = {}
        self.watched: list[int] = []
        self.behind: dict[int, float] = {}  # since when
        self.limiter: int | None = None  # whose path last brought the rate down
        self._log = log
        self._overloads: dict[int, tuple[Overload, float]] = {}  # awaiting a verdict, since when
        self._kept: dict[int, float] = {}  # until when they are not left behind again
        self._version_1_since: dict[int, int] = {}  # the sequence number when each was first heard
        self.changed_at = self._sweep_at = 0.0
        self._best_rate = 0.0  # that any path in the present company has delivered

    def hear(self, report: Report, now: float, arrived_at: float) -> None:
        """Take the report of a receiver that still needs data."""
        receiver, feedback = report.receiver, report.feedback
        gauge = self.gauges.get(receiver)
        if gauge is None:
            gauge = self.gauges[receiver] = DeliveryGauge(now)
        held_us = report.details.held_us
        if feedback and held_us and self._log.was_long(feedback.highest):
            trip = arrived_at - self._log.moment(feedback.highest)[0] - held_us / 1e6
            gauge.round_trips.add(
                max(trip, 0), now, has_many_routes=report.reordered_ppm > REORDERED_PPM
            )
        overload = gauge.take(self._reading(report), self._log, now)
        if receiver not in self.behind:
            self._consider_watching(receiver)
            self._best_rate = max(self._best_rate, gauge.best_delivered)
            if overload:
                self._overloads.setdefault(receiver, (overload, now))

    def forget(self, receiver: int) -> None:
        for table in (self.gauges, self.behind, self._overloads, self._version_1_since):
            table.pop(receiver, None)
        if receiver in self.watched:
            self.watched.remove(receiver)
        if receiver == self.limiter:
            self.limiter = None

    def restart(self, untried: bool, now: float) -> None:
        """The rate has changed, so each path must show anew that it takes it."""
        self.changed_at = now
        self._overloads.clear()
        for gauge in self.gauges.values():
            gauge.restart(self._log.next_sequence, untried)

    def sweep(self, adaptive: bool, now: float) -> float | None:
        """Forget the silent, and take back those who can keep up again.

        If only those left behind remain, it is their turn. The result is then the best share
        that one of them got.
        """
        if now < self._sweep_at:
            return None
        self._sweep_at = now + 0.02
        for receiver, gauge in list(self.gauges.items()):
            if now - gauge.heard_at > SILENT_HEARTBEATS * self.heartbeat:
                self.forget(receiver)
        for receiver, since in list(self.behind.items()):
            gauge = self.gauges[receiver]
            if min(now - since, gauge.heard_at - since) < BEHIND_SECONDS:
                continue
            # Without round trips, nothing shows whether we crowd another flow out. Suppose so.
            must_yield = adaptive and self.pace == Pace.MAJORITY and not gauge.round_trips
            is_near = gauge.windows > 1 and gauge.delivered >= NEARLY_SHARE * self._best_rate
            if gauge.share >= CLEAN_SHARE or (must_yield and is_near):
                self.take_back(receiver, KEPT_SECONDS if gauge.share < CLEAN_SHARE else 0, now)
        if not self.behind or len(self.behind) < len(self.gauges):
            return None
        self.behind.clear()
        self._best_rate = 0.0
        self.limiter = max(self.gauges, key=lambda receiver: self.gauges[receiver].share)
        return self.gauges[self.limiter].share

    def leave_behind(self, receiver: int, now: float) -> None:
        """Unless nobody else would be left to follow."""
        if receiver in self.gauges and len(self.behind) + 1 < len(self.gauges):
            self.behind[receiver] = now
            self._overloads.pop(receiver, None)
            if receiver in self.watched:
                self.watched.remove(receiver)
            if receiver == self.limiter:
                self.limiter = None

    def take_back(self, receiver: int, seconds: float, now: float) -> None:
        """Follow it again, and for so many `seconds` slow down for it unless it is far too slow."""
        self._kept[receiver] = now + seconds
        if self.behind.pop(receiver, None) is not None:
            self.gauges[receiver].acquit()

    def verdict(self, now: float) -> Verdict | None:
        """The worst overload, unless it is best answered by leaving its receivers behind."""
        if not self._overloads:
            return None
        worst = min(self._overloads, key=lambda receiver: self._overloads[receiver][0].delivered)
        overload, since = self._overloads[worst]
        is_far = overload.delivered < NEARLY_SHARE / 3 * self._best_rate
        is_kept = now < self._kept.get(worst, 0.0) and not is_far
        others = [one for one in self.watched if one not in self._overloads]
        unclean = sum(not self.gauges[one].is_clean for one in others)
        if self.pace != Pace.SLOWEST and not is_kept:
            # A path that gets far more than the worst is not behind the same bottleneck.
            far_better = self.gauges[worst].share / NEARLY_SHARE
            clean = sum(
                self._has_taken_rate(one, 2, now)
                or (self.gauges[one].windows and self.gauges[one].share > far_better)
                for one in others
            )
            wider = sum(
                NEARLY_SHARE * other.delivered > overload.delivered
                for other, _ in self._overloads.values()
            )
            needed = 1 if self.pace == Pace.FASTEST else (len(others) + len(self._overloads)) / 2
            if clean + wider >= needed:
                self.leave_behind(worst, now)
                return None
            if len(others) - unclean + wider >= needed and now - since < VERDICT_SECONDS:
                return None
        del self._overloads[worst]
        is_alone = len(self.watched) < 2 or any(self.gauges[one].share > 0.99 for one in others)
        return Verdict(worst, self.gauges[worst], overload, not is_alone)

    def have_taken_rate(self, windows: int, now: float) -> bool:
        """Whether the paths that count have had so many clean windows at the present rate."""
        taken = [
            self._has_taken_rate(receiver, windows, now)
            and gauge.lag - gauge.least_lag <= LONG_QUEUE_SECONDS
            for receiver, gauge in self._speaking(now)
        ]
        return any(taken) if self.pace == Pace.FASTEST else bool(taken) and all(taken)

    def are_flawless(self, now: float) -> bool:
        """Whether the paths that the rate follows have shown no loss or queue at all."""
        flawless = [
            gauge.sprint.is_flawless and receiver not in self._version_1_since
            for receiver, gauge in self._speaking(now)
        ]
        if self.pace == Pace.MAJORITY:
            return 2 * sum(flawless) > len(flawless)
        return any(flawless) if self.pace == Pace.FASTEST else bool(flawless) and all(flawless)

    def longest_queue(self, now: float) -> tuple[float, int | None]:
        """Seconds in a standing queue, and on the way to whom."""
        queues = ((gauge.round_trips.queue, receiver) for receiver, gauge in self._speaking(now))
        return max(queues, default=(0.0, None))

    def crowded(self, now: float) -> int | None:
        """A receiver that loses datagrams in a queue that comes and goes, or that only it meets.

        Another flow may be losing that port to us, before it can keep a queue standing.
        """
        speaking = self._speaking(now)
        for receiver, gauge in speaking:
            if gauge.has_overflowed(now) and gauge.share > LEAST_CROWDED_SHARE:
                return receiver
        suspects = [(one, gauge) for one, gauge in speaking if not gauge.round_trips.queue]
        for receiver, gauge in suspects + [(one, self.gauges[one]) for one in self.behind]:
            loses = LEAST_CROWDED_SHARE < gauge.share < CLEAN_SHARE * (1 - gauge.background_loss)
            if loses and gauge.round_trips.is_busy:
                others = [its.round_trips.peak_delay for one, its in speaking if one != receiver]
                if gauge.round_trips.peak_delay > 2 * median(others or [0]):
                    return receiver
        return None

    def _speaking(self, now: float) -> list[tuple[int, DeliveryGauge]]:
        """The watched, less any that has fallen silent while others report: it may be dead."""
        gauges = [(receiver, self.gauges[receiver]) for receiver in self.watched]
        since = max((gauge.heard_at for _, gauge in gauges), default=now) - QUIET_IS_CLEAN_SECONDS
        return [
            (receiver, gauge)
            for receiver, gauge in gauges
            if gauge.heard_at > since or receiver in self._version_1_since
        ]

    def _has_taken_rate(self, receiver: int, windows: int, now: float) -> bool:
        gauge = self.gauges[receiver]
        if receiver in self._version_1_since:
            return gauge.is_clean and now - self.changed_at >= QUIET_IS_CLEAN_SECONDS
        return gauge.is_clean and gauge.windows >= windows

    def _consider_watching(self, receiver: int) -> None:
        if receiver in self.watched:
            return
        if len(self.watched) < MOST_WATCHED:
            self.watched.append(receiver)
        elif (health := self._health(receiver)) < CLEAN_SHARE:
            rivals = [one for one in self.watched[SAMPLED:] if one != self.limiter]
            best = max(rivals, key=self._health)
            if health < self._health(best) - 0.03:
                self.watched[self.watched.index(best)] = receiver

    def _health(self, receiver: int) -> float:
        gauge = self.gauges[receiver]
        return gauge.share - 0.05 * bool(gauge.round_trips.queue)

    def _reading(self, report: Report) -> Reading:
        if feedback := report.feedback:
            return Reading(feedback.highest, feedback.datagrams, feedback.clock_us / 1e6)
        # Version 1 gives only its share of loss so far, so suppose that nothing is on the way.
        highest = self._log.next_sequence - 1
        sent = highest - self._version_1_since.setdefault(report.receiver, highest)
        return Reading(highest, sent * (1 - report.loss_ppm / 1e6), self._log.moment(highest)[0])
