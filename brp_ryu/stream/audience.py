"""What a sender knows of its receivers."""

from collections.abc import Iterator
from typing import NamedTuple

from brp_ryu.text import escaped
from brp_ryu.wire.stream_frames import Outcome, Report

MAX_RECEIVERS = 4096  # more are served, but not waited for
SILENCE_SECONDS = 10.0
SAVING_SECONDS = 120.0  # a receiver that holds a whole file is silent while its disk syncs


class Listener(NamedTuple):
    address: str
    report: Report
    heard_at: float

    @property
    def complete(self) -> bool:
        return self.report.outcome == Outcome.COMPLETE

    @property
    def reason(self) -> str:
        return escaped(self.report.reason.decode(errors="replace"))


class Audience:
    def __init__(self, file_chunks: int | None) -> None:
        self._file_chunks = file_chunks
        self._listeners: dict[int, Listener] = {}

    def __iter__(self) -> Iterator[Listener]:
        return iter(self._listeners.values())

    def __len__(self) -> int:
        return len(self._listeners)

    def hear(self, report: Report, address: str, now: float) -> None:
        known = self._listeners.get(report.receiver)
        if known.report.outcome == Outcome.RECEIVING if known else len(self) < MAX_RECEIVERS:
            self._listeners[report.receiver] = Listener(address, report._replace(gaps=()), now)

    def receiving(self, now: float) -> int:
        return sum(self._is_receiving(listener, now) for listener in self)

    def _is_receiving(self, listener: Listener, now: float) -> bool:
        saving = listener.report.chunks == self._file_chunks
        patience = SAVING_SECONDS if saving else SILENCE_SECONDS
        return listener.report.outcome == Outcome.RECEIVING and now - listener.heard_at < patience
