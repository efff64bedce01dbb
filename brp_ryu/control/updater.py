"""Sends an update one step at a time, each after the barriers of the last."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from brp_ryu.control.messages import Applied, Apply
from brp_ryu.control.outbox import Outbox
from brp_ryu.control.topology import Topology
from brp_ryu.dataplane.ledger import Ledger
from brp_ryu.dataplane.rules import Change
from brp_ryu.dataplane.steps import Step


class Sent(NamedTuple):
    changes: Sequence[Change]
    at: float
    step: Step


class Updater:
    def __init__(self, ledger: Ledger, outbox: Outbox) -> None:
        self.waiting: dict[int, Sent] = {}
        self.changes_sent = 0
        self._step = Step()
        self._ledger = ledger
        self._outbox = outbox
        self._planned_for: tuple[int, int] | None = None

    @property
    def broadcast_ready(self) -> bool:
        return all(step.broadcast_ready for step in self._steps())

    @property
    def routes_ready(self) -> bool:
        return all(step.routes_ready for step in self._steps())

    def blocked(self, topology: Topology) -> set[int]:
        """The switches that must wait: each connected part waits only for its own barriers.

        A switch that loses power never answers, but its neighbours report its links down. That
        makes it a part of its own, and the rest heal without it.
        """
        parts = {topology.part_of[switch] for switch in self.waiting if switch in topology.part_of}
        return set(self.waiting).union(*(part.switches for part in parts))

    def look_again(self) -> None:
        self._planned_for = None

    def advance(self, blocked: set[int], plan_step: Callable[[], Step], now: float) -> None:
        situation = (self._ledger.revision, len(blocked))
        if situation == self._planned_for and now < self._step.retry_at:
            return
        self._planned_for, self._step = situation, plan_step()
        for switch, changes in self._step.changes.items():
            self.waiting[switch] = Sent(changes, now, self._step)
            self.changes_sent += len(changes)
            self._outbox.send(Apply(switch, changes))

    def applied(self, event: Applied, now: float) -> list[tuple[Change, str]]:
        """Record what the switch took, and return what it refused."""
        changes = self.stop_waiting(event.switch)
        # Asking again for a refused deletion would never end, so that rule is written off.
        taken = [
            change
            for position, change in enumerate(changes)
            if position not in event.refused or change.verb == "delete"
        ]
        self._ledger.confirm(event.switch, taken, now)
        return [(changes[position], cause) for position, cause in event.refused.items()]

    def stop_waiting(self, switch: int) -> Sequence[Change]:
        if switch not in self.waiting:
            return ()
        changes, _, step = self.waiting.pop(switch)
        if not (step.broadcast_ready and step.routes_ready):
            self._step = step  # its part is not known to be ready until the next step says so
        return changes

    def _steps(self) -> list[Step]:
        return [self._step, *(sent.step for sent in self.waiting.values())]
