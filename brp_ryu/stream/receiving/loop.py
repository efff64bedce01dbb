"""Runs a receiver on real sockets."""

import select
import socket
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import NamedTuple

from brp_ryu.errors import BrpError
from brp_ryu.stream.batches import BatchReader
from brp_ryu.stream.heartbeat import in_background
from brp_ryu.stream.receiving.assembly import CheckedAssembly
from brp_ryu.stream.receiving.output import Output
from brp_ryu.stream.receiving.receiver import NoSender, Receiver, Superseded
from brp_ryu.stream.sockets import MAX_UDP_PAYLOAD, buffer_datagrams, last_arrival, waiting
from brp_ryu.wire.stream_frames import MAX_DATAGRAM, Outcome, Phase, Receipt

TICK_SECONDS = 0.002
IDLE_SECONDS = 0.1
SHORTEST_NAP = 0.0003  # seconds; it suits a default socket buffer at a gigabit
CLIMBING_SECONDS = 0.08  # in which a sender's rate may go from megabits to gigabits
MOST_READS = 512
LAST_REPORT_TRIES, LAST_REPORT_SECONDS = 10, 0.05


class _Naps(NamedTuple):
    """Every waking costs as much as many datagrams, so a receiver lets them gather."""

    datagrams: int  # to gather
    longest: float  # seconds
    climbing: float  # the longest while the rate climbs
    rush: float  # seconds between datagrams, at a rate that must not fill the socket in a nap


# The sender is waiting for the reports of a watched receiver, and not for the others'.
_WATCHED_NAPS = _Naps(256, longest=0.02, climbing=0.003, rush=5e-6)
_UNWATCHED_NAPS = _Naps(1024, longest=0.1, climbing=0.04, rush=25e-6)


class ReceiveLoop:
    """Reads the group's socket, and reports through the unicast one."""

    def __init__(self, group: socket.socket, unicast: socket.socket) -> None:
        self._group, self._unicast = group, unicast
        self._reader = BatchReader(group)
        last_arrival(group)

    def run(self, receiver: Receiver, on_progress: Callable[[float], None]) -> None:
        """Returns once the data is in place. However it ends, the sender is told, and only then."""
        receiver.buffer_datagrams, receiver.clock = buffer_datagrams(self._group), time.monotonic
        try:
            with self._heartbeat(receiver):
                with receiver.keeping_part():
                    self._gather(receiver, on_progress)
                if receiver.schedule.is_watched:
                    self._report(receiver, Outcome.RECEIVING)
                receiver.conclude()
        except Superseded:
            raise  # there is nobody left to tell
        except BrpError as error:
            self._sign_off(receiver, Outcome.FAILED, str(error))
            raise
        except (KeyboardInterrupt, BrokenPipeError):
            self._sign_off(receiver, Outcome.FAILED, "stopped by its user")
            raise
        self._sign_off(receiver, Outcome.COMPLETE)

    def _gather(self, receiver: Receiver, on_progress: Callable[[float], None]) -> None:
        tick_at = read_at = 0.0
        while not receiver.done:
            # Nobody is waiting for single chunks of a file, and larger batches cost less.
            is_checked = isinstance(receiver.assembly, CheckedAssembly)
            pause = TICK_SECONDS if receiver.sender else IDLE_SECONDS
            if is_checked:
                pause = max(_nap(receiver, read_at), pause)
            sockets = [self._group, self._unicast]
            ready = select.select(sockets, [], [], 0 if receiver.busy else pause)[0]
            if self._unicast in ready:
                for datagram, source in waiting(self._unicast, MAX_DATAGRAM + 1, MOST_READS):
                    receiver.take_reply(datagram, source)
            batches = self._reader.read()
            receiver.backlogged = not self._reader.drained
            arrived_at = last_arrival(self._group)
            # One reading for the whole turn: time spent blocked on the output is not silence.
            now, before = time.monotonic(), receiver.arrivals.datagrams
            for batch in batches:
                receiver.take(batch, now, arrived_at)
            if now >= tick_at or receiver.busy:
                tick_at = now + TICK_SECONDS
                for report in receiver.tick(now):
                    self._tell_sender(receiver, report)
                on_progress(now)
            count = receiver.arrivals.datagrams - before
            if is_checked and count and self._reader.drained and not receiver.busy:
                time.sleep(_nap(receiver, now, apart=(now - read_at) / count))
            read_at = now

    @contextmanager
    def _heartbeat(self, receiver: Receiver) -> Iterator[None]:
        """Keeps the sender waiting while a slow disk or reader holds this thread up."""

        def beat() -> None:
            schedule, now = receiver.schedule, time.monotonic()
            is_overdue = now - (schedule.reported_at or now) > 1.2 * schedule.heartbeat
            if is_overdue and isinstance(receiver.assembly, CheckedAssembly):
                schedule.reported_at = now
                self._report(receiver, Outcome.RECEIVING)

        with in_background(beat):
            yield

    def _report(self, receiver: Receiver, outcome: Outcome, reason: str = "") -> None:
        self._tell_sender(receiver, receiver.report(outcome, time.monotonic(), reason=reason))

    def _tell_sender(self, receiver: Receiver, report: bytes) -> None:
        if receiver.sender:
            with suppress(OSError):  # without a way back, a loss-free transfer still completes
                self._unicast.sendto(report, socket.MSG_DONTWAIT, receiver.sender)

    def _sign_off(self, receiver: Receiver, outcome: Outcome, reason: str = "") -> None:
        status = receiver.status
        if status is None or status.phase >= Phase.CLOSED:
            return
        time.sleep(receiver.schedule.last_report_delay())
        for _ in range(LAST_REPORT_TRIES):
            self._report(receiver, outcome, reason)
            select.select([self._unicast], [], [], LAST_REPORT_SECONDS)
            replies = waiting(self._unicast, MAX_DATAGRAM + 1, MOST_READS)
            if any(receiver.codec.decode(reply) == Receipt(status.session) for reply, _ in replies):
                return


def _nap(receiver: Receiver, now: float, apart: float | None = None) -> float:
    """Seconds to wait for datagrams, or to let them gather if they come so far `apart`."""
    schedule, room = receiver.schedule, receiver.buffer_datagrams
    naps = _WATCHED_NAPS if schedule.is_watched else _UNWATCHED_NAPS
    nap = min(naps.longest, schedule.until_report(now), room * naps.rush)
    if apart is not None:
        nap = min(nap, min(naps.datagrams, room / 4) * apart)
        if now - (receiver.first_data_at or now) < CLIMBING_SECONDS:
            nap = min(nap, naps.climbing)
    return max(nap, SHORTEST_NAP)


class RawReceiver:
    """Writes datagrams as they arrive, from whoever sends them."""

    def __init__(self, output: Output, timeout: float | None) -> None:
        self.output = output
        self.datagrams = self.bytes = 0
        self.first_data_at = self.last_data_at = 0.0
        self._timeout = timeout

    def run(self, group: socket.socket, on_progress: Callable[[float], None]) -> None:
        """A raw stream has no end mark, so only `timeout` seconds of silence end it."""
        outlet = self.output.open_live()
        now = started = time.monotonic()
        while self._timeout is None or now - max(started, self.last_data_at) < self._timeout:
            select.select([group], [], [], IDLE_SECONDS)
            now = time.monotonic()
            if datagrams := [data for data, _ in waiting(group, MAX_UDP_PAYLOAD, MOST_READS)]:
                outlet.write(datagrams)
                self.datagrams += len(datagrams)
                self.bytes += sum(map(len, datagrams))
                self.first_data_at, self.last_data_at = self.first_data_at or now, now
            on_progress(now)
        if not self.datagrams:
            raise NoSender(f"nothing was heard in {self._timeout:g} s")
        outlet.sync()
