"""Runs a sender on a real socket: paces, sprays, hears reports and follows the controller."""

import errno
import select
import socket
import time
from collections.abc import Callable
from contextlib import suppress
from itertools import cycle

from brp_ryu.errors import BrpError, failure
from brp_ryu.model.streams import Stream
from brp_ryu.stream.batches import BatchWriter, Datagrams
from brp_ryu.stream.controller_line import ControllerLine
from brp_ryu.stream.heartbeat import in_background
from brp_ryu.stream.sending.pacing import Pacer
from brp_ryu.stream.sending.sender import RawSender, Sender
from brp_ryu.stream.sockets import Address, last_arrival, waiting
from brp_ryu.stream.spraying import spray_addresses
from brp_ryu.wire.stream_frames import MAX_DATAGRAM

# The installed rate is the exact limit of the links; the rest is for jitter and other traffic.
HEADROOM = 0.97
CHORE_SECONDS = 0.05
IDLE_SECONDS = 0.005
TURN_SECONDS = 0.002  # of sending, before reports and input get a look
MOST_REPORTS = 64
STALLED_SECONDS = 0.25
# A full queue or a flapping link is loss like any other, and is repaired.
_PASSING_ERRORS = (errno.ENOBUFS, errno.ENETDOWN, errno.ENETUNREACH, errno.EHOSTUNREACH)


class SendLoop:
    """With `follow`, the controller sets the rate's ceiling. With `unconfirmed`, no controller has
    said that the switches turn the spray block into the group, so the receivers are asked."""

    def __init__(
        self,
        sender: RawSender,
        sock: socket.socket,
        stream: Stream,
        say: Callable[[str], None],
        line: ControllerLine | None = None,
        follow: bool = False,
        unconfirmed: bool = False,
    ) -> None:
        self._sender, self._socket, self._say = sender, sock, say
        self._line, self._follow, self._unconfirmed = line, follow, unconfirmed
        self._writer = BatchWriter(sock)
        self._turned_at = last_arrival(sock)  # which also has the kernel time the reports
        self._pacer = Pacer(sender.control.rate)
        self._group = (str(stream.group), stream.port)
        answer = line.answer if line else None
        self._installed_rate = answer.rate if answer else 0.0
        addresses = spray_addresses(stream.spray, answer)
        sender.sprays = len(addresses) > 1
        self._destinations = cycle([(address, stream.port) for address in addresses])

    def run(self, on_progress: Callable[[float], None]) -> None:
        """Returns when the sender has finished. Can be called again after an interrupt."""
        self._turned_at = time.monotonic()
        with in_background(self._cover_stall):
            self._run(on_progress)

    def _run(self, on_progress: Callable[[float], None]) -> None:
        sender, source = self._sender, self._sender.source
        chores_at = 0.0
        while not sender.finished:
            idle = self._send_due()
            watched = [self._socket.fileno()]
            if (awaited := source.awaited_descriptor()) is not None:
                watched.append(awaited)
            pause = IDLE_SECONDS if idle else self._pacer.due - time.monotonic()
            ready = select.select(watched, [], [], min(max(pause, 0), CHORE_SECONDS))[0]
            now = self._turned_at = time.monotonic()
            if awaited in ready:
                source.fill(now)
            if watched[0] in ready:
                self._hear_reports(now)
            if now >= chores_at:
                chores_at = now + CHORE_SECONDS
                source.check(now)
                self._follow_controller(now)
                self._test_spray(now)
                on_progress(now)

    def say_farewell(self) -> None:
        """Tells receivers not to wait. Several times, so on several trees."""
        if isinstance(self._sender, Sender):
            with suppress(BrpError):
                for _ in range(5):
                    farewell = [self._sender.farewell(time.monotonic())]
                    self._send(farewell, next(self._destinations))
                    if self._unconfirmed:
                        self._send(farewell, self._group)

    def _cover_stall(self) -> None:
        """While a read of the source blocks the loop, tell the receivers to go on waiting."""
        now = time.monotonic()
        if isinstance(self._sender, Sender) and now - self._turned_at > STALLED_SECONDS:
            with suppress(OSError):
                self._socket.sendto(self._sender.unsprayed_status(now, stalled=True), self._group)

    def _send_due(self) -> bool:
        """True if there was time to send but nothing to send."""
        sender, pacer, now = self._sender, self._pacer, time.monotonic()
        pacer.set_rate(sender.control.rate)
        turn_ends = now + TURN_SECONDS
        while pacer.due <= now < turn_ends and not sender.finished:
            length = pacer.run_length if sender.sprays else pacer.overdue_length(now)
            sequence, datagrams = sender.datagrams, sender.next_run(length, now)
            if datagrams is None:
                return not sender.finished
            sender.control.log.leave(sequence, time.monotonic())
            self._send(datagrams, next(self._destinations))
            pacer.spend(datagrams, now)
            now = time.monotonic()
        return False

    def _send(self, datagrams: Datagrams, destination: Address) -> None:
        try:
            self._writer.send(datagrams, destination)
        except OSError as error:
            if error.errno not in _PASSING_ERRORS:
                raise failure(f"cannot send to {destination[0]}", error) from error

    def _hear_reports(self, now: float) -> None:
        sender = self._sender
        for datagram, source in waiting(self._socket, MAX_DATAGRAM + 1, MOST_REPORTS):
            if not isinstance(sender, Sender):
                continue
            if reply := sender.hear(datagram, source[0], now, last_arrival(self._socket)):
                with suppress(OSError):  # the receiver asks again
                    self._socket.sendto(reply, socket.MSG_DONTWAIT, source)

    def _follow_controller(self, now: float) -> None:
        # Asking goes on even at a fixed rate: it tells the controller that this switch sends.
        if not self._line:
            return
        self._line.poll(now)
        answer = self._line.answer
        if self._follow and answer and answer.rate not in (0, self._installed_rate):
            self._installed_rate = answer.rate
            self._sender.control.set_ceiling(answer.rate * HEADROOM, now)
            self._say(f"the installed rate is now {answer.rate:.4g} Mbit/s")

    def _test_spray(self, now: float) -> None:
        sender = self._sender
        if not (self._unconfirmed and isinstance(sender, Sender)):
            return
        if sender.spray_is_lost:
            self._unconfirmed = sender.sprays = False
            self._destinations = cycle([self._group])
            self._say(f"sprayed datagrams do not arrive here; sending straight to {self._group[0]}")
        else:
            status = [sender.unsprayed_status(now)]
            self._send(status, self._group)
            self._pacer.spend(status, now)
