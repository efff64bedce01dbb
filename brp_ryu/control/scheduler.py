"""Decides what runs next, planning or installing, as a state machine.

It is LISTENING while a takeover keeps the tables as they were found. A new snapshot starts
REPAIRING, which makes the plans sound. On a large network that takes many turns, and it stops for
INSTALLING once the streams are mended. It is then HOLDING through the backoff after a failure, and
while a switch is unmanaged; otherwise it is READY. In both, idle switches start a slice of
IMPROVING, but while it holds only the urgent planners take part. On a large network, good news
waits until the last repair carries traffic.

An event that the table does not list for a state changes nothing.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from enum import Enum, auto

from brp_ryu.control.planning.planner import Progress
from brp_ryu.control.planning.planners import Planners, Plans
from brp_ryu.control.reconciler import Reconciler
from brp_ryu.control.sensing.sensors import Sensors
from brp_ryu.control.sensing.snapshot import Snapshot
from brp_ryu.control.takeover import Takeover

# A dying switch takes its links down one by one. Each repair should find the switches idle.
BACKOFF_SECONDS = 0.2


class SchedulerState(Enum):
    LISTENING = auto()
    REPAIRING = auto()
    INSTALLING = auto()
    HOLDING = auto()
    READY = auto()
    IMPROVING = auto()


class SchedulerEvent(Enum):
    TAKEOVER_BEGAN = auto()
    TAKEOVER_ENDED = auto()
    NEW_SNAPSHOT = auto()
    NEW_TOPOLOGY = auto()
    MUST_INSTALL = auto()
    INSTALLED = auto()
    PLANNED = auto()
    HOLD_ENDED = auto()
    SWITCHES_IDLE = auto()


_S, _E = SchedulerState, SchedulerEvent
_ANY = {_E.TAKEOVER_BEGAN: _S.LISTENING}
_NEWS = {_E.NEW_SNAPSHOT: _S.REPAIRING, _E.NEW_TOPOLOGY: _S.REPAIRING}
_RESTING = {**_ANY, **_NEWS, _E.SWITCHES_IDLE: _S.IMPROVING}
TRANSITIONS = {
    _S.LISTENING: {_E.TAKEOVER_ENDED: _S.HOLDING},
    _S.REPAIRING: {**_ANY, _E.MUST_INSTALL: _S.INSTALLING, _E.PLANNED: _S.HOLDING},
    _S.INSTALLING: {**_ANY, _E.INSTALLED: _S.REPAIRING, _E.NEW_TOPOLOGY: _S.REPAIRING},
    _S.HOLDING: {**_RESTING, _E.HOLD_ENDED: _S.READY},
    _S.READY: _RESTING,
    _S.IMPROVING: {**_ANY, _E.PLANNED: _S.HOLDING},
}


@dataclass
class Scheduler:
    """Knows the planners only by their common interface, so a new kind changes nothing here."""

    _sensors: Sensors
    _planners: Planners
    _reconciler: Reconciler
    _takeover: Takeover

    def __post_init__(self) -> None:
        self.state = _S.READY
        self._work: Iterator[Progress] = iter(())  # the rest of the repair or improvement
        self._backoff_ends = 0.0
        self._repaired: Plans | None = None  # what the last repair published, while it installs
        # What each state tries, in order. The first that finds something to do ends the turn.
        resting = (self._install, self._start_jobs, self._improve)
        self._tasks: dict[SchedulerState, tuple[Callable[[float], bool], ...]] = {
            _S.LISTENING: (self._amend, self._listen),
            _S.REPAIRING: (self._plan, *resting),
            _S.INSTALLING: (self._install,),
            _S.HOLDING: resting,
            _S.READY: resting,
            _S.IMPROVING: (self._plan, *resting),
        }

    @property
    def is_current(self) -> bool:
        """Are the published plans the planners' last word?"""
        return self.state in (_S.HOLDING, _S.READY)

    @property
    def is_done(self) -> bool:
        """Is nothing left to plan? While a switch is unmanaged, only urgent work counts."""
        frozen = self._planners.snapshot.wiring.unmanaged
        return self.is_current and all(
            planner.done for planner in self._planners.all if planner.is_urgent or not frozen
        )

    def turn(self, sense: Callable[[float], Snapshot], now: float) -> bool:
        """Do one slice of the most urgent work. False if there is none."""
        self._follow_takeover(now)
        self._sensors.only_setbacks = self._is_installing_repair()
        if self.state is not _S.LISTENING:
            wiring, snapshot = self._sensors.latest.wiring, sense(now)
            if snapshot.wiring is not wiring:
                return True  # surveying the network was this turn's work
            self._follow(snapshot, now)
        return any(task(now) for task in self._tasks[self.state])

    def _on(self, event: SchedulerEvent) -> bool:
        """True if the state has changed."""
        before, self.state = self.state, TRANSITIONS[self.state].get(event, self.state)
        return self.state is not before

    def _follow_takeover(self, now: float) -> None:
        if found := self._takeover.advance(now):
            self._planners.inherit(found, now)
            # In one go: a blueprint that lacked some of these plans would delete their rules.
            if Progress.MENDED in list(self._planners.repair(found.snapshot, now)):
                self._backoff_ends = now + BACKOFF_SECONDS
            self._planners.publish()
        self._on(_E.TAKEOVER_BEGAN if self._takeover.holding else _E.TAKEOVER_ENDED)

    def _follow(self, snapshot: Snapshot, now: float) -> None:
        planners, planned = self._planners, self._planners.snapshot
        is_rewired = snapshot.wiring.topology is not planned.wiring.topology
        can_wait = snapshot.wiring is planned.wiring and self._is_installing_repair()
        is_news = snapshot is not planned and not can_wait
        if is_news and self._on(_E.NEW_TOPOLOGY if is_rewired else _E.NEW_SNAPSHOT):
            self._work = planners.repair(snapshot, now)
        elif self.state is _S.INSTALLING and self._reconciler.carries(planners.plans.blueprint):
            self._on(_E.INSTALLED)
        elif now >= self._backoff_ends and not planned.wiring.unmanaged:
            self._on(_E.HOLD_ENDED)

    def _is_installing_repair(self) -> bool:
        """On a large network, only a setback is planned for before the last repair carries traffic.

        Each new blueprint takes many turns to compile, so a steady trickle of new links or joins
        would otherwise leave the switches only one step after each.
        """
        plans = self._planners.plans
        is_repair = plans is self._repaired and plans.snapshot.is_large
        return (
            is_repair
            and not self._takeover.holding
            and not self._reconciler.carries(plans.blueprint)
        )

    def _plan(self, now: float) -> bool:
        """False once the plans are published, so that installing begins in the same turn."""
        for progress in self._work:
            if progress is Progress.MENDED:
                self._backoff_ends = now + BACKOFF_SECONDS
            if self._planners.snapshot.is_large:
                if progress is Progress.INSTALL and self._on(_E.MUST_INSTALL):
                    self._planners.publish()
                return True
        self._planners.publish()
        if self.state is _S.REPAIRING:
            self._repaired = self._planners.plans
        self._on(_E.PLANNED)
        self._follow(self._planners.snapshot, now)
        return False

    def _amend(self, now: float) -> bool:
        return self._reconciler.amend(self._takeover.review.amendments, now)

    def _listen(self, now: float) -> bool:
        return self._reconciler.only_listen(self._sensors.config, now)

    def _install(self, now: float) -> bool:
        plans = self._planners.plans
        return self._reconciler.advance(plans.blueprint, plans.snapshot.wiring.topology, now)

    def _start_jobs(self, now: float) -> bool:
        for planner in () if self._planners.snapshot.wiring.unmanaged else self._planners.all:
            planner.start_job(now)
        return False

    def _improve(self, now: float) -> bool:
        plans = self._planners.plans
        if not self._reconciler.is_idle(plans.snapshot.wiring.topology):
            return False
        self._repaired = None  # whatever is left of it waits for a switch that is cut off
        self._work = self._planners.improve(now, urgent_only=self.state is _S.HOLDING)
        self._on(_E.SWITCHES_IDLE)
        if self._plan(now):
            return True
        is_tidying = now >= self._backoff_ends and self._reconciler.tidy()
        return is_tidying or self._planners.plans is not plans
