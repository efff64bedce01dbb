"""Answers hosts' questions about streams."""

from brp_ryu.control.messages import SendFrame
from brp_ryu.control.outbox import Outbox
from brp_ryu.control.planning.plans import Plans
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
            stream = self._plans.snapshot.config.stream(question.name)
            answer = Answer(question.name, stream, self._rates[asker.switch])
            self._outbox.send(SendFrame(*asker, inband_frame(answer, vlan)))
