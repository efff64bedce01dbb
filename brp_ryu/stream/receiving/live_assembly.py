"""Puts a live stream back in order, in a bounded window."""

from collections.abc import Iterator

from brp_ryu.stream.ranges import RangeSet
from brp_ryu.stream.receiving.arrivals import Delayed
from brp_ryu.stream.receiving.outlets import Outlet, UdpOutlet
from brp_ryu.stream.sockets import MAX_UDP_PAYLOAD
from brp_ryu.text import counted
from brp_ryu.wire.chunk_runs import Run
from brp_ryu.wire.stream_frames import ENDS, LIVE_WINDOW, STARTS, Phase, Status


class LiveAssembly:
    """Writes in order from chunk `first`, and gives a missing chunk `wait` seconds to turn up."""

    def __init__(self, first: int, wait: float, outlet: Outlet) -> None:
        self.first = self.passed_on = first
        self.chunks = self.bytes = self.skipped = 0
        self.outlet = outlet
        # A backlog leaves gradually, because one burst would overflow a player's socket.
        self._most_per_tick = 32 if isinstance(outlet, UdpOutlet) else 512
        self._overdue = Delayed(wait)
        self._waiting: dict[int, tuple[int, bytes]] = {}  # edges and payload
        self._held = RangeSet()  # what is waiting, and all before it that is no longer wanted
        self._held.add(0, first)
        self._datagram: bytes | None = None  # the parts so far of one that was split

    def fits(self, run: Run) -> bool:
        return True

    def add(self, run: Run) -> int:
        """Returns how many of the chunks were needed."""
        needed = 0
        for start, stop in list(self._held.gaps(run.number, run.number + len(run.payloads))):
            self._held.add(start, stop)
            needed += stop - start
            for number in range(start, stop):
                self._waiting[number] = run.edges, run.payloads[number - run.number]
        self.chunks += needed
        if (excess := len(self._waiting) - LIVE_WINDOW) > 0:
            self._release(excess, give_up_before=1 << 63)
        self._release(2 * needed)
        return needed

    def gaps(self, stop: int) -> Iterator[tuple[int, int]]:
        return self._held.gaps(self.passed_on, stop)

    def advance(self, sent: int, now: float) -> bool:
        self._release(self._most_per_tick, give_up_before=self._overdue.follow(sent, now))
        return False

    def flush(self, sent: int) -> None:
        self._release(len(self._waiting) + 1, give_up_before=sent)

    def is_done(self, status: Status) -> bool:
        return status.phase != Phase.SENDING and self.passed_on >= status.chunks

    def shortfall(self) -> str:
        return f"{self.skipped:,} of {counted(self.passed_on - self.first, 'chunk')} never arrived"

    def _release(self, most: int, give_up_before: int = 0) -> None:
        datagrams = []
        for _ in range(most):
            if self.passed_on not in self._waiting and self.passed_on < give_up_before:
                start, self.passed_on = next(self.gaps(give_up_before))
                self._held.add(start, self.passed_on)
                self.skipped += self.passed_on - start
                self._datagram = None
            if self.passed_on not in self._waiting:
                break
            datagram = self._join(*self._waiting.pop(self.passed_on))
            self.passed_on += 1
            if datagram is not None:
                datagrams.append(datagram)
        if datagrams:
            self.outlet.write(datagrams)
            self.bytes += sum(map(len, datagrams))

    def _join(self, edges: int, payload: bytes) -> bytes | None:
        """The datagram that this chunk completes, if no part of it is missing."""
        before = b"" if edges & STARTS else self._datagram
        self._datagram = None
        if before is None or len(before) + len(payload) > MAX_UDP_PAYLOAD:
            return None
        if edges & ENDS:
            return before + payload
        self._datagram = before + payload
        return None
