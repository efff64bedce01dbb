"""Follows one sender: takes its datagrams and the time, and says what to report back."""

import secrets
from collections import Counter, deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from itertools import islice

from brp_ryu.errors import BrpError
from brp_ryu.stream import erasure_code
from brp_ryu.stream.batches import Batch
from brp_ryu.stream.path_mtu import MtuGauge
from brp_ryu.stream.receiving.assembly import CheckedAssembly, LiveAssembly
from brp_ryu.stream.receiving.feedback import Arrivals, Delayed, ReportSchedule
from brp_ryu.stream.receiving.output import Output
from brp_ryu.stream.receiving.session_filter import SessionFilter, first_live_chunk
from brp_ryu.stream.sockets import Address
from brp_ryu.text import counted
from brp_ryu.wire import stream_frames
from brp_ryu.wire.chunk_runs import Run
from brp_ryu.wire.codecs import PLAIN, Codec
from brp_ryu.wire.stream_frames import (
    BLOCK_CHUNKS,
    Content,
    Details,
    Feedback,
    Ignored,
    Objection,
    Outcome,
    Parity,
    Phase,
    Probe,
    Refusal,
    Report,
    Status,
    offer_of,
)

Gaps = tuple[tuple[int, int], ...]

DEFAULT_WAIT = 0.5
DEFAULT_TIMEOUT = 10.0
STRAGGLER_SECONDS = 0.04  # until then a missing chunk may just be on a deeper tree
GAPS_PER_REPORT, REPORTS_PER_LOOK = 36, 8  # short enough for any MTU
NEWS_DATAGRAMS = 8  # fewer say too little about the rate to be worth a report
MOST_EARLY_CHUNKS = 4096
REQUEST_SECONDS = 4.0  # between requests at most, so that some are made before the timeout
PROBE_REQUEST_SECONDS = 0.05
STARVED_SECONDS = 0.3
RESTART_SECONDS = 0.35  # of silence, before another live sender counts as this one restarted


class NoSender(BrpError):
    pass


class TakenBefore(Exception):
    """The sender knows that this host has completed the transfer; another is wanted."""


class Incomplete(BrpError):
    """The session ended without all of its data. The output itself is sound."""


class Superseded(Incomplete):
    """The live sender fell silent, and another has begun."""


class Receiver:
    """Owns one session from its first status to its outcome, and ignores every other.

    `timeout` None: wait for ever for a sender, and DEFAULT_TIMEOUT once there is one.
    With `yields`, a live sender that falls silent gives way to a new one.
    """

    def __init__(
        self,
        output: Output,
        sessions: SessionFilter,
        listening_since: float,
        wait: float = DEFAULT_WAIT,
        timeout: float | None = None,
        yields: bool = False,
        seed: int | None = None,
        codec: Codec = PLAIN,
    ) -> None:
        self.output, self.codec = output, codec
        self.arrivals = Arrivals()
        self.ignored: Counter[Ignored] = Counter()
        self.duplicates = self.requests = self.sender_dropped = 0
        self.sender: Address | None = None
        self.status: Status | None = None  # the latest
        self.assembly: CheckedAssembly | LiveAssembly | None = None
        self.done = self.busy = self.backlogged = False
        self.buffer_datagrams = 0  # of its socket, so that the sender does not overrun it
        # The time at which a report leaves, where that may be later than a turn's `now`.
        self.clock: Callable[[], float] = lambda: 0.0
        self.first_data_at = self.last_data_at = 0.0
        self.heard_at = listening_since
        self._sessions, self._wait, self._timeout, self._yields = sessions, wait, timeout, yields
        self._id, self._destination = secrets.randbits(48), output.destination
        self.schedule = ReportSchedule(self._id, seed)
        self._listening_since = self._progress_at = self._started_at = listening_since
        self._arrived_at = listening_since
        self._reported_state: tuple[object, ...] = ()
        self._sent = self._unsprayed = self._dropped_before = 0
        self._reported_datagrams = self._reported_passed_on = self._longest_chunk = 0
        self._started = self._wants_probes = False
        self._mtu_gauge = MtuGauge(codec)
        self._overdue = Delayed(STRAGGLER_SECONDS)
        # Chunks can overtake the status that says what they belong to, and how long they are.
        self._early: deque[tuple[Run, Address]] = deque()
        self._early_chunks = 0

    def take(self, batch: Batch, now: float, arrived_at: float | None = None) -> None:
        """Take datagrams from the group, which may have waited in the socket since `arrived_at`."""
        source, self._arrived_at = batch.source, arrived_at or now
        for frame in self.codec.decode_batch(batch.data, batch.size):
            if not isinstance(frame, Run | Status | Parity | Probe):
                self.ignored[frame if isinstance(frame, Ignored) else Ignored.FOREIGN] += 1
            elif isinstance(frame, Run) and not self._started:
                self._hold_early(frame, source)
            elif self.status is not None:
                self._take_frame(frame, source, now)
            elif isinstance(frame, Status) and self._sessions.wants(frame, source):
                self._follow(frame, source, now)

    def take_reply(self, datagram: bytes, source: Address) -> None:
        """Take a datagram that came by unicast, and raise if it turns this receiver away."""
        refusal = self.codec.decode(datagram)
        if not (isinstance(refusal, Refusal) and self.status and source == self.sender):
            return
        if refusal.session == self.status.session:
            if refusal.objection == Objection.TOO_LATE:
                raise _too_late()
            if refusal.objection == Objection.DROPPED:
                raise self.incomplete("the sender went on without this receiver, which was stuck")
            self._sessions.pass_over(self.status, source, "this host has it already")
            raise TakenBefore

    def tick(self, now: float) -> list[bytes]:
        """Call every few milliseconds until `done`. Returns the reports that are due."""
        status, assembly = self.status, self.assembly
        if status is None or assembly is None:
            if self._timeout is not None and now - self._listening_since >= self._timeout:
                raise NoSender(f"no sender was heard in {self._timeout:g} s")
            return []
        self.busy = assembly.advance(self._sent, now)
        self.done = status.phase != Phase.ABORTED and assembly.is_done(status)
        overdue = self._overdue.follow(self._sent, now)
        if self.done:
            return []
        requests: list[Gaps] = []
        if self.schedule.is_time_to_look(now):
            if status.guidance.on_hold or not any(assembly.gaps(overdue)):
                self._progress_at = now
            self._check_mtu(status, now)
            if not self.busy and (cause := self._reason_to_stop(status, now)):
                raise self.incomplete(cause)
            # A live chunk is of no use after the wait, however large the room is.
            longest = self._wait / 3 if isinstance(assembly, LiveAssembly) else REQUEST_SECONDS
            if self.schedule.may_request(now, longest):
                gaps = islice(assembly.gaps(overdue), GAPS_PER_REPORT * REPORTS_PER_LOOK)
                requests = _in_reports(list(gaps))
                self.requests += len(requests)
        self._wants_probes &= not self._mtu_gauge.mtu
        state = (self._wants_probes, self._only_unsprayed())
        if not requests and not self._has_news(state != self._reported_state, now):
            return []
        self.schedule.reported_at, self._reported_state = now, state
        self._reported_datagrams = self.arrivals.datagrams
        self._reported_passed_on = assembly.passed_on
        return [self.report(Outcome.RECEIVING, now, gaps) for gaps in requests or [()]]

    def conclude(self) -> None:
        """Once `done`: puts the data in place, or raises what is wrong with what arrived."""
        assert self.assembly and self.status
        if isinstance(self.assembly, CheckedAssembly):
            is_worth_keeping = self.assembly.store.outlasts_failed_commit
            with self.keeping_part() if is_worth_keeping else nullcontext():
                self.assembly.commit(self.status)
            return
        self.assembly.outlet.sync()
        if self.assembly.skipped:
            raise Incomplete(f"the stream has holes: {self.assembly.shortfall()}")
        if self.sender_dropped:
            dropped = counted(self.sender_dropped, "datagram")
            raise Incomplete(f"the stream has holes: the sender dropped {dropped} of its input")

    @contextmanager
    def keeping_part(self) -> Iterator[None]:
        """An error in the block leaves the part, since the user may well remove its cause."""
        try:
            yield
        except BrpError as error:
            if isinstance(self.assembly, CheckedAssembly) and self.assembly.keep():
                raise BrpError(f"{error}; {self.assembly.store.aftermath}") from error
            raise

    def incomplete(self, cause: str) -> Incomplete:
        """Give up: keep what a later run can use, and say what is missing."""
        if isinstance(self.assembly, CheckedAssembly):
            self.assembly.keep()
        elif self.assembly:
            self.assembly.flush(self._sent)
            if not self.assembly.skipped:
                return Incomplete(f"{cause}; the end of the stream is missing")
        return Incomplete(f"{cause}; {self.assembly.shortfall()}" if self.assembly else cause)

    def report(self, outcome: Outcome, now: float, gaps: Gaps = (), reason: str = "") -> bytes:
        """Changes nothing, so another thread may call it."""
        arrivals, assembly = self.arrivals, self.assembly
        report = Report(
            session=self.status.session if self.status else 0,
            receiver=self._id,
            outcome=outcome,
            chunks=assembly.chunks if assembly else 0,
            loss_ppm=int(arrivals.loss * 1e6),
            reordered_ppm=int(arrivals.reordering * 1e6),
            only_unsprayed=self._only_unsprayed(),
            gaps=gaps,
            reason=reason.encode(errors="replace")[: stream_frames.MAX_REASON_BYTES],
            feedback=Feedback(
                highest=max(arrivals.highest, 0),
                datagrams=arrivals.datagrams,
                clock_us=max(int((arrivals.highest_at - self._listening_since) * 1e6), 0),
                listened_ms=int((now - self._listening_since) * 1000),
                passed_on=assembly.passed_on if assembly else 0,
                buffer_datagrams=self.buffer_datagrams,
                wants_probes=self._wants_probes,
                mtu=self._mtu_gauge.mtu,
                backlogged=self.backlogged,
            ),
            details=Details(
                destination=self._destination,
                held_us=max(int((max(now, self.clock()) - arrivals.highest_at) * 1e6), 1),
                takes_parity=erasure_code.AVAILABLE,
            ),
        )
        return self.codec.encode(report)

    def _hold_early(self, run: Run, source: Address) -> None:
        self._early.append((run, source))
        self._early_chunks += len(run.payloads)
        while self._early_chunks > MOST_EARLY_CHUNKS:
            self._early_chunks -= len(self._early.popleft()[0].payloads)

    def _follow(self, status: Status, source: Address, now: float) -> None:
        offer = offer_of(status)
        first = first_live_chunk(status, now - self._listening_since)
        if offer.content == Content.LIVE and first and status.phase != Phase.SENDING:
            self._sessions.pass_over(status, source, "it has ended")
            return
        self.status, self.sender, self._progress_at = status, source, now
        self.schedule.follow(status, now)
        self._wants_probes = not offer.started
        if offer.content == Content.LIVE:
            self._dropped_before = status.dropped if first else 0
            self._overdue = Delayed(min(STRAGGLER_SECONDS, self._wait / 3))
            self.assembly = LiveAssembly(first, self._wait, self.output.open_live())
        elif offer.content == Content.PIPE and offer.started:
            raise _too_late()
        else:
            self.assembly = CheckedAssembly(status, self.output.open_store(status))
        self._take_frame(status, source, now)

    def _take_frame(
        self, frame: Run | Status | Parity | Probe, source: Address, now: float
    ) -> None:
        assert self.status and self.assembly
        count = len(frame.payloads) if isinstance(frame, Run) else 1
        if frame.session != self.status.session or source != self.sender:
            self.ignored[Ignored.OTHER_SENDER] += count
            silent = self._yields and now - self.heard_at >= RESTART_SECONDS
            if silent and isinstance(frame, Status) and self._sessions.wants(frame, source):
                raise Superseded(str(self.incomplete("the sender was restarted")))
            return
        self.heard_at = now
        if isinstance(frame, Status):
            self._take_status(frame, self.status, now)
        elif isinstance(frame, Probe):
            self._mtu_gauge.take(frame)
        elif isinstance(frame, Parity):
            self.arrivals.note(frame.sequence, 1, self._arrived_at)
            if self._started and isinstance(self.assembly, CheckedAssembly):
                self._count_data(1, int(self.assembly.add_parity(frame)), now)
        elif self.assembly.fits(frame):
            self.arrivals.note(frame.sequence, count, self._arrived_at)
            self._sent = max(self._sent, frame.number + count)
            self._longest_chunk = max(self._longest_chunk, frame.payloads.size)
            self._count_data(count, self.assembly.add(frame), now)
        else:
            self.ignored[Ignored.MALFORMED] += count

    def _count_data(self, count: int, needed: int, now: float) -> None:
        self.duplicates += count - needed
        if needed:
            self.first_data_at = self.first_data_at or now
            self.last_data_at = self._progress_at = now

    def _take_status(self, status: Status, latest: Status, now: float) -> None:
        offer = offer_of(status)
        if _essence(status) != _essence(latest):
            self.ignored[Ignored.MALFORMED] += 1
            return
        if status.unsprayed:
            self._unsprayed += 1
        else:
            self.arrivals.note(status.sequence, 1, self._arrived_at)
        if (status.phase, status.sequence) < (latest.phase, latest.sequence):
            return
        if self._started and offer.chunk_bytes != offer_of(latest).chunk_bytes:
            self.ignored[Ignored.MALFORMED] += 1
            return
        self.status, self._sent = status, max(self._sent, status.chunks)
        self.schedule.follow(status, now)
        self.sender_dropped = max(status.dropped - self._dropped_before, 0)
        if isinstance(self.assembly, CheckedAssembly):
            self.assembly.update(status)
        if offer.started and not self._started:
            self._started, self._started_at, self._wants_probes = True, now, False
            while self._early:
                self._take_frame(*self._early.popleft(), now)

    def _only_unsprayed(self) -> bool:
        return self._unsprayed >= 2 and not self.arrivals.datagrams

    def _has_news(self, state_changed: bool, now: float) -> bool:
        assert self.assembly
        schedule = self.schedule
        if schedule.reported_at is None:
            return True
        quiet, interval = now - schedule.reported_at, schedule.interval
        if quiet >= schedule.heartbeat or (state_changed and schedule.is_watched):
            return True
        if state_changed or self._wants_probes:
            return quiet >= max(interval, PROBE_REQUEST_SECONDS)
        unreported = self.arrivals.datagrams - self._reported_datagrams
        if schedule.is_watched and unreported >= max(self._reported_datagrams / 4, NEWS_DATAGRAMS):
            return True  # the rate is climbing, and each of its steps waits for a report
        if schedule.is_watched and 0 < self.buffer_datagrams <= 4 * unreported:
            interval /= 4  # the sender may soon have to wait
        return quiet >= interval and (
            unreported >= NEWS_DATAGRAMS
            or self.assembly.passed_on - self._reported_passed_on >= BLOCK_CHUNKS
        )

    def _check_mtu(self, status: Status, now: float) -> None:
        """Statuses that arrive while full chunks never do are the sign of a narrow path."""
        chunk_bytes, mtu = offer_of(status).chunk_bytes, self._mtu_gauge.mtu
        if not (self._started and status.offer and now - self._started_at >= STARVED_SECONDS):
            return
        starved = self.arrivals.loss > 0.5 or (self._sent and not self._longest_chunk)
        self._wants_probes = bool(starved) and self._longest_chunk < chunk_bytes and not mtu
        fitting = stream_frames.chunk_bytes_for(mtu - self.codec.overhead)
        if starved and mtu and self._longest_chunk <= fitting < chunk_bytes:
            raise BrpError(
                f"the path from the sender carries an MTU of only {mtu}, too little for its "
                f"chunks; start this receiver first, or send with --mtu {mtu}"
            )

    def _reason_to_stop(self, status: Status, now: float) -> str | None:
        timeout = self._timeout or DEFAULT_TIMEOUT
        is_checked = isinstance(self.assembly, CheckedAssembly)
        if status.phase == Phase.ABORTED:
            return "the sender stopped early"
        if status.phase == Phase.CLOSED and is_checked:
            return "the sender finished without hearing this receiver"
        if now - self.heard_at >= timeout and status.phase != Phase.CLOSED:
            return f"nothing came from the sender for {timeout:g} s"
        if now - self._progress_at >= timeout and is_checked:
            suspect = "a firewall before the sender's report port"
            if self._longest_chunk < offer_of(status).chunk_bytes:
                suspect = "the path's MTU, since no full chunk ever did"
            return f"no repair came for {timeout:g} s (check {suspect})"
        return None


def _too_late() -> BrpError:
    return BrpError("this reliable pipe has begun, and cannot be joined; start receivers first")


def _essence(status: Status) -> tuple[object, ...]:
    """What stays the same all through a session."""
    content = offer_of(status).content
    return content, status.name, None if content == Content.PIPE else status.size


def _in_reports(gaps: list[tuple[int, int]]) -> list[Gaps]:
    """Splits between blocks where it can, since parity is ordered by one report's count."""
    reports = []
    while gaps:
        count = GAPS_PER_REPORT
        if len(gaps) > count:
            next_block = gaps[count][0] // BLOCK_CHUNKS
            count = sum(start // BLOCK_CHUNKS < next_block for start, _ in gaps[:count]) or count
        reports.append(tuple(gaps[:count]))
        gaps = gaps[count:]
    return reports
