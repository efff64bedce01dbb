"""A real Sender and real Receivers on a made-up network, in made-up time."""

import heapq
import itertools
import os
import random
from collections import deque
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path

from brp_ryu.errors import BrpError
from brp_ryu.model.streams import WIRE_OVERHEAD
from brp_ryu.stream.batches import Batch, Datagrams
from brp_ryu.stream.receiving.output import Output
from brp_ryu.stream.receiving.receiver import Receiver
from brp_ryu.stream.receiving.session_filter import SessionFilter
from brp_ryu.stream.sending.audience import Quorum
from brp_ryu.stream.sending.inputs import open_source
from brp_ryu.stream.sending.laggards import DEFAULT_DROP_AFTER
from brp_ryu.stream.sending.live_sources import PipeSource
from brp_ryu.stream.sending.pacing import Pacer
from brp_ryu.stream.sending.rate_control import RateControl
from brp_ryu.stream.sending.sender import Sender
from brp_ryu.stream.sending.sources import ReliableSource
from brp_ryu.stream.sockets import Interface
from brp_ryu.wire.codecs import PLAIN, Codec, SealedCodec
from brp_ryu.wire.stream_frames import IP_UDP_HEADERS, MAX_DATAGRAM, Outcome, decode, encode

SENDER = ("sender", 1)
STEP = 0.002
TCP_ROUND_TRIP = 0.0003  # seconds, without the queue

# Given the time and the number of receivers, says which of them lose a datagram.
Loss = Callable[[float, int], list[bool]]


def shared_loss(share: float, seed: int = 1) -> Loss:
    dice = random.Random(seed)
    return lambda now, count: [dice.random() < share] * count


def independent_loss(share: float, seed: int = 1) -> Loss:
    dice = random.Random(seed)
    return lambda now, count: [dice.random() < share for _ in range(count)]


def outage(start: float, stop: float) -> Loss:
    return lambda now, count: [start <= now < stop] * count


def as_version_1(report: bytes) -> bytes:
    return encode(decode(report)._replace(feedback=None))


@dataclass
class Bottleneck:
    """A link that every datagram crosses. `rate` gives its Mbit/s at a time."""

    rate: Callable[[float], float]
    queue_bytes: int = 24_000
    jitter: Callable[[], float] = float  # gives seconds to add to a datagram's way
    _free_at: float = 0.0

    def delay(self, size: int, now: float) -> float | None:
        """None if the queue is full."""
        seconds_per_byte = 8 / (self.rate(now) * 1e6)
        leaves_at = max(self._free_at, now) + (size + WIRE_OVERHEAD) * seconds_per_byte
        if leaves_at - now > self.queue_bytes * seconds_per_byte:
            return None
        self._free_at = leaves_at
        return leaves_at - now + self.jitter()


@dataclass
class SharedWithTcp(Bottleneck):
    """From `starts_at` a TCP flow crosses it too, which widens its window until it loses."""

    starts_at: float = 0.0
    # When each packet left the link, how long it was, and whether it was TCP's.
    carried: list[tuple[float, int, bool]] = field(default_factory=list)
    _window: float = 10.0  # segments
    _recovers_at: float = 0.0
    _acks: deque[tuple[float, bool]] = field(default_factory=deque)  # when, and whether it arrived

    def delay(self, size: int, now: float) -> float | None:
        if not self._acks and now >= self.starts_at:
            self._fill_window(now)
        while self._acks and self._acks[0][0] <= now:
            moment, arrived = self._acks.popleft()
            if arrived:
                self._window += 1 / self._window if self._recovers_at else 1
            elif moment > self._recovers_at:
                self._window = max(self._window * 0.7, 2)
                self._recovers_at = self._free_at + TCP_ROUND_TRIP
            self._fill_window(moment)
        return self._carry(size, now, is_tcp=False)

    def rates(self, start: float, stop: float) -> tuple[float, float]:
        """Mbit/s of ours and of TCP's between these times."""
        totals = [0, 0]
        for moment, size, is_tcp in self.carried:
            totals[is_tcp] += size * (start <= moment < stop)
        return totals[0] * 8e-6 / (stop - start), totals[1] * 8e-6 / (stop - start)

    def _fill_window(self, now: float) -> None:
        while len(self._acks) < self._window:
            arrived = self._carry(MAX_DATAGRAM, now, is_tcp=True) is not None
            self._acks.append((self._free_at + TCP_ROUND_TRIP, arrived))

    def _carry(self, size: int, now: float, is_tcp: bool) -> float | None:
        if (wait := super().delay(size, now)) is not None:
            self.carried.append((now + wait, size, is_tcp))
        return wait


@dataclass
class Host:
    output: Path
    joins_at: float = 0.0
    wait: float = 0.5
    timeout: float | None = None
    mtu: int = 1500  # of the path to it
    link: Bottleneck | None = None  # that only its own datagrams cross
    loss: float = 0.0  # on that link
    away: tuple[float, float] = (0.0, 0.0)  # it neither runs nor hears between these times
    receiver: Receiver | None = None
    error: str | None = None
    ended_at: float | None = None

    def is_away(self, now: float) -> bool:
        return self.away[0] <= now < self.away[1]


def hosts_in(folder: Path, count: int, **options) -> list[Host]:
    return [Host(folder / f"copy-{number}", **options) for number in range(count)]


def steady(rate: float, queue_bytes: int = 24_000) -> Bottleneck:
    return Bottleneck(lambda now: rate, queue_bytes)


def assert_all_exact(path: Path, hosts: list[Host]) -> None:
    errors, data = [host.error for host in hosts if host.error], path.read_bytes()
    assert not errors, errors
    assert all(host.output.read_bytes() == data for host in hosts)


@dataclass
class Network:
    """Each run of datagrams takes one of the trees' `delays`, in turn.

    `rate` is fixed, or with `adaptive` the ceiling. Times of `loss` count from the first chunk.
    """

    loss: Loss = field(default_factory=lambda: shared_loss(0))
    report_loss: float = 0.0
    delays: tuple[float, ...] = (0.001, 0.004, 0.012)
    rate: float | None = 48.0
    adaptive: bool = False
    bottleneck: Bottleneck | None = None
    tamper: Callable[[bytes], bytes] = bytes
    tamper_report: Callable[[bytes], bytes] = bytes
    on_step: Callable[[Sender, float], object] = lambda sender, now: None
    key: bytes | None = None
    drop_after: float = DEFAULT_DROP_AFTER
    # Mbit/s at which the input comes, if it is a live feed and not all there from the start.
    feed: float | None = None
    report_times: list[float] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)  # what the sender said

    def broadcast(self, path: Path, hosts: list[Host], mode: str = "file") -> Sender:
        """`mode` is file, live or reliable."""
        self._flying, self._order = [], itertools.count()
        self._dice, self._trees = random.Random(2), itertools.cycle(self.delays)
        with closing(_open(path, mode)) as source:
            control = RateControl(self.rate, self.adaptive)
            quorum = Quorum(sum(not host.joins_at for host in hosts))
            options = {"codec": self._codec(), "drop_after": self.drop_after}
            sender = self._sender = Sender(
                source, control, 0.0, self.notes.append, quorum, **options
            )
            sender.sprays, pacer = len(self.delays) > 1, Pacer(control.rate)
            for step in range(1, int(600 / STEP)):
                now = step * STEP
                for number, host in enumerate(hosts):
                    self._run_host(number, host, now)
                self.on_step(sender, now)
                pacer.set_rate(control.rate)
                while pacer.due <= now and not sender.finished:
                    if source.awaited_descriptor() is not None and self._has_input(now):
                        source.fill(now)
                    moment = max(pacer.due, now - STEP)
                    if (datagrams := sender.next_run(pacer.run_length, moment)) is None:
                        break
                    self._spread(datagrams, hosts, moment)
                    pacer.spend(datagrams, moment)
                self._deliver(hosts, now)
                if sender.finished and all(host.ended_at or host.away[1] > 600 for host in hosts):
                    return sender
        raise AssertionError("the broadcast never ended")

    def _codec(self) -> Codec:
        return SealedCodec(self.key) if self.key else PLAIN

    def _has_input(self, now: float) -> bool:
        """A feed comes a read at a time, each when it is due."""
        sender = self._sender
        fed = (now - (sender.first_data_at or now)) * (self.feed or 0) * 1e6 / 8
        return not self.feed or os.lseek(sender.source.awaited_descriptor(), 0, os.SEEK_CUR) <= fed

    def _spread(self, datagrams: Datagrams, hosts: list[Host], now: float) -> None:
        tree, first_data_at = next(self._trees), self._sender.first_data_at
        for datagram in datagrams:
            queueing = self.bottleneck.delay(len(datagram), now) if self.bottleneck else 0.0
            if queueing is None:
                continue
            losses = self.loss(max(now - first_data_at, 0) if first_data_at else -1, len(hosts))
            lucky = [
                host
                for host, lost in zip(hosts, losses, strict=True)
                if not lost
                and len(datagram) + IP_UDP_HEADERS <= host.mtu
                and not (host.loss and self._dice.random() < host.loss)
            ]
            arrival, datagram = now + queueing + tree, self.tamper(datagram)
            self._launch(arrival, datagram, [host for host in lucky if not host.link])
            for host in lucky:
                if host.link and (wait := host.link.delay(len(datagram), now)) is not None:
                    self._launch(arrival + wait, datagram, [host])

    def _launch(self, arrival: float, datagram: bytes, way: list[Host] | int) -> None:
        """To these hosts, or to the sender from the host of this number."""
        heapq.heappush(self._flying, (arrival, next(self._order), datagram, way))

    def _deliver(self, hosts: list[Host], now: float) -> None:
        while self._flying and self._flying[0][0] <= now:
            arrival, _, datagram, way = heapq.heappop(self._flying)
            reply = None
            if isinstance(way, int):
                self.report_times.append(now)
                reply = self._sender.hear(datagram, f"host {way}", now, arrival)
                way = [hosts[way]] if reply else []
            for host in way:
                if not host.receiver or host.ended_at or host.is_away(now):
                    continue
                try:
                    if reply:
                        host.receiver.take_reply(reply, SENDER)
                    else:
                        host.receiver.take(Batch(datagram, len(datagram), SENDER), now, arrival)
                except BrpError as error:
                    self._end(hosts.index(host), host, str(error), now)

    def _run_host(self, number: int, host: Host, now: float) -> None:
        if host.ended_at or now < host.joins_at or host.is_away(now):
            return
        if host.receiver is None:
            output, sessions = Output(str(host.output)), SessionFilter(self.notes.append)
            times = host.joins_at, host.wait, host.timeout
            host.receiver = Receiver(output, sessions, *times, seed=number, codec=self._codec())
        if not host.receiver.schedule.is_watched and (round(now / STEP) + number) % 10:
            return  # it naps, as in the real loop
        try:
            for report in host.receiver.tick(now):
                if self._dice.random() >= self.report_loss or not self._sender.started:
                    self._report(number, report, now)
            if host.receiver.done:
                host.receiver.conclude()
                self._end(number, host, None, now)
        except BrpError as error:
            self._end(number, host, str(error), now)

    def _end(self, number: int, host: Host, error: str | None, now: float) -> None:
        host.error, host.ended_at = error, now
        host.receiver.output.close()
        outcome = Outcome.FAILED if error else Outcome.COMPLETE
        later = now + host.receiver.schedule.last_report_delay()
        self._report(number, host.receiver.report(outcome, later, reason=error or ""), later)

    def _report(self, number: int, report: bytes, now: float) -> None:
        self._launch(now + min(self.delays), self.tamper_report(report), number)


def _open(path: Path, mode: str):
    if mode == "file":
        return open_source([str(path)], Interface())
    descriptor = os.open(path, os.O_RDONLY)
    if mode == "live":
        return PipeSource(descriptor, str(path))
    return ReliableSource(descriptor, str(path), b"")
