"""The question a host asks about a stream, and the controller's answer. Wire format version 1.

Both are UDP datagrams to GROUP:PORT holding one msgpack array. Switches hand the question to the
controller and never forward that address, so no host can answer in its place. The answer leaves by
the asker's port only, from 0.0.0.0, which every host accepts for a link-local group.
"""

import math
from dataclasses import dataclass
from ipaddress import IPv4Address, IPv4Network
from typing import Any

import msgpack

from brp_ryu.model.streams import Stream

GROUP = "224.0.0.254"  # RFC 4727's link-local address for experiments
PORT = 6654
VERSION = 1
MAX_BYTES = 512


@dataclass(frozen=True)
class Question:
    name: str  # "" asks for the default stream
    sending: bool  # a sender's switch is planned and healed first
    sender: int = 0  # tells senders on one port apart; with `sending` False, this one has finished


@dataclass(frozen=True)
class Answer:
    name: str  # as asked
    stream: Stream | None  # None: the controller knows no such stream
    # Mbit/s from the asker's switch, counting WIRE_OVERHEAD. 0: nothing limits it.
    rate: float = 0.0
    exact: bool = False  # only the last byte of a sprayed address matters


def encode(message: Question | Answer) -> bytes:
    fields: list[object]
    if isinstance(message, Question):
        fields = ["ask", message.name, message.sending]
        if message.sender:
            fields.append(message.sender)
    elif (stream := message.stream) is None:
        fields = ["unknown", message.name]
    else:
        addresses = [str(stream.group), str(stream.spray), stream.port]
        fields = ["stream", message.name, stream.name, *addresses, float(message.rate)]
        if message.exact:
            fields.append(True)
    return bytes(msgpack.packb(["brp", VERSION, *fields]))


def decode(datagram: bytes) -> Question | Answer | None:
    """None for anything that is not a whole version 1 message. Extra trailing fields are fine."""
    if len(datagram) > MAX_BYTES:
        return None
    try:
        fields = msgpack.unpackb(datagram)
        if isinstance(fields, list) and fields[:2] == ["brp", VERSION]:
            return _from_fields(fields[2:])
    except (ValueError, TypeError, msgpack.UnpackException):
        pass
    return None


def _from_fields(fields: list[Any]) -> Question | Answer | None:
    match fields:
        case ["ask", str(name), bool(sending), *more]:
            return Question(name, sending, more[0] if more and type(more[0]) is int else 0)
        case ["unknown", str(name), *_]:
            return Answer(name, None)
        case [
            "stream",
            str(asked),
            str(name),
            str(group),
            str(spray),
            int(port),
            float(rate),
            *more,
        ]:
            stream = Stream(name, IPv4Address(group), IPv4Network(spray), port)
            multicast = stream.group.is_multicast and stream.spray.is_multicast
            if multicast and 0 < port < 65536 and 0 <= rate < math.inf:
                return Answer(asked, stream, rate, bool(more) and more[0] is True)
    return None
