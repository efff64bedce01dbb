"""Decides which datagram a sender sends next. No sockets and no clock."""

import secrets
from collections import Counter

from brp_ryu.stream.audience import Audience
from brp_ryu.stream.repairs import RepairQueue
from brp_ryu.stream.sources import Source
from brp_ryu.wire import stream_frames
from brp_ryu.wire.stream_frames import Chunk, Ignored, Outcome, Phase, Receipt, Report, Status

STATUS_SECONDS = 0.1
SHORTEST_SESSION = 0.5  # long enough for every waiting receiver to be heard
UNHEARD_LINGER = 2.0
# One report may queue this much sending time, which outlasts the wait for the next report.
REQUEST_SECONDS = 0.25


class RawSender:
    """Sends the input as it is: no frames, so no repair and no word from receivers."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.audience = Audience(
            None if source.name is None else stream_frames.chunks_in(source.size)
        )
        self.ignored: Counter[Ignored] = Counter()
        self.finished = False
        self.datagrams = self.repairs = self.requests = self.awaited = 0
        self.first_data_at = self.last_data_at = 0.0

    def next_datagram(self, now: float) -> bytes | None:
        piece = self.source.take(now)
        if piece is None:
            self.finished = self.source.exhausted
            return None
        self._count_data(now)
        return piece[1]

    def _count_data(self, now: float) -> None:
        self.datagrams += 1
        self.first_data_at, self.last_data_at = self.first_data_at or now, now


class Sender(RawSender):
    """Holds the data back until `receivers` of them have reported."""

    def __init__(self, source: Source, now: float, receivers: int = 0) -> None:
        super().__init__(source)
        self.awaited = receivers
        self.spray_is_lost = False  # a receiver hears the group, but nothing sprayed
        self._session = secrets.randbits(32)
        self._phase = Phase.SENDING
        self._opened_at = self._status_at = self._exhausted_at = now
        self._queue = RepairQueue()
        self._repair_next = True

    def next_datagram(self, now: float) -> bytes | None:
        if self._phase == Phase.SENDING and self.source.exhausted:
            self._phase, self._exhausted_at, self._status_at = Phase.REPAIRING, now, now
        if now >= self._status_at:
            self._status_at = now + STATUS_SECONDS
            self.finished = self._phase == Phase.REPAIRING and self._nobody_needs_more(now)
            return self._status(now)
        if self.awaited:
            return None
        # Repairs and new data take turns: neither a latecomer nor a backlog starves the other.
        self._repair_next = not self._repair_next
        if self._repair_next and self._queue:
            return self._repair(now) or self._fresh(now)
        return self._fresh(now) or self._repair(now)

    def hear(self, datagram: bytes, address: str, rate: float, now: float) -> bytes | None:
        """Takes a receiver's report, and returns the reply if it needs one."""
        report = stream_frames.decode(datagram)
        if not isinstance(report, Report) or report.session != self._session:
            self.ignored[report if isinstance(report, Ignored) else Ignored.FOREIGN] += 1
            return None
        self.audience.hear(report, address, now)
        self.spray_is_lost |= report.only_unsprayed
        if self.awaited and self.audience.receiving(now) >= self.awaited:
            self.awaited = 0
        if report.gaps:
            self.requests += 1
            most = max(int(rate * 1e6 / 8 * REQUEST_SECONDS / stream_frames.CHUNK_BYTES), 4)
            sent = self.source.chunks
            oldest = sent - stream_frames.LIVE_WINDOW if self.source.name is None else 0
            gaps = ((max(start, oldest), min(stop, sent)) for start, stop in report.gaps)
            self._queue.request(gaps, most, now)
        return (
            None
            if report.outcome == Outcome.RECEIVING
            else stream_frames.encode(Receipt(self._session))
        )

    def unsprayed_status(self, now: float) -> bytes:
        return stream_frames.encode(self._describe(now, unsprayed=True))

    def farewell(self, now: float) -> bytes:
        self._phase = Phase.CLOSED if self.finished else Phase.ABORTED
        return self._status(now)

    def _nobody_needs_more(self, now: float) -> bool:
        if not self.audience:
            return now - self._exhausted_at >= UNHEARD_LINGER
        return now - self._opened_at >= SHORTEST_SESSION and not self.audience.receiving(now)

    def _fresh(self, now: float) -> bytes | None:
        number = self.source.chunks
        piece = self.source.take(now)
        return piece and self._chunk(number, *piece, now)

    def _repair(self, now: float) -> bytes | None:
        while self._queue:
            number = self._queue.pop(now)
            if piece := self.source.again(number):
                self.repairs += 1
                return self._chunk(number, *piece, now)
        return None

    def _chunk(self, number: int, edges: int, payload: bytes, now: float) -> bytes:
        chunk = Chunk(self._session, self.datagrams, number, edges, payload)
        self._count_data(now)
        return stream_frames.encode(chunk)

    def _status(self, now: float) -> bytes:
        status = self._describe(now, unsprayed=False)
        self.datagrams += 1
        return stream_frames.encode(status)

    def _describe(self, now: float, unsprayed: bool) -> Status:
        source = self.source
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
        )
