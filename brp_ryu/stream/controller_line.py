"""Asks the controller, in-band, for a stream's addresses and rate."""

import random
import select
import time
from contextlib import suppress
from ipaddress import IPv4Address

from brp_ryu.errors import BrpError
from brp_ryu.stream.sockets import Interface, group_socket, waiting
from brp_ryu.wire import inband

POLL_SECONDS = 0.2
MAX_NAME_BYTES = 200


class ControllerLine:
    def __init__(self, interface: Interface, name: str, sending: bool) -> None:
        if not name.isprintable() or len(name.encode()) > MAX_NAME_BYTES:
            raise BrpError(f"--stream: a name is at most {MAX_NAME_BYTES} bytes of printable text")
        self._name = name
        self._sender = random.getrandbits(31) + 1 if sending else 0
        self._question = inband.encode(inband.Question(name, sending, self._sender))
        self._ask_at = 0.0
        self.socket = group_socket(interface, IPv4Address(inband.GROUP), inband.PORT)
        self.answer: inband.Answer | None = None  # the latest

    def poll(self, now: float) -> None:
        """Reads the answers that have come, and asks again when it is time. Never waits."""
        for datagram, _ in waiting(self.socket, inband.MAX_BYTES + 1, most=64):
            message = inband.decode(datagram)
            if isinstance(message, inband.Answer) and message.name == self._name:
                self.answer = message
        if now >= self._ask_at:
            self._ask_at = now + POLL_SECONDS
            with suppress(OSError):  # the same as a lost question
                self.socket.sendto(self._question, (inband.GROUP, inband.PORT))

    def wait(self, seconds: float, for_rate: bool = False) -> inband.Answer | None:
        """With `for_rate`, sits out a rate of 0: the controller may still be finding links."""
        deadline = time.monotonic() + seconds
        while True:
            now = time.monotonic()
            self.poll(now)
            answer = self.answer
            if now >= deadline or (answer and (answer.rate or not answer.stream or not for_rate)):
                return answer
            select.select([self.socket], [], [], max(min(self._ask_at, deadline) - now, 0))

    def close(self) -> None:
        if self._sender:
            # So that the other senders get its share at once.
            goodbye = inband.encode(inband.Question(self._name, False, self._sender))
            with suppress(OSError):
                self.socket.sendto(goodbye, (inband.GROUP, inband.PORT))
        self.socket.close()
