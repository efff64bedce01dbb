"""Runs a receiver on real sockets."""

import select
import socket
import time
from collections.abc import Callable
from contextlib import suppress

from brp_ryu.errors import BrpError
from brp_ryu.stream.assembly import FileAssembly
from brp_ryu.stream.outputs import Output
from brp_ryu.stream.receiver import Receiver
from brp_ryu.stream.sockets import MAX_UDP_PAYLOAD, waiting
from brp_ryu.wire import stream_frames
from brp_ryu.wire.stream_frames import Outcome, Receipt

TICK_SECONDS = 0.002
IDLE_SECONDS = 0.1
BATCH = 512
LAST_REPORT_TRIES, LAST_REPORT_SECONDS = 10, 0.05


def receive(
    receiver: Receiver,
    group: socket.socket,
    unicast: socket.socket,
    on_progress: Callable[[float], None],
) -> None:
    """Returns once the output is complete. However it ends, the sender is told."""
    try:
        _gather(receiver, group, unicast, on_progress)
        for _ in range(3):  # so that the sender waits out a slow disk
            _tell_sender(receiver, unicast, receiver.report(Outcome.RECEIVING))
        receiver.conclude()
    except BaseException as error:
        reason = str(error) if isinstance(error, BrpError) else "stopped by its user"
        _sign_off(receiver, unicast, receiver.report(Outcome.FAILED, reason=reason))
        raise
    _sign_off(receiver, unicast, receiver.report(Outcome.COMPLETE))
    if isinstance(receiver.assembly, FileAssembly):
        receiver.assembly.pour()


def _gather(
    receiver: Receiver,
    group: socket.socket,
    unicast: socket.socket,
    on_progress: Callable[[float], None],
) -> None:
    tick_at = 0.0
    while not receiver.done:
        pause = 0 if receiver.busy else TICK_SECONDS if receiver.sender else IDLE_SECONDS
        select.select([group], [], [], pause)
        # One reading for the whole turn: time spent blocked on the output is not silence.
        now = time.monotonic()
        for datagram, source in waiting(group, stream_frames.MAX_DATAGRAM + 1, BATCH):
            receiver.take(datagram, source, now)
        if now >= tick_at or receiver.busy:
            tick_at = now + TICK_SECONDS
            if report := receiver.tick(now):
                _tell_sender(receiver, unicast, report)
            on_progress(now)


def _tell_sender(receiver: Receiver, unicast: socket.socket, report: bytes) -> None:
    if receiver.sender:
        with suppress(OSError):  # without a way back, a loss-free transfer still completes
            unicast.sendto(report, socket.MSG_DONTWAIT, receiver.sender)


def _sign_off(receiver: Receiver, unicast: socket.socket, report: bytes) -> None:
    status = receiver.status
    if status is None or status.phase >= stream_frames.Phase.CLOSED:
        return
    for _ in range(LAST_REPORT_TRIES):
        _tell_sender(receiver, unicast, report)
        select.select([unicast], [], [], LAST_REPORT_SECONDS)
        replies = waiting(unicast, stream_frames.MAX_DATAGRAM + 1, BATCH)
        if any(stream_frames.decode(reply) == Receipt(status.session) for reply, _ in replies):
            return


class RawReceiver:
    """Writes datagrams as they arrive, from whoever sends them."""

    def __init__(self, output: Output, timeout: float | None) -> None:
        self.output = output
        self.datagrams = self.bytes = 0
        self.first_data_at = self.last_data_at = 0.0
        self._timeout = timeout

    def run(self, group: socket.socket, on_progress: Callable[[float], None]) -> None:
        """A raw stream has no end mark, so only `timeout` seconds of silence end it."""
        write = self.output.open_live()
        now = started = time.monotonic()
        while self._timeout is None or now - max(started, self.last_data_at) < self._timeout:
            select.select([group], [], [], IDLE_SECONDS)
            now = time.monotonic()
            for datagram, _ in waiting(group, MAX_UDP_PAYLOAD, BATCH):
                write(datagram)
                self.datagrams += 1
                self.bytes += len(datagram)
                self.first_data_at, self.last_data_at = self.first_data_at or now, now
            on_progress(now)
        if not self.datagrams:
            raise BrpError(f"nothing was heard in {self._timeout:g} s")
