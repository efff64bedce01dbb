"""The time before the data: receivers gather, and the chunk size is fitted to their paths."""

from collections.abc import Callable
from typing import NamedTuple

from brp_ryu.errors import BrpError
from brp_ryu.stream.sending.audience import Audience
from brp_ryu.text import counted

ROLL_CALL_SECONDS = 0.05  # long enough for those who are listening already to answer
STRAGGLERS_SECONDS = 1.0
PROBING_SECONDS = 0.6


class Quorum(NamedTuple):
    receivers: int = 0
    max_wait: float | None = None


class Opening:
    """Decides when the data may start. With `closes_door`, nobody can join after that."""

    def __init__(
        self, quorum: Quorum, closes_door: bool, now: float, say: Callable[[str], None]
    ) -> None:
        self.quorum, self._closes_door, self._say = quorum, closes_door, say
        self.probes_were_lost = False  # so many that a path could not be measured
        self._opened_at = now
        self._gathered_at: float | None = None
        self._greeted: set[int] = set()

    def is_over(self, audience: Audience, probing: bool, now: float) -> bool:
        if self._gathered_at is None:
            self._greet(audience, now)
            if not self._has_gathered(audience, now):
                return False
            self._gathered_at = now
        unmeasured = any(
            listener.report.feedback.wants_probes
            for listener in audience
            if listener.report.feedback and listener.is_present(now)
        )
        if probing and unmeasured:
            self.probes_were_lost = now - self._gathered_at >= PROBING_SECONDS
            return self.probes_were_lost
        return True

    def _has_gathered(self, audience: Audience, now: float) -> bool:
        (wanted, max_wait), waited = self.quorum, now - self._opened_at
        present = audience.present(now)
        if wanted and present >= wanted:
            return True
        if max_wait is not None and waited >= max_wait:
            if not present:
                raise NobodyCame(f"no receiver was ready in {max_wait:g} s")
            self._say(f"starting with {counted(present, 'receiver')} after {max_wait:g} s")
            return True
        if wanted or max_wait is not None:
            return False
        if self._closes_door:
            came = [listener.came_at for listener in audience if listener.is_present(now)]
            return bool(came) and now - min(came) >= STRAGGLERS_SECONDS
        return waited >= ROLL_CALL_SECONDS

    def _greet(self, audience: Audience, now: float) -> None:
        if self.quorum == Quorum() and not self._closes_door:
            return
        present = [listener for listener in audience if listener.is_present(now)]
        newcomers = [one for one in present if one.report.receiver not in self._greeted]
        of_wanted = f" of {self.quorum.receivers}" if self.quorum.receivers else ""
        for count, listener in enumerate(newcomers, len(present) - len(newcomers) + 1):
            self._greeted.add(listener.report.receiver)
            self._say(f"{listener.address} is ready ({count}{of_wanted})")


class NobodyCame(BrpError):
    pass
