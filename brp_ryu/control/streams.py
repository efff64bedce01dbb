"""Answers hosts' questions about streams, and knows which switches have senders."""

from collections.abc import Callable

from brp_ryu.control import frames
from brp_ryu.control.messages import PacketIn, SendFrame
from brp_ryu.control.outbox import Outbox
from brp_ryu.model.config import Config
from brp_ryu.wire.inband import Answer

SENDER_MEMORY = 60.0
# Any host can claim to send, so claims cannot be allowed to crowd out everyone else's tags.
MAX_SENDERS = 4


class Streams:
    def __init__(self, outbox: Outbox) -> None:
        self.changed = False
        self._outbox = outbox
        self._senders: dict[int, float] = {}
        self._rates: dict[int, float] = {}

    def roots(self, config: Config) -> list[int]:
        """The switches that streams start from, configured ones first."""
        configured = [stream.source for stream in config.streams if stream.source is not None]
        return list(dict.fromkeys([*configured, *self._senders]))

    def announce(self, roots: set[int], rate: Callable[[int], float], installed: bool) -> None:
        """A lower rate is told at once; a higher one only when its trees carry traffic."""
        if installed:
            self._rates = {root: rate(root) for root in roots}
        else:
            self._rates = {root: min(old, rate(root)) for root, old in self._rates.items()}

    def answer(self, event: PacketIn, config: Config, now: float) -> None:
        asked = frames.read_question(event.frame)
        if asked is None or event.switch not in self._rates:
            return
        question, vlan = asked
        stream = config.stream(question.name)
        known = event.switch in self._senders
        if stream and question.sending and (known or len(self._senders) < MAX_SENDERS):
            self._senders[event.switch] = now
            self.changed |= not known
        answer = Answer(question.name, stream, self._rates[event.switch])
        self._outbox.send(SendFrame(event.switch, event.port, frames.inband_frame(answer, vlan)))

    def advance(self, now: float) -> None:
        for switch in [s for s, asked in self._senders.items() if now - asked > SENDER_MEMORY]:
            del self._senders[switch]
            self.changed = True
