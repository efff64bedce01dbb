"""Decides which datagrams a sender sends next. No sockets and no clock."""

import secrets
from collections import Counter, deque
from collections.abc import Callable

from brp_ryu.errors import BrpError
from brp_ryu.stream import erasure_code, path_mtu
from brp_ryu.stream.batches import Datagrams
from brp_ryu.stream.sending.audience import Audience, Listener, Quorum, Registration
from brp_ryu.stream.sending.laggards import DEFAULT_DROP_AFTER, Laggards
from brp_ryu.stream.sending.pacing import FlowControl, Pacer, wire_bytes
from brp_ryu.stream.sending.paths import Pace
from brp_ryu.stream.sending.rate_control import RateControl
from brp_ryu.stream.sending.repairs import (
    COLLECT_SECONDS,
    MAX_LAG_SECONDS,
    ParityPlanner,
    RepairQueue,
)
from brp_ryu.stream.sending.sources import Pieces, ReliableSource, Source
from brp_ryu.wire import stream_frames
from brp_ryu.wire.chunk_runs import Run
from brp_ryu.wire.codecs import PLAIN, Codec
from brp_ryu.wire.stream_frames import (
    BLOCK_CHUNKS,
    FULL_MTU,
    WATCHED_REPORT_MS,
    Content,
    Guidance,
    Ignored,
    Objection,
    Offer,
    Outcome,
    Parity,
    Phase,
    Receipt,
    Refusal,
    Report,
    Status,
)

STATUS_SECONDS = 0.1
HURRIED_STATUS_SECONDS = 0.015  # just after the start: until one arrives, no chunk can be used
UNHEARD_LINGER = 2.0
# One report may queue this much sending time, which outlasts the wait for the next report.
REQUEST_SECONDS = 0.25
PROBE_RATE, PROBE_SHARE = 16.0, 0.75  # Mbit/s at most, and the share of the data's first rate
LIVE_HOLD_BACK_SECONDS = 0.6  # a live receiver that is silent for longer holds nobody up
LIVE_REPAIRED_SHARE = 0.75  # repairs would only add to the overload of a viewer that gets less
SHORTEST_REPORT_MS = 10
TICK_SECONDS = 0.005
REVIEW_SECONDS_PER_RECEIVER = 1e-4  # keeps reviews to a few percent of the sender's time
STALL_SECONDS = 1.0
SKIP_CHUNKS = 512  # hashed in one go, when they need not be sent
_PACES = {Content.LIVE: Pace.FASTEST, Content.PIPE: Pace.SLOWEST}


class RawSender:
    """Sends the input as it is: no frames, so no repair and no word from receivers."""

    def __init__(self, source: Source, control: RateControl, say: Callable[[str], None]) -> None:
        self.source, self.control = source, control
        self.audience = Audience(say)
        self.ignored: Counter[Ignored] = Counter()
        self.started, self.finished = True, False
        self.sprays = True  # so its runs may take different paths
        self.repairs = self.parity = self.requests = 0
        self.first_data_at = self.last_data_at = 0.0

    @property
    def datagrams(self) -> int:
        return self.control.log.next_sequence

    @property
    def is_waiting(self) -> bool:
        """For receivers that the user asked for."""
        return False

    def next_run(self, most: int, now: float) -> Datagrams | None:
        """Datagrams for one address: up to `most` chunks, or a few that belong together."""
        pieces = self.source.take(most, now)
        if pieces is None:
            self.finished = self.source.exhausted
            return None
        return self._count_data(pieces.payloads, now)

    def _count_data(self, datagrams: Datagrams, now: float) -> Datagrams:
        self.control.log.note(len(datagrams), wire_bytes(datagrams), now)
        self.first_data_at, self.last_data_at = self.first_data_at or now, now
        return datagrams


class Sender(RawSender):
    """Runs one session: registration, the data, and repairs until no receiver needs more.

    No chunk leaves before registration is over, and from then on the chunk size is fixed.
    Without `probing`, every path is taken to carry `mtu`.
    """

    def __init__(
        self,
        source: Source,
        control: RateControl,
        now: float,
        say: Callable[[str], None],
        quorum: Quorum = Quorum(),  # noqa: B008 - immutable
        mtu: int = FULL_MTU,
        probing: bool = True,
        codec: Codec = PLAIN,
        drop_after: float = DEFAULT_DROP_AFTER,
    ) -> None:
        super().__init__(source, control, say)
        self.audience = Audience(say, quorum.receivers)
        self.started = False
        self.spray_is_lost = False  # a receiver hears the group, but nothing sprayed
        self.mtu = self._own_mtu = min(mtu, FULL_MTU)
        source.chunk_bytes = stream_frames.chunk_bytes_for(self.mtu - codec.overhead)
        self._say, self._codec, self._paths = say, codec, control.paths
        self._paths.pace = _PACES.get(source.content, Pace.MAJORITY)
        self._session = secrets.randbits(32)
        self._phase = Phase.SENDING
        self._registration = Registration(quorum, source.content, now, say)
        self._opened_at = self._status_at = self._exhausted_at = self._hurry_until = now
        self._ticked_at = self._reviewed_at = now
        self._flow = FlowControl(for_fastest=source.content == Content.LIVE)
        self._laggards = Laggards(source, self.audience, control, self._flow, say, drop_after)
        self._all_resume = False  # every receiver has a part, so only what they ask for is sent
        self._queue = RepairQueue()
        self._planner = ParityPlanner(self._queue)
        self._parity: deque[Parity] = deque()
        self._parity_helps = False
        self._repair_next = True
        self._probing = probing and self.mtu > path_mtu.STEPS[-2]
        self._probe_pacer, self._trains = Pacer(PROBE_RATE), 0
        self._probe_until, self._probed_before = 0.0, 0
        self._turned_away: set[str] = set()

    @property
    def is_waiting(self) -> bool:
        return not self.started and self._registration.quorum != Quorum()

    def next_run(self, most: int, now: float) -> Datagrams | None:
        if self._phase == Phase.SENDING and self.source.exhausted:
            self._phase, self._exhausted_at, self._status_at = Phase.REPAIRING, now, now
        if now - self._ticked_at >= TICK_SECONDS:
            self._tick(now)
        if now >= self._status_at:
            hurry = now < self._hurry_until
            self._status_at = now + (HURRIED_STATUS_SECONDS if hurry else STATUS_SECONDS)
            return [self._status(now)]
        if self._probe_pacer.due <= now < self._probe_until:
            return self._probe_train(now)
        if (datagrams := self._data(most, now)) is None:
            self.control.idle_at = now
        return datagrams

    def hear(
        self, datagram: bytes, address: str, now: float, arrived_at: float | None = None
    ) -> bytes | None:
        """Take a receiver's report, and return the reply if it needs one."""
        report = self._codec.decode(datagram)
        if not isinstance(report, Report) or report.session != self._session:
            self.ignored[report if isinstance(report, Ignored) else Ignored.FOREIGN] += 1
            return None
        objection = self._objection(report, address, now)
        if objection is None:
            self.spray_is_lost |= report.only_unsprayed
            if listener := self.audience.hear(report, address, now):
                self._learn_from(listener, now, arrived_at or now)
            if report.gaps:
                self._take_request(report, now)
        if report.outcome != Outcome.RECEIVING:
            return self._codec.encode(Receipt(self._session))
        return None if objection is None else self._codec.encode(Refusal(self._session, objection))

    def unsprayed_status(self, now: float, stalled: bool = False) -> bytes:
        """A status for the group itself. It is not counted, so another thread may ask for it."""
        return self._codec.encode(self._describe(now, unsprayed=True, stalled=stalled))

    def farewell(self, now: float) -> bytes:
        """The last status, which says whether the session was finished."""
        self._phase = Phase.CLOSED if self.finished else Phase.ABORTED
        return self._status(now)

    def _objection(self, report: Report, address: str, now: float) -> Objection | None:
        feedback = report.feedback
        if listener := self.audience.get(report.receiver):
            was_given_up = listener.active and now - listener.heard_at >= self.audience.patience
            if was_given_up and self._has_gone_past(report):
                self.audience.drop(listener, "it was silent for too long, and the pipe went on")
            if not listener.dropped:
                return None
            # Version 2 does not know the objection, but it stops at the other one too.
            return Objection.DROPPED if listener.version >= 3 else Objection.TOO_LATE
        if feedback and self.audience.completed_before(address, now - feedback.listened_ms / 1000):
            return Objection.TAKEN_BEFORE
        if self.started and self.source.content == Content.PIPE:
            if address not in self._turned_away and len(self._turned_away) < 100:
                self._turned_away.add(address)
                self._say(f"{address} came too late, and was turned away")
            return Objection.TOO_LATE
        return None

    def _has_gone_past(self, report: Report) -> bool:
        """Whether a pipe no longer has all that this receiver may need."""
        source, feedback = self.source, report.feedback
        if not (isinstance(source, ReliableSource) and feedback):
            return False
        return report.outcome == Outcome.RECEIVING and not source.still_has(feedback.passed_on)

    def _learn_from(self, listener: Listener, now: float, arrived_at: float) -> None:
        report, source, control = listener.report, self.source, self.control
        if source.content != Content.LIVE:
            listener.holds_everything = source.exhausted and report.chunks >= source.chunks
            if report.chunks > source.chunks:
                listener.resumed_chunks = listener.resumed_chunks or report.chunks
        if listener.passed_on >= source.chunks:
            listener.moved_at = now
        if not listener.active or listener.holds_everything:
            self._paths.forget(listener.id)
            self._flow.forget(listener.id)
            return
        control.hear(report, now, arrived_at)
        if not (feedback := report.feedback):
            return
        if control.adaptive and source.input_rate is None and listener.id in self._paths.watched:
            is_told = listener.version >= 3 and self.audience.unwatched_seconds
            report_ms = WATCHED_REPORT_MS if is_told else self._report_ms()
            delay = self._paths.gauges[listener.id].least_lag + report_ms / 2000
            self._flow.hear(listener.id, feedback, control.rate, delay, now)
        else:
            self._flow.forget(listener.id)
        if self.started:
            control.sprint(now)
        if self._probing and feedback.wants_probes and feedback.highest >= self._probed_before:
            self._probe_until = now + STATUS_SECONDS + self.audience.unwatched_seconds
        if not self.started and stream_frames.MIN_MTU <= feedback.mtu < self.mtu:
            self.mtu = feedback.mtu
            source.chunk_bytes = stream_frames.chunk_bytes_for(self.mtu - self._codec.overhead)
            self._say(f"the path to {listener.address} carries an MTU of {self.mtu}; using that")

    def _take_request(self, report: Report, now: float) -> None:
        self.requests += 1
        source, is_live = self.source, self.source.content == Content.LIVE
        if report.receiver in self._paths.behind and not (
            is_live and self._paths.gauges[report.receiver].share >= LIVE_REPAIRED_SHARE
        ):
            return
        oldest = source.chunks - stream_frames.LIVE_WINDOW if is_live else 0
        gaps = [(max(start, oldest), min(stop, source.chunks)) for start, stop in report.gaps]
        lag = 0.0
        if report.feedback:
            lag = min(self.control.log.lag(report.feedback.highest, now), MAX_LAG_SECONDS)
            if self._parity_helps and report.details.takes_parity:
                gaps = self._planner.request(report.receiver, gaps, now, lag)
        most = max(int(self.control.rate * 1e6 / 8 * REQUEST_SECONDS / source.chunk_bytes), 4)
        self._queue.request(gaps, most, now, lag)

    def _tick(self, now: float) -> None:
        if (stalled := now - self._ticked_at) > STALL_SECONDS:
            self.audience.excuse(stalled, now)
            self._reviewed_at += stalled
        self._ticked_at = now
        if now - self._reviewed_at >= len(self.audience) * REVIEW_SECONDS_PER_RECEIVER:
            self._review(now)
            self._reviewed_at = now
        if self.started:
            if self.source.input_rate is not None:
                self.control.keep_up_with(self.source.input_rate)
            self.control.tick(now)
            if not self._parity:
                self._make_parity(now)

    def _review(self, now: float) -> None:
        """Whatever takes a look at every receiver."""
        source, audience = self.source, self.audience
        audience.drop_replaced(now)
        self._paths.heartbeat = audience.heartbeat
        self._planner.is_large_room = audience.unwatched_seconds > COLLECT_SECONDS
        receiving = audience.receiving(now)
        self._all_resume = bool(receiving) and all(one.resumed_chunks for one in receiving)
        if not self.started:
            if self._registration.is_over(audience, self._probing, now):
                self.started, self._status_at, self._probe_until = True, now, now
                self._hurry_until = now + 2 * HURRIED_STATUS_SECONDS
                self.control.begin(now, slowly=self._registration.probes_were_lost)
            return
        self._laggards.review(receiving, now - self._reviewed_at, now)
        source.needed_from = self._first_needed(receiving, now)
        self._parity_helps = self._would_parity_help(receiving)
        if self._phase == Phase.REPAIRING:
            if audience:
                # Every receiver that was waiting has had the time to be heard.
                self.finished = not receiving and now - self._opened_at >= audience.heartbeat
            else:
                self.finished = now - self._exhausted_at >= UNHEARD_LINGER
        elif source.content == Content.PIPE and not receiving:
            raise NobodyLeft("no receiver is left")

    def _would_parity_help(self, receiving: list[Listener]) -> bool:
        """Parity makes repairs wait for their block, so it is used only once they have cost far
        more than any one receiver lost, or in a large room, where they soon would."""
        reports = [one.report for one in receiving if one.id not in self._paths.behind]
        feedbacks = [report.feedback for report in reports if report.feedback]
        if self.source.content == Content.LIVE or not 1 < len(feedbacks) == len(reports):
            return False
        worst_loss = max(report.loss_ppm for report in reports) / 1e6
        is_wasteful = self.repairs > 1.5 * worst_loss * self.datagrams + 10
        return erasure_code.AVAILABLE and (
            self._parity_helps or is_wasteful or self._planner.is_large_room
        )

    def _first_needed(self, receiving: list[Listener], now: float) -> int | None:
        counted = [one for one in receiving if one.report.feedback]
        if self.source.content != Content.LIVE:
            return min((one.passed_on for one in counted), default=None)
        heard = (one.passed_on for one in counted if now - one.heard_at < LIVE_HOLD_BACK_SECONDS)
        return max(heard, default=None)

    def _make_parity(self, now: float) -> None:
        source = self.source
        full_chunks = source.bytes_taken // source.chunk_bytes
        for _ in range(4):  # each takes about a millisecond
            order = self._planner.next_order(full_chunks, source.exhausted, now)
            if order is None:
                return
            start = order.block * BLOCK_CHUNKS
            if pieces := source.again(start, start + BLOCK_CHUNKS):
                payloads = erasure_code.make_parity(list(pieces.payloads), order.symbols.stop)
                for symbol in order.symbols:
                    parity = Parity(self._session, 0, order.block, symbol, payloads[symbol])
                    self._parity.append(parity)

    def _data(self, most: int, now: float) -> Datagrams | None:
        if not (self.started and (most := min(most, self._flow.room(self.datagrams, now)))):
            return None
        if self._all_resume:
            return self._repair(most, now) or ([] if self.source.take(SKIP_CHUNKS, now) else None)
        # Repairs and new data take turns: neither a latecomer nor a backlog starves the other.
        self._repair_next = not self._repair_next
        if self._repair_next:
            return self._repair(most, now) or self._fresh(most, now)
        return self._fresh(most, now) or self._repair(most, now)

    def _fresh(self, most: int, now: float) -> Datagrams | None:
        number = self.source.chunks
        pieces = self.source.take(most, now)
        return self._chunks(number, pieces, now) if pieces else None

    def _repair(self, most: int, now: float) -> Datagrams | None:
        if self._parity:
            parity = self._parity.popleft()._replace(sequence=self.datagrams)
            self._planner.note_served(parity.block, now)
            self.repairs += 1
            self.parity += 1
            return self._count_data([self._codec.encode(parity)], now)
        while self._queue:
            start, stop = self._queue.peek(most)
            pieces = self.source.again(start, stop)
            self._queue.pop(len(pieces.payloads) if pieces else 1, now)
            if pieces:
                self.repairs += len(pieces.payloads)
                return self._chunks(start, pieces, now)
        return None

    def _chunks(self, number: int, pieces: Pieces, now: float) -> Datagrams:
        run = Run(self._session, self.datagrams, number, pieces.edges, pieces.payloads)
        return self._count_data(self._codec.encode_run(run), now)

    def _probe_train(self, now: float) -> Datagrams:
        """Most paths are wide. On a single one, a first burst of brief trains settles that."""
        brief = not (self.sprays or self._trains)
        probes = []
        for _ in range(path_mtu.TRAINS_NEEDED if brief else 1):
            self._trains += 1
            probes += path_mtu.probe_train(
                self._codec, self._session, self._trains, self._own_mtu, brief
            )
        self._probe_pacer.set_rate(min(PROBE_RATE, PROBE_SHARE * self.control.rate))
        self._probe_pacer.spend(probes, now)
        if brief:  # only who has heard the next status, and still asks, needs whole trains
            self._probe_until, self._status_at, self._probed_before = now, now, self.datagrams
        return probes

    def _report_ms(self) -> int:
        """Where all are watched, or know of no watching: together, 1,000 reports a second."""
        return min(max(len(self.audience), SHORTEST_REPORT_MS), 500)

    def _status(self, now: float) -> bytes:
        status = self._codec.encode(self._describe(now, unsprayed=False))
        self.control.log.note(1, wire_bytes([status]), now)
        return status

    def _describe(self, now: float, unsprayed: bool, stalled: bool = False) -> Status:
        source, unwatched_ms = self.source, round(self.audience.unwatched_seconds * 1000)
        return Status(
            session=self._session,
            sequence=self.datagrams,
            phase=self._phase,
            chunks=source.chunks,
            age_ms=int((now - self._opened_at) * 1000),
            dropped=source.dropped,
            unsprayed=unsprayed,
            name=source.name,
            size=source.size,
            sha256=source.sha256,
            offer=Offer(
                content=source.content,
                started=self.started,
                chunk_bytes=source.chunk_bytes,
                report_ms=self._report_ms(),
                fingerprint=source.fingerprint,
                mode=source.mode,
                mtime_ns=source.mtime_ns,
            ),
            guidance=Guidance(
                unwatched_ms=unwatched_ms,
                watched=tuple(self._paths.watched) if unwatched_ms else (),
                on_hold=stalled or bool(self._paths.behind),
                names=source.next_names(),
            ),
        )


class NobodyLeft(BrpError):
    """Every reader of a reliable pipe has failed, so the rest of it has nowhere to go."""
