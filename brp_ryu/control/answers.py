"""Answers hosts' questions about streams."""

from dataclasses import replace
from ipaddress import IPv4Network

from brp_ryu.control.messages import SendFrame
from brp_ryu.control.outbox import Outbox
from brp_ryu.control.planning.plans import Plans
from brp_ryu.control.sensing.fallbacks import Scope
from brp_ryu.model.links import End
from brp_ryu.wire.inband import Answer, Question
from brp_ryu.wire.inband_frames import inband_frame


class Answers:
    """Owns the rates that senders are told.

    A lower rate is told at once, and a higher one only when its trees carry traffic.
    """

    def __init__(self, outbox: Outbox) -> None:
        self._outbox = outbox
        self._plans = Plans()
        self._carried = False
        self._rates: dict[int, float] = {}

    def follow(self, plans: Plans, carried: bool) -> None:
        if plans is self._plans and carried == self._carried:
            return
        self._plans, self._carried = plans, carried
        if carried:
            self._rates = {r: plans.root_rate(r) for r in plans.snapshot.wiring.host_ports}
        else:
            self._rates = {r: min(old, plans.root_rate(r)) for r, old in self._rates.items()}

    def answer(self, asker: End, question: Question, vlan: bytes) -> None:
        if asker.switch in self._rates:
            snapshot = self._plans.snapshot
            stream, rate = snapshot.config.stream(question.name), self._rates[asker.switch]
            if stream and asker.switch in snapshot.limited(Scope.SPRAY):
                # A block of one address, the group itself, needs no rewriting.
                stream = replace(stream, spray=IPv4Network(stream.group))
                rate = min(rate, self._plans.narrowest_tree(asker.switch))
            answer = Answer(question.name, stream, rate)
            self._outbox.send(SendFrame(*asker, inband_frame(answer, vlan)))
