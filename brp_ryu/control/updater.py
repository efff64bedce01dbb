"""Sends an update one step at a time, each after the barriers of the last."""

from collections.abc import Container, Mapping, Sequence

from brp_ryu.control.messages import Applied, Apply
from brp_ryu.control.outbox import Outbox
from brp_ryu.dataplane.ledger import Ledger
from brp_ryu.dataplane.rules import Change, Key
from brp_ryu.dataplane.steps import Step, base_step, next_step


class Updater:
    def __init__(self, ledger: Ledger, outbox: Outbox) -> None:
        self.waiting: dict[int, Sequence[Change]] = {}
        self.sent_at = 0.0
        self.changes_sent = 0
        self.step = Step()
        self._ledger = ledger
        self._outbox = outbox
        self._revision = -1

    def look_again(self) -> None:
        self._revision = -1

    def is_current(self) -> bool:
        """Does `step` still describe the ledger?"""
        return self._revision == self._ledger.revision

    def advance(
        self,
        next_hops: Mapping[Key, Mapping[int, int]],
        tags: Container[int],
        base_only: bool,
        now: float,
    ) -> None:
        if self.waiting or (self.is_current() and now < self.step.retry_at):
            return
        self._revision = self._ledger.revision
        if base_only:
            self.step = base_step(self._ledger)
        else:
            self.step = next_step(self._ledger, next_hops, tags, now)
        self.waiting, self.sent_at = dict(self.step.changes), now
        for switch, changes in self.waiting.items():
            self.changes_sent += len(changes)
            self._outbox.send(Apply(switch, changes))

    def applied(self, event: Applied, now: float) -> list[tuple[Change, str]]:
        """Record what the switch took, and return what it refused."""
        changes = self.waiting.pop(event.switch, ())
        # Asking again for a refused deletion would never end, so that rule is written off.
        taken = [
            change
            for position, change in enumerate(changes)
            if position not in event.refused or change.verb == "delete"
        ]
        self._ledger.confirm(event.switch, taken, now)
        return [(changes[position], cause) for position, cause in event.refused.items()]
