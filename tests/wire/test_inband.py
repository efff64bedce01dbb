import random
from dataclasses import replace

import msgpack
import pytest

from brp_ryu.model.streams import DEFAULT_STREAM
from brp_ryu.wire.inband import MAX_BYTES, Answer, Question, decode, encode

MESSAGES = [Question("", True), Answer("tv", None), Answer("", DEFAULT_STREAM, 47.5)]
STREAM_FIELDS = ["brp", 1, "stream", "", "tv", "239.1.1.1", "239.1.16.0/20", 5004, 48.0]


@pytest.mark.parametrize("message", MESSAGES)
def test_only_a_whole_message_comes_back(message):
    datagram = encode(message)
    assert decode(datagram) == message
    assert not any(decode(datagram[:length]) for length in range(len(datagram)))


def test_version_1_bytes_do_not_change():
    assert encode(Question("tv", True)) == b"\x95\xa3brp\x01\xa3ask\xa2tv\xc3"


def test_later_fields_are_passed_over():
    assert decode(msgpack.packb([*STREAM_FIELDS, "more"])).rate == 48


@pytest.mark.parametrize(
    ("place", "value"),
    [
        (1, 2),
        (2, "other"),
        (5, "127.0.0.1"),
        (5, "nonsense"),
        (6, "127.0.0.0/20"),
        (6, "239.1.16.1/20"),
        (7, 0),
        (7, 65536),
        (8, -1.0),
        (8, float("nan")),
        (8, float("inf")),
    ],
)
def test_an_unusable_answer_is_no_answer(place, value):
    fields = [*STREAM_FIELDS[:place], value, *STREAM_FIELDS[place + 1 :]]
    assert decode(msgpack.packb(fields)) is None


def test_an_oversized_message_is_ignored():
    assert decode(encode(replace(MESSAGES[0], name="n" * MAX_BYTES))) is None


def test_fuzz():
    dice, survivors = random.Random(0), 0
    for _ in range(10_000):
        datagram = bytearray(encode(dice.choice(MESSAGES)))
        place = dice.randrange(len(datagram))
        datagram[place : place + dice.randint(0, 2)] = dice.randbytes(dice.randint(0, 2))
        if message := decode(bytes(datagram)):
            survivors += 1
            assert decode(encode(message)) == message
    assert survivors
