"""What a sender knows of its receivers, and how long it waits for them to register."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from brp_ryu.errors import BrpError
from brp_ryu.text import counted, escaped
from brp_ryu.wire.stream_frames import HEARTBEAT_SECONDS, Content, Outcome, Report

MAX_RECEIVERS = 4096  # more are served, but not waited for
MOST_WATCHED = 10
UNWATCHED_REPORTS_PER_SECOND = 500  # from all of them together
SILENCE_SECONDS = 10.0
SAVING_SECONDS = 120.0  # a version 1 receiver that holds a whole file is silent while it syncs
PRESENT_HEARTBEATS, SILENT_HEARTBEATS = 3, 5
ROLL_CALL_SECONDS = 0.05  # long enough for those who are listening already to answer
STRAGGLERS_SECONDS = 1.0
PROBING_SECONDS = 0.6
LIVE_PROBING_SECONDS = 0.2  # once most paths are measured, since a live feed piles up meanwhile


@dataclass
class Listener:
    """One receiver, as its sender knows it."""

    address: str
    report: Report  # the latest, without its gaps
    came_at: float
    heard_at: float
    moved_at: float  # when its output last took more, or had nothing to take
    holds_everything: bool = False
    resumed_chunks: int = 0  # what it brought from an earlier session
    paced_seconds: float = 0.0  # for which the sender went no faster because of it
    dropped: bool = False  # the sender has given up on it
    # A newer receiver in its place, since whose coming it has not been heard.
    successor: "Listener | None" = None

    @property
    def id(self) -> int:
        return self.report.receiver

    @property
    def version(self) -> int:
        """Of the protocol, as far as its reports show."""
        return 3 if self.report.details.destination else 2 if self.report.feedback else 1

    @property
    def active(self) -> bool:
        return self.report.outcome == Outcome.RECEIVING

    @property
    def complete(self) -> bool:
        return self.report.outcome == Outcome.COMPLETE

    @property
    def failed(self) -> bool:
        return self.report.outcome == Outcome.FAILED

    @property
    def reason(self) -> str:
        return escaped(self.report.reason.decode(errors="replace"))

    @property
    def passed_on(self) -> int:
        """Chunks that its output has taken. Version 1 does not say."""
        return self.report.feedback.passed_on if self.report.feedback else 0

    def could_restart(self, old: "Listener") -> bool:
        """Whether this new receiver may be `old` started again, and not one beside it."""
        feedback = self.report.feedback
        if feedback is None:  # version 1 says neither when it began nor where it writes
            return not old.failed or self.came_at - old.heard_at > HEARTBEAT_SECONDS
        ours, theirs = self.report.details.destination, old.report.details.destination
        if ours and theirs and ours != theirs:
            return False
        return self.came_at - feedback.listened_ms / 1000 >= old.heard_at


class Audience:
    """One entry for each receiver, which never changes once it is complete or has failed.

    A restarted receiver has a new id. It replaces an entry that has failed or stays silent, if
    that is of its host and its destination, and was last heard before the new one began.
    """

    def __init__(self, say: Callable[[str], None], expected: int = 0) -> None:
        self._say, self._expected = say, expected
        self._listeners: dict[int, Listener] = {}
        self._by_address: dict[str, list[Listener]] = {}

    def __iter__(self) -> Iterator[Listener]:
        return iter(self._listeners.values())

    def __len__(self) -> int:
        return len(self._listeners)

    def get(self, receiver: int | None) -> Listener | None:
        return None if receiver is None else self._listeners.get(receiver)

    @property
    def unwatched_seconds(self) -> float:
        """Between the reports of a receiver that is not watched; 0 while all of them can be."""
        size = max(len(self), self._expected)
        return max(size / UNWATCHED_REPORTS_PER_SECOND, 0.1) if size > MOST_WATCHED else 0.0

    @property
    def heartbeat(self) -> float:
        """Seconds that a healthy receiver may go without a report."""
        return max(self.unwatched_seconds, HEARTBEAT_SECONDS)

    @property
    def patience(self) -> float:
        """Seconds of silence after which a receiver is given up on."""
        return max(SILENT_HEARTBEATS * self.heartbeat, SILENCE_SECONDS)

    def hear(self, report: Report, address: str, now: float) -> Listener | None:
        """Its entry, if this report changed it."""
        report = report._replace(gaps=())
        listener = self._listeners.get(report.receiver)
        if listener is None and len(self) < MAX_RECEIVERS:
            listener = self._admit(Listener(address, report, now, now, now))
        elif listener and listener.active:
            if report.feedback and report.feedback.passed_on > listener.passed_on:
                listener.moved_at = now
            listener.report, listener.heard_at, listener.successor = report, now, None
        else:
            return None
        if listener.failed:
            self._say(f"{address} {'failed' if report.chunks else 'refused'}: {listener.reason}")
        return listener

    def drop(self, listener: Listener, reason: str) -> None:
        """Give up on a receiver, which then counts as failed."""
        listener.dropped, reason = True, f"dropped: {reason}"
        listener.report = listener.report._replace(outcome=Outcome.FAILED, reason=reason.encode())
        self._say(f"{listener.address} was {reason}")

    def excuse(self, seconds: float, now: float) -> None:
        """The sender itself was held up for so long, which is nobody else's silence."""
        for listener in self:
            listener.heard_at = min(listener.heard_at + seconds, now)
            listener.moved_at = min(listener.moved_at + seconds, now)

    def completed_before(self, address: str, moment: float) -> bool:
        """Whether a receiver at this address had the whole transfer before `moment`."""
        entries = self._by_address.get(address, ())
        return any(entry.complete and entry.heard_at < moment for entry in entries)

    def present(self, now: float) -> list[Listener]:
        """Those that are certainly there, each once even if it has just been restarted."""
        since = now - PRESENT_HEARTBEATS * self.heartbeat
        return [one for one in self if one.active and one.heard_at > since and not one.successor]

    def receiving(self, now: float) -> list[Listener]:
        """Those that have not ended, and are not yet given up on."""
        since, saving_since = now - self.patience, now - SAVING_SECONDS
        return [
            one
            for one in self
            if one.active
            and one.heard_at
            > (saving_since if one.holds_everything and not one.report.feedback else since)
        ]

    def drop_replaced(self, now: float) -> None:
        """Forget the receivers that have been silent since they were started again."""
        for old in [listener for listener in self if listener.successor]:
            if now - old.heard_at >= PRESENT_HEARTBEATS * self.heartbeat:
                self._replace(old)

    def _admit(self, new: Listener) -> Listener:
        neighbours = self._by_address.setdefault(new.address, [])
        unfinished = [
            old
            for old in neighbours
            if not (old.complete or old.successor) and new.could_restart(old)
        ]
        neighbours.append(new)
        self._listeners[new.id] = new
        if unfinished:
            old = min(unfinished, key=lambda entry: (not entry.failed, entry.heard_at))
            if old.failed:
                self._replace(old)
            else:
                old.successor = new
        return new

    def _replace(self, old: Listener) -> None:
        del self._listeners[old.id]
        self._by_address[old.address].remove(old)
        self._say(f"{old.address} was restarted")


class Quorum(NamedTuple):
    """How many receivers to wait for, and for how many seconds at most."""

    receivers: int = 0
    max_wait: float | None = None


class Registration:
    """Decides when the data may start. Nobody can join a reliable pipe after that."""

    def __init__(
        self, quorum: Quorum, content: Content, now: float, say: Callable[[str], None]
    ) -> None:
        self.quorum, self._say = quorum, say
        self._closes_door, self._is_live = content == Content.PIPE, content == Content.LIVE
        self.probes_were_lost = False  # so many that most paths could not be measured
        self._opened_at = now
        self._gathered_at: float | None = None
        self._greeted: set[int] = set()

    def is_over(self, audience: Audience, probing: bool, now: float) -> bool:
        """Whether the receivers have come, and their paths have been measured."""
        if self._gathered_at is None:
            self._greet(audience, now)
            if not self._has_gathered(audience, now):
                return False
            self._gathered_at = now
        feedbacks = [listener.report.feedback for listener in audience.present(now)]
        unmeasured = sum(feedback.wants_probes for feedback in feedbacks if feedback)
        if probing and unmeasured:
            self.probes_were_lost = 2 * unmeasured > len(feedbacks)
            is_hurried = self._is_live and not self.probes_were_lost
            patience = LIVE_PROBING_SECONDS if is_hurried else PROBING_SECONDS
            return now - self._gathered_at >= patience + 2 * audience.unwatched_seconds
        self.probes_were_lost = False
        return True

    def _has_gathered(self, audience: Audience, now: float) -> bool:
        (wanted, max_wait), waited = self.quorum, now - self._opened_at
        present = len(audience.present(now))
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
            came = [listener.came_at for listener in audience.present(now)]
            return bool(came) and now - min(came) >= STRAGGLERS_SECONDS
        return waited >= ROLL_CALL_SECONDS

    def _greet(self, audience: Audience, now: float) -> None:
        if self.quorum == Quorum() and not self._closes_door:
            return
        present = audience.present(now)
        newcomers = [one for one in present if one.id not in self._greeted]
        of_wanted = f" of {self.quorum.receivers}" if self.quorum.receivers else ""
        for count, listener in enumerate(newcomers, len(present) - len(newcomers) + 1):
            self._greeted.add(listener.id)
            self._say(f"{listener.address} is ready ({count}{of_wanted})")


class NobodyCame(BrpError):
    pass
