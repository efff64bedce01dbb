"""Finds the rate that the receivers' paths carry, under the controller's ceiling."""

from typing import NamedTuple

from brp_ryu.stream.sending.delivery import DeliveryGauge, Overload, SendLog
from brp_ryu.stream.sending.fair_share import FairShare, State
from brp_ryu.stream.sending.pacing import MAX_RATE, MIN_RATE
from brp_ryu.stream.sending.paths import NEARLY_SHARE, Pace, Paths
from brp_ryu.wire.stream_frames import Report

# A ceiling up to this is tried at once. A higher one may be a port's nominal speed, so the rate
# climbs to it from FIRST_RATE.
TRUSTED_CEILING, FIRST_RATE = 60.0, 8.0
SLOW_FIRST_RATE = 1.0  # for a path that could not even carry the probes
UNHEARD_RATE = 100.0  # while no receiver has ever reported
UNPACED_INPUT_RATE = 1000.0  # where an input that cannot wait starts
INPUT_MARGIN = 1.25  # for headers and repairs

BELOW_DELIVERED = 0.95
DEEPEST_CUT, DEEPEST_CUT_OF_CARRIED = 0.25, 0.75
# A rate that lately ran clean for this many windows is not given up at the first trouble.
PROVING_WINDOWS, PROOF_SECONDS, DEEPEST_CUT_OF_PROVEN = 8, 3.0, 0.9
FIRST_STEP, LARGEST_STEP = 0.1, 1.0  # shares of the rate
FIRST_REST, LONGEST_REST = 0.3, 3.0  # seconds between a cut and the next try
KEPT_UP_SHARE, LATE_SHARE = 0.8, 0.3  # of the rate, that must be in use before it rises
SPRINT_SHARE = 0.6  # of the rate, that must be in use before a sprint doubles it
SPURT_SECONDS = 0.2  # before a cut, in which the sender's own stalls are looked for
CLIMBING_SECONDS = 1.0  # after a step at full size
SHARED_LOSS = 0.45  # beside TCP, loss under this is TCP's doing: BBR causes a third


class _Descent(NamedTuple):
    """Cuts with no rise between them."""

    rate: float  # before the first
    overload: Overload  # that caused the first
    step: float  # of the rise before the first
    cuts: int = 1


class RateControl:
    """Owns `rate`, in Mbit/s. Unless `adaptive`, that is simply the ceiling.

    After a first `sprint`, the rate rises in growing steps, each once the watched receivers have
    had a clean window at the last. On overload it falls to just under what arrived, and rests
    there: the longer, the more often it has met the same limit. Beside another flow, `FairShare`
    takes over.
    """

    def __init__(self, ceiling: float | None, adaptive: bool, unpaced_input: bool = False) -> None:
        self.log = SendLog()
        self.adaptive = adaptive
        self.idle_at = 0.0  # when the sender last had time to send, and could not
        self._ceiling = ceiling or MAX_RATE
        self._floor = MIN_RATE
        self._estimate = self._ceiling if self._ceiling <= TRUSTED_CEILING else FIRST_RATE
        if unpaced_input:
            self._estimate = UNPACED_INPUT_RATE
        self._first_estimate = self._estimate
        self.paths = Paths(self.log)
        self._fair_share = FairShare(self.paths)
        self._ever_heard = False
        self._step, self._rest = LARGEST_STEP, FIRST_REST
        self._changed_at = self._rest_until = self._last_limit = 0.0
        self._carried = 0.0  # if the last change was a step up, the rate before it
        self._proven = self._proven_at = 0.0
        self._descent: _Descent | None = None

    @property
    def ceiling(self) -> float | None:
        return self._ceiling if self._ceiling < MAX_RATE else None

    @property
    def rate(self) -> float:
        wanted = max(self._estimate, self._floor) if self.adaptive else self._ceiling
        return min(max(min(wanted, self._ceiling), MIN_RATE), MAX_RATE)

    @property
    def limit(self) -> float:
        """What the paths were last found to carry for us, which the rate hovers around."""
        is_shared = self._fair_share.state == State.SHARING
        return self.rate if is_shared else self._last_limit

    def set_ceiling(self, ceiling: float, now: float) -> None:
        """The network has changed, so what was learned of it may no longer hold."""
        if ceiling == self._ceiling:
            return
        before, was_at_ceiling = self.rate, self.rate >= self._ceiling
        self._ceiling = ceiling
        self._rest_until, self._rest = now, FIRST_REST
        if self.rate != before:
            self._fair_share.give_up(now)
        if was_at_ceiling:
            self._step = LARGEST_STEP
            self._change(max(self._estimate, 2 * before, TRUSTED_CEILING), now)
            self._carried = before
        elif self.rate != before:
            self._change(self.rate, now)

    def keep_up_with(self, input_rate: float) -> None:
        """Going slower than an input that cannot wait would lose data for every receiver."""
        self._floor = input_rate * INPUT_MARGIN

    def begin(self, now: float, slowly: bool = False) -> None:
        """The data starts. Windows from before it would say nothing about the path."""
        self._change(SLOW_FIRST_RATE if slowly else self._estimate, now)

    def hear(self, report: Report, now: float, arrived_at: float) -> None:
        """Take the report of a receiver that still needs data."""
        if not self._ever_heard:
            self._ever_heard = True
            self._change(self._first_estimate, now)
        if report.receiver not in self.paths.gauges:
            self._rest_until = min(self._rest_until, now + FIRST_REST)  # it may be faster
        self.paths.hear(report, now, arrived_at)

    def sprint(self, now: float) -> None:
        """Until a limit is met, double the rate on the first report that shows no flaw.

        Whole windows would take a third of a second to reach gigabits.
        """
        is_free = self.adaptive and not self._last_limit and self._fair_share.state == State.ALONE
        if not (is_free and self.rate < self._ceiling and self.paths.are_flawless(now)):
            return
        if self.log.recent_rate(self._changed_at, now) > SPRINT_SHARE * self.rate:
            self._change(2 * self.rate, now)

    def tick(self, now: float) -> None:
        """Call every few milliseconds once the data has started."""
        paths = self.paths
        if (share := paths.sweep(self.adaptive, now)) is not None:
            self._proven_at, self._descent = -PROOF_SECONDS, None
            self._fair_share.give_up(now)
            self._last_limit = self.rate * max(share, 0.01)
            self._change(self._last_limit if share < NEARLY_SHARE else self.rate, now)
        left_behind, limiter = len(paths.behind), paths.limiter
        verdict = paths.verdict(now)
        if len(paths.behind) > left_behind:
            self._rest_until, self._rest = now, FIRST_REST
            if limiter in paths.behind:  # the limit that was found was only its own
                self._step = LARGEST_STEP
        if verdict and self.adaptive and self._is_ours(verdict.overload):
            paths.limiter = None if verdict.is_shared else verdict.receiver
            self._fair_share.give_up(now)
            self._cut(verdict.gauge, verdict.overload, now)
        elif verdict:
            verdict.gauge.acquit()
        if not self.adaptive:
            return
        if self._may_crowd_others(now) and (
            rate := self._fair_share.steer(self.rate, self._ceiling, now)
        ):
            self._descent = None
            self._change(rate, now, untried=False)
        if self._fair_share.state == State.ALONE:
            self._rise(now)

    def _may_crowd_others(self, now: float) -> bool:
        """Live data yields to nobody. Nor does a room whose rate is still climbing, since until
        then a slow port cannot be told from a shared one."""
        if self.paths.pace == Pace.FASTEST:
            return False
        is_climbing = self._step == LARGEST_STEP and now - self._changed_at < CLIMBING_SECONDS
        is_room = self.paths.pace == Pace.MAJORITY and len(self.paths.gauges) > 1
        return self._fair_share.state != State.ALONE or not (is_room and is_climbing)

    def _is_ours(self, overload: Overload) -> bool:
        """Whether it means that we send too fast, and is not just the sign of another flow."""
        state = self._fair_share.state
        return state == State.ALONE or (state != State.SEARCHING and overload.loss > SHARED_LOSS)

    def _rise(self, now: float) -> None:
        if self.paths.have_taken_rate(PROVING_WINDOWS, now):
            self._proven, self._proven_at = self.rate, now
        if not self._ever_heard:
            self._estimate = max(self._estimate, UNHEARD_RATE)
        elif self.rate < self._ceiling and now >= self._rest_until and self._has_room(now):
            self._descent = None
            carried = self.rate
            self._change(carried * (1 + self._step), now)
            self._carried = carried
            self._step = min(self._step * 1.5, LARGEST_STEP)
            if self.rate >= min(self._ceiling, 1.5 * self._last_limit):
                self.paths.limiter = None

    def _has_room(self, now: float) -> bool:
        """The paths took the present rate, and the sender itself kept up with it."""
        windows = 1 if self._step == LARGEST_STEP else 2  # more care near a known limit
        # A busy host wakes the sender late. A higher rate then lets it send more at each turn.
        share = LATE_SHARE if self.idle_at < max(self._changed_at, now - 0.1) else KEPT_UP_SHARE
        kept_up = self.log.recent_rate(self._changed_at, now) > share * self.rate
        return kept_up and self.paths.have_taken_rate(windows, now)

    def _cut(self, gauge: DeliveryGauge, overload: Overload, now: float) -> None:
        descent = self._descent
        if descent is None:
            self._descent = _Descent(self.rate, overload, self._step)
            # The same limit twice is a bottleneck; a different one may be a passing trouble.
            confirmed = abs(overload.delivered - self._last_limit) < 0.12 * self._last_limit
            self._rest = min(self._rest * 3, LONGEST_REST) if confirmed else FIRST_REST
            self._rest_until, self._last_limit = now + self._rest, overload.delivered
        elif self._is_chance(gauge, overload, descent):
            gauge.tolerate((overload.loss + descent.overload.loss) / 2, now)
            self._descent, self._rest_until, self._rest = None, now, FIRST_REST
            self._step = descent.step
            self._change(descent.rate, now)
            return
        else:
            self._descent = descent._replace(cuts=descent.cuts + 1)
        self._step = FIRST_STEP
        self._rest_until = max(self._rest_until, now + FIRST_REST)
        # A busy host sends in spurts. They must fit the link, which is idle between them.
        active = self.log.active_share(self.rate, max(self._changed_at, now - SPURT_SECONDS))
        in_spurts = overload.delivered / max(active, DEEPEST_CUT)
        delivered = min(overload.delivered if active > KEPT_UP_SHARE else in_spurts, self.rate)
        lowest = max(self.rate * DEEPEST_CUT, self._carried * DEEPEST_CUT_OF_CARRIED)
        if descent is None and now - self._proven_at < PROOF_SECONDS:
            # If the path has really narrowed, the next cut will follow it all the way.
            lowest = max(lowest, min(self._proven, self.rate) * DEEPEST_CUT_OF_PROVEN)
        if self.rate >= self._ceiling and delivered > self.rate / 2:
            # The controller vouches for its rate, so the cause is more likely a busy moment.
            lowest = max(lowest, self.rate * DEEPEST_CUT_OF_PROVEN)
        self._change(max(delivered * BELOW_DELIVERED, lowest), now, untried=False)

    def _is_chance(self, gauge: DeliveryGauge, overload: Overload, descent: _Descent) -> bool:
        """A full link would have gone on delivering as much after the cuts, and lost less."""
        first = descent.overload
        if gauge.round_trips and not gauge.round_trips.queue:  # then less proof will do
            has_slowed = self.rate < first.delivered
        else:
            has_slowed = descent.cuts > 1 and overload.delivered < 0.7 * first.delivered
        return has_slowed and overload.loss > 0.6 * first.loss > 0.02

    def _change(self, estimate: float, now: float, untried: bool = True) -> None:
        self._carried = 0.0
        self._estimate, self._changed_at = estimate, now
        self.paths.restart(untried, now)
