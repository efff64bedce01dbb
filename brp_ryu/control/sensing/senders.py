"""Which switches have hosts that say they are sending a stream."""

from brp_ryu.model.config import Config

SENDER_MEMORY = 60.0
# Any host can claim to send, so claims cannot be allowed to crowd out everyone else's tags.
MAX_SENDERS = 4


class Senders:
    """Remembers at most MAX_SENDERS switches, each for a minute after its last claim."""

    def __init__(self) -> None:
        self.revision = 0
        self._claimed_at: dict[int, float] = {}

    def claim(self, switch: int, now: float) -> None:
        if switch in self._claimed_at:
            self._claimed_at[switch] = now
        elif len(self._claimed_at) < MAX_SENDERS:
            self._claimed_at[switch] = now
            self.revision += 1

    def roots(self, config: Config) -> tuple[int, ...]:
        """The switches that streams start from, configured ones first."""
        configured = [stream.source for stream in config.streams if stream.source is not None]
        return tuple(dict.fromkeys([*configured, *self._claimed_at]))

    def advance(self, now: float) -> None:
        for switch, claimed_at in list(self._claimed_at.items()):
            if now - claimed_at > SENDER_MEMORY:
                del self._claimed_at[switch]
                self.revision += 1
