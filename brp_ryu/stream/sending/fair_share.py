"""Leaves room for TCP and other flows that share a bottleneck.

TCP slows down at any loss, and a sender that rides out chance loss would push it off the link. But
TCP shows itself: it keeps a queue even when we send well under the link's rate. So on a queue
that stands, or that overflows now and then, the sender first drains its own part. If the queue
stays or overflows again, it measures the link by rising until no more arrives, and then takes a
little over half.
"""

from enum import Enum, auto
from typing import NamedTuple

from brp_ryu.stream.sending.delivery import QUEUE_SECONDS, DeliveryGauge
from brp_ryu.stream.sending.paths import KEPT_SECONDS, Paths

OUR_SHARE = 0.55
MOST_UNDERESTIMATE = 1.5  # the link is taken to carry at most so many times what a search finds
DRAINING_SHARE, SEARCH_STEP, LEAST_GAIN = 0.6, 1.4, 1.12
SEARCH_WINDOWS, LONGEST_SEARCH_STEP_SECONDS = 4, 1.5
SUSPICION_SECONDS, DOUBT_SECONDS, SHARING_SECONDS = 0.15, 0.8, 15.0
STEADY_DRIFT = 0.025  # seconds a second; a queue of our own drains twice as fast after a cut
OVERFLOWING_SHARE, FULL_SHARE = 0.92, 0.88  # of what is sent, at most so much then arrives
SETTLING_SECONDS = 0.25  # until then, loss may still be that of a rate that was too high
FIRST_PAUSE, LONGEST_PAUSE = 1.0, 8.0  # seconds between drains that found nobody
TCP_TIMEOUT_SECONDS = 0.2  # Linux's shortest, for which a flow may be silent
_LOOK_SECONDS = 0.025


class State(Enum):
    ALONE = auto()  # the only state in which the usual rate control works
    DRAINING = auto()
    SEARCHING = auto()
    SHARING = auto()


class _Sample(NamedTuple):
    at: float
    queue: float
    rate: float


class FairShare:
    """`steer` is called all along, and gives a new rate whenever there should be one."""

    def __init__(self, paths: Paths) -> None:
        self.state = State.ALONE
        self._paths = paths
        self._look_at = self._until = self._queued_at = 0.0
        self._sample = _Sample(0.0, 0.0, 0.0)
        self._pause = FIRST_PAUSE
        self._rate_before = self._capacity = 0.0
        self._receiver: int | None = None  # the one behind the queue

    def steer(self, rate: float, ceiling: float, now: float) -> float | None:
        """At the `ceiling` it does nothing: the controller has shared out the links already."""
        if now < self._look_at:
            return None
        self._look_at = now + _LOOK_SECONDS
        if self.state == State.ALONE:
            queue, self._receiver = self._paths.longest_queue(now)
            is_unexplained = self._is_unexplained(queue, rate, now)
            if now < self._until or rate >= ceiling:
                return None
            if not is_unexplained:
                is_settled = now - self._paths.changed_at >= SETTLING_SECONDS
                self._receiver = self._paths.crowded(now) if is_settled else None
                if self._receiver is None:
                    return None
            self._rate_before = rate
            seconds = queue + 1.5 * QUEUE_SECONDS
            if self._paths.gauges[self._receiver or 0].has_overflowed(now):
                seconds += TCP_TIMEOUT_SECONDS
            self._enter(State.DRAINING, now + seconds)
            return rate * DRAINING_SHARE
        if (gauge := self._paths.gauges.get(self._receiver or 0)) is None:
            self.give_up(now)
            return self._rate_before
        if self.state == State.DRAINING:
            return self._drain(gauge, now)
        if self.state == State.SEARCHING:
            return self._search(gauge, rate, ceiling, now)
        if gauge.round_trips.is_busy or gauge.has_overflowed(now):
            self._queued_at = now
        if now - self._queued_at < DOUBT_SECONDS and now < self._until:
            return None
        self._enter(State.ALONE, now)
        return max(rate, self._capacity * 0.9)

    def give_up(self, now: float) -> None:
        """The network has changed, so what was measured no longer holds."""
        if self.state != State.ALONE:
            self._enter(State.ALONE, now + FIRST_PAUSE)

    def _is_unexplained(self, queue: float, rate: float, now: float) -> bool:
        """A queue of our own grows until the rate is cut, or overflows, and then shrinks."""
        gauge, earlier = self._paths.gauges.get(self._receiver or 0), self._sample
        overflows = gauge and gauge.share < OVERFLOWING_SHARE * (1 - gauge.background_loss)
        if not (queue and earlier.queue) or rate != earlier.rate or overflows:
            self._sample = _Sample(now, queue, rate)
        elif now - earlier.at >= SUSPICION_SECONDS:
            self._sample = _Sample(now, queue, rate)
            return abs(queue - earlier.queue) < STEADY_DRIFT * (now - earlier.at)
        return False

    def _drain(self, gauge: DeliveryGauge, now: float) -> float | None:
        if gauge.has_overflowed(now):
            return self._begin_search(now)
        if now < self._until:
            return None
        queue = gauge.round_trips.queue
        earlier, self._sample = self._sample, _Sample(now, queue, 0.0)
        if not gauge.round_trips.is_busy:
            self._enter(State.ALONE, now + self._pause)
            self._pause = min(2 * self._pause, LONGEST_PAUSE)
            return self._rate_before
        if earlier.queue - queue > STEADY_DRIFT * (now - earlier.at):
            self._until = now + QUEUE_SECONDS
            return None
        return self._begin_search(now)

    def _begin_search(self, now: float) -> float:
        self._capacity = 0.0
        self._paths.take_back(self._receiver or 0, KEPT_SECONDS, now)
        self._enter(State.SEARCHING, now + LONGEST_SEARCH_STEP_SECONDS)
        return self._rate_before

    def _search(
        self, gauge: DeliveryGauge, rate: float, ceiling: float, now: float
    ) -> float | None:
        if gauge.windows < SEARCH_WINDOWS and now < self._until:
            return None
        before, self._capacity = self._capacity, max(self._capacity, gauge.delivered)
        if rate < ceiling and gauge.delivered > LEAST_GAIN * before:
            self._until = now + LONGEST_SEARCH_STEP_SECONDS
            return rate * SEARCH_STEP
        if gauge.delivered >= FULL_SHARE * gauge.offered * (1 - gauge.background_loss):
            # No link is full: the limit is the ceiling, or the sender itself.
            self._enter(State.ALONE, now + LONGEST_PAUSE)
            return max(self._rate_before, self._capacity)
        # A flow that is slow to give way hides some of the link, which we may have seen before.
        seen_before = min(gauge.best_delivered, MOST_UNDERESTIMATE * self._capacity)
        self._capacity = max(self._capacity, seen_before)
        self._pause = FIRST_PAUSE
        self._paths.limiter, self._queued_at = self._receiver, now
        self._enter(State.SHARING, now + SHARING_SECONDS)
        return self._capacity * OUR_SHARE

    def _enter(self, state: State, until: float) -> None:
        self.state, self._until = state, until
