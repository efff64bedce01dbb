"""Follows one sender: takes its datagrams and the time, and says what to report back."""

import random
import secrets
from collections import Counter, deque
from itertools import islice

from brp_ryu.errors import BrpError
from brp_ryu.stream.assembly import Delayed, FileAssembly, LiveAssembly
from brp_ryu.stream.outputs import Output
from brp_ryu.stream.sockets import Address
from brp_ryu.text import counted
from brp_ryu.wire import stream_frames
from brp_ryu.wire.stream_frames import Chunk, Ignored, Outcome, Phase, Report, Status

DEFAULT_WAIT = 0.5
DEFAULT_TIMEOUT = 10.0
STRAGGLER_SECONDS = 0.04  # until then a missing chunk may just be on a deeper tree
# Receivers look for gaps at random times. Where they share a loss, the repair that the first one
# asks for arrives before most others look, which suppresses their requests.
LOOK_SECONDS = (0.01, 0.05)
HEARTBEAT_SECONDS = 0.5


class Arrivals:
    """Loss and reordering on the network, before any repair."""

    def __init__(self) -> None:
        self.datagrams = self.reordered = 0
        self._lowest, self._highest = 0, -1

    def note(self, sequence: int) -> None:
        if not self.datagrams or sequence < self._lowest:
            self._lowest = sequence
        self.datagrams += 1
        if sequence > self._highest:
            self._highest = sequence
        else:
            self.reordered += 1

    @property
    def loss(self) -> float:
        sent = self._highest - self._lowest + 1
        return max(sent - self.datagrams, 0) / max(sent, 1)

    @property
    def reordering(self) -> float:
        return self.reordered / max(self.datagrams, 1)


class Receiver:
    """`timeout` None: wait for ever for a sender, and DEFAULT_TIMEOUT once there is one."""

    def __init__(
        self,
        output: Output,
        now: float,
        wait: float = DEFAULT_WAIT,
        timeout: float | None = None,
        seed: int | None = None,
    ) -> None:
        self.output = output
        self.arrivals = Arrivals()
        self.ignored: Counter[Ignored] = Counter()
        self.duplicates = self.requests = self.sender_dropped = 0
        self.sender: Address | None = None
        self.status: Status | None = None  # the latest
        self.assembly: FileAssembly | LiveAssembly | None = None
        self.done = self.busy = False
        self.first_data_at = self.last_data_at = 0.0
        self._wait, self._timeout = wait, timeout
        self._id, self._random = secrets.randbits(48), random.Random(seed)
        self._listening_since = self._heard_at = self._progress_at = now
        self._look_at = self._heartbeat_at = now
        self._sent = self._unsprayed = self._dropped_before = 0
        self._overdue = Delayed(STRAGGLER_SECONDS)
        # Chunks can overtake the status that says what they belong to.
        self._early: deque[tuple[Chunk, Address]] = deque(maxlen=1024)

    def take(self, datagram: bytes, source: Address, now: float) -> None:
        frame = stream_frames.decode(datagram)
        if not isinstance(frame, Chunk | Status):
            self.ignored[frame if isinstance(frame, Ignored) else Ignored.FOREIGN] += 1
        elif self.status is not None:
            self._take_frame(frame, source, now)
        elif isinstance(frame, Chunk):
            self._early.append((frame, source))
        elif frame.phase < Phase.CLOSED:
            self._follow(frame, source, now)

    def tick(self, now: float) -> bytes | None:
        """Call every few milliseconds until `done`. Returns a report for `sender` when due."""
        if self.status is None or self.assembly is None:
            if self._timeout is not None and now - self._listening_since >= self._timeout:
                raise BrpError(f"no sender was heard in {self._timeout:g} s")
            return None
        self.busy = self.assembly.advance(self._sent, now)
        self.done = self.status.phase != Phase.ABORTED and self.assembly.is_done(self.status)
        overdue = self._overdue.follow(self._sent, now)
        if self.done or now < self._look_at:
            return None
        self._look_at = now + self._random.uniform(*LOOK_SECONDS)
        gaps = tuple(islice(self.assembly.gaps(overdue), stream_frames.MAX_GAPS))
        if not gaps:
            self._progress_at = now
        if not self.busy and (cause := self._reason_to_stop(self.status, now)):
            raise self.incomplete(cause)
        if not gaps and now < self._heartbeat_at:
            return None
        self._heartbeat_at = now + HEARTBEAT_SECONDS
        self.requests += bool(gaps)
        return self.report(Outcome.RECEIVING, gaps)

    def conclude(self) -> None:
        """Once `done`: saves the file, or raises what is wrong with what arrived."""
        if isinstance(self.assembly, FileAssembly) and self.status:
            self.assembly.save(self.status)
        elif isinstance(self.assembly, LiveAssembly) and self.assembly.skipped:
            raise BrpError(f"the stream has holes: {self.assembly.shortfall()}")
        elif self.sender_dropped:
            dropped = counted(self.sender_dropped, "datagram")
            raise BrpError(f"the stream has holes: the sender dropped {dropped} of its input")

    def incomplete(self, cause: str) -> BrpError:
        if isinstance(self.assembly, LiveAssembly):
            self.assembly.flush(self._sent)
            if not self.assembly.skipped:
                return BrpError(f"{cause}; the end of the stream is missing")
        return BrpError(f"{cause}; {self.assembly.shortfall()}" if self.assembly else cause)

    def report(
        self, outcome: Outcome, gaps: tuple[tuple[int, int], ...] = (), reason: str = ""
    ) -> bytes:
        report = Report(
            session=self.status.session if self.status else 0,
            receiver=self._id,
            outcome=outcome,
            chunks=self.assembly.chunks if self.assembly else 0,
            loss_ppm=int(self.arrivals.loss * 1e6),
            reordered_ppm=int(self.arrivals.reordering * 1e6),
            only_unsprayed=self._unsprayed >= 2 and not self.arrivals.datagrams,
            gaps=gaps,
            reason=reason.encode(errors="replace")[: stream_frames.MAX_REASON_BYTES],
        )
        return stream_frames.encode(report)

    def _follow(self, status: Status, source: Address, now: float) -> None:
        self.status, self.sender, self._progress_at = status, source, now
        if status.name is not None:
            self.assembly = FileAssembly(status, self.output)
        else:
            age = status.age_ms / 1000
            just_begun = age < 1 and status.chunks < stream_frames.LIVE_WINDOW // 2
            first = 0 if just_begun or age <= now - self._listening_since else status.chunks
            self._dropped_before = status.dropped if first else 0
            self._overdue = Delayed(min(STRAGGLER_SECONDS, self._wait / 3))
            self.assembly = LiveAssembly(first, self._wait, self.output)
        while self._early:
            self._take_frame(*self._early.popleft(), now)
        self._take_frame(status, source, now)

    def _take_frame(self, frame: Chunk | Status, source: Address, now: float) -> None:
        assert self.status and self.assembly
        if frame.session != self.status.session or source != self.sender:
            self.ignored[Ignored.OTHER_SENDER] += 1
            return
        self._heard_at = now
        if isinstance(frame, Status):
            self._take_status(frame, self.status)
        elif not self.assembly.fits(frame):
            self.ignored[Ignored.MALFORMED] += 1
        else:
            self.arrivals.note(frame.sequence)
            self._sent = max(self._sent, frame.number + 1)
            if self.assembly.add(frame):
                self.first_data_at = self.first_data_at or now
                self.last_data_at = self._progress_at = now
            else:
                self.duplicates += 1

    def _take_status(self, status: Status, latest: Status) -> None:
        if (status.name, status.size) != (latest.name, latest.size):
            self.ignored[Ignored.MALFORMED] += 1
            return
        if status.unsprayed:
            self._unsprayed += 1
        else:
            self.arrivals.note(status.sequence)
        if (status.phase, status.sequence) >= (latest.phase, latest.sequence):
            self.status, self._sent = status, max(self._sent, status.chunks)
            self.sender_dropped = max(status.dropped - self._dropped_before, 0)

    def _reason_to_stop(self, status: Status, now: float) -> str | None:
        timeout = self._timeout or DEFAULT_TIMEOUT
        is_file = status.name is not None
        if status.phase == Phase.ABORTED:
            return "the sender stopped early"
        if status.phase == Phase.CLOSED and is_file:
            return "the sender finished without hearing this receiver"
        if now - self._heard_at >= timeout and status.phase != Phase.CLOSED:
            return f"nothing came from the sender for {timeout:g} s"
        if now - self._progress_at >= timeout and is_file:
            return f"no repair came for {timeout:g} s"
        return None
