"""A real Sender and real Receivers on a made-up network, in made-up time."""

import heapq
import itertools
import random
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path

from brp_ryu.errors import BrpError
from brp_ryu.stream.outputs import Output
from brp_ryu.stream.pacer import Pacer
from brp_ryu.stream.receiver import Receiver
from brp_ryu.stream.sender import Sender
from brp_ryu.stream.sources import PipeSource, open_source
from brp_ryu.wire.stream_frames import Outcome

SENDER = ("sender", 1)
STEP = 0.002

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


@dataclass
class Host:
    output: Path
    joins_at: float = 0.0
    wait: float = 0.5
    receiver: Receiver | None = None
    error: str | None = None
    ended_at: float | None = None


@dataclass
class Network:
    """Each datagram takes one of the trees' `delays`, in turn."""

    loss: Loss = field(default_factory=lambda: shared_loss(0))
    report_loss: float = 0.0
    delays: tuple[float, ...] = (0.001, 0.004, 0.012)
    rate: float = 48.0
    tamper: Callable[[bytes], bytes] = bytes

    def broadcast(self, path: Path, hosts: list[Host], live: bool = False) -> Sender:
        self._flying, self._order = [], itertools.count()
        self._dice, self._trees = random.Random(2), itertools.cycle(self.delays)
        pacer = Pacer(self.rate)
        with closing(open_source(str(path), raw=live)) as source:
            sender = self._sender = Sender(source, 0.0)
            for step in range(1, int(600 / STEP)):
                now = step * STEP
                while pacer.due <= now and not sender.finished:
                    if isinstance(source, PipeSource) and source.wants_input():
                        source.fill(now)
                    if (datagram := sender.next_datagram(now)) is None:
                        break
                    pacer.spend(len(datagram), now)
                    self._spread(datagram, hosts, now)
                self._deliver(now)
                for number, host in enumerate(hosts):
                    self._run_host(number, host, now)
                if sender.finished and all(host.ended_at for host in hosts):
                    return sender
        raise AssertionError("the broadcast never ended")

    def _spread(self, datagram: bytes, hosts: list[Host], now: float) -> None:
        losses = self.loss(now, len(hosts))
        lucky = [host for host, lost in zip(hosts, losses, strict=True) if not lost]
        arrival = now + next(self._trees)
        heapq.heappush(self._flying, (arrival, next(self._order), self.tamper(datagram), lucky))

    def _deliver(self, now: float) -> None:
        while self._flying and self._flying[0][0] <= now:
            _, _, datagram, hosts = heapq.heappop(self._flying)
            if hosts is None:
                self._sender.hear(datagram, "receiver", self.rate, now)
            for host in hosts or ():
                if host.receiver and not host.ended_at:
                    host.receiver.take(datagram, SENDER, now)

    def _run_host(self, number: int, host: Host, now: float) -> None:
        if host.ended_at or now < host.joins_at:
            return
        if host.receiver is None:
            host.receiver = Receiver(Output(str(host.output)), now, host.wait, seed=number)
        receiver = host.receiver
        try:
            report = receiver.tick(now)
            if report and self._dice.random() >= self.report_loss:
                self._report(report, now)
            if not receiver.done:
                return
            receiver.conclude()
        except BrpError as error:
            host.error = str(error)
        host.ended_at = now
        receiver.output.close()
        self._report(receiver.report(Outcome.FAILED if host.error else Outcome.COMPLETE), now)

    def _report(self, report: bytes, now: float) -> None:
        heapq.heappush(self._flying, (now + min(self.delays), next(self._order), report, None))
