"""Runs a sender on real sockets: paces, sprays, hears reports and follows the rate."""

import errno
import select
import socket
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from ipaddress import IPv4Network
from itertools import cycle

from brp_ryu.errors import BrpError, failure
from brp_ryu.model.streams import Stream
from brp_ryu.stream.controller_line import ControllerLine
from brp_ryu.stream.pacer import Pacer
from brp_ryu.stream.sender import RawSender, Sender
from brp_ryu.stream.sockets import Address, waiting
from brp_ryu.stream.sources import LiveSource
from brp_ryu.wire.stream_frames import MAX_DATAGRAM

# The installed rate is the exact limit of the links; the rest is for jitter and other traffic.
HEADROOM = 0.97
MAX_SPRAY_ADDRESSES = 1 << 16  # of a larger block, only the first are used
CHORE_SECONDS = 0.05
IDLE_SECONDS = 0.005
BATCH = 64
# A full queue or a flapping link is loss like any other, and is repaired.
_PASSING_ERRORS = (errno.ENOBUFS, errno.ENETDOWN, errno.ENETUNREACH, errno.EHOSTUNREACH)


class SendLoop:
    """With `follow`, the rate is the controller's. With `unconfirmed`, no controller has said
    that the switches turn the spray block into the group, so the receivers are asked."""

    def __init__(
        self,
        sender: RawSender,
        sock: socket.socket,
        stream: Stream,
        pacer: Pacer,
        say: Callable[[str], None],
        line: ControllerLine | None = None,
        follow: bool = False,
        unconfirmed: bool = False,
    ) -> None:
        self._sender, self._socket, self._pacer, self._say = sender, sock, pacer, say
        self._line, self._follow, self._unconfirmed = line, follow, unconfirmed
        self._group = (str(stream.group), stream.port)
        self._destinations = _spray(stream.spray, stream.port)

    def run(self, on_progress: Callable[[float], None]) -> None:
        """Returns when the sender has finished. Can be called again after an interrupt."""
        sender, source = self._sender, self._sender.source
        live = source if isinstance(source, LiveSource) else None
        chores_at = 0.0
        while not sender.finished:
            idle = self._send_due()
            watched = [self._socket.fileno()]
            if live and live.wants_input():
                watched.append(live.descriptor)
            pause = IDLE_SECONDS if idle else self._pacer.due - time.monotonic()
            ready = select.select(watched, [], [], min(max(pause, 0), CHORE_SECONDS))[0]
            now = time.monotonic()
            if live and live.descriptor in ready:
                live.fill(now)
            if watched[0] in ready:
                self._hear_reports(now)
            if now >= chores_at:
                chores_at = now + CHORE_SECONDS
                source.check()
                self._follow_controller(now)
                self._test_spray(now)
                on_progress(now)

    def say_farewell(self) -> None:
        """Tells receivers not to wait. Several times, so on several trees."""
        if isinstance(self._sender, Sender):
            with suppress(BrpError):
                for _ in range(5):
                    self._send(self._sender.farewell(time.monotonic()), next(self._destinations))

    def _send_due(self) -> bool:
        """True if there was time to send but nothing to send."""
        sender, pacer, now = self._sender, self._pacer, time.monotonic()
        for _ in range(BATCH):
            if now < pacer.due or sender.finished:
                break
            datagram = sender.next_datagram(now)
            if datagram is None:
                return True
            self._send(datagram, next(self._destinations))
            pacer.spend(len(datagram), now)
        return False

    def _send(self, datagram: bytes, destination: Address) -> None:
        try:
            self._socket.sendto(datagram, destination)
        except OSError as error:
            if error.errno not in _PASSING_ERRORS:
                raise failure(f"cannot send to {destination[0]}", error) from error

    def _hear_reports(self, now: float) -> None:
        sender = self._sender
        for datagram, source in waiting(self._socket, MAX_DATAGRAM + 1, BATCH):
            if isinstance(sender, Sender) and (
                reply := sender.hear(datagram, source[0], self._pacer.rate, now)
            ):
                with suppress(OSError):  # the receiver asks again
                    self._socket.sendto(reply, socket.MSG_DONTWAIT, source)

    def _follow_controller(self, now: float) -> None:
        # Asking goes on even at a fixed rate: it tells the controller that this switch sends.
        if self._line:
            self._line.poll(now)
            if self._follow and (answer := self._line.answer) and answer.rate:
                before = self._pacer.rate
                self._pacer.set_rate(answer.rate * HEADROOM)
                if self._pacer.rate != before:
                    self._say(f"the installed rate is now {answer.rate:.4g} Mbit/s")

    def _test_spray(self, now: float) -> None:
        sender = self._sender
        if not (self._unconfirmed and isinstance(sender, Sender)):
            return
        if sender.spray_is_lost:
            self._unconfirmed, self._destinations = False, cycle([self._group])
            self._say(f"sprayed datagrams do not arrive here; sending straight to {self._group[0]}")
        else:
            status = sender.unsprayed_status(now)
            self._send(status, self._group)
            self._pacer.spend(len(status), now)


def _spray(block: IPv4Network, port: int) -> Iterator[Address]:
    count = min(block.num_addresses, MAX_SPRAY_ADDRESSES)
    return cycle((str(block[place]), port) for place in range(count))
