import random

import msgpack
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from brp_ryu.wire import stream_frames
from brp_ryu.wire.stream_frames import (
    Chunk,
    Content,
    Feedback,
    Ignored,
    Offer,
    Parity,
    Probe,
    Receipt,
    Refusal,
    Report,
    Status,
    decode,
    encode,
)

BIG, SESSION = 2**62 - 1, 2**32 - 1
LONGEST = [
    Chunk(SESSION, BIG, BIG, stream_frames.WHOLE, bytes(stream_frames.CHUNK_BYTES)),
    Status(
        SESSION, BIG, 3, 2**33, BIG, BIG, True, b"n" * 255, stream_frames.MAX_FILE_BYTES, bytes(32)
    ),
    Report(
        SESSION, BIG, 2, BIG, 10**6, 10**6, True, ((BIG, BIG),) * stream_frames.MAX_GAPS, b"r" * 200
    ),
    Receipt(SESSION),
    Parity(SESSION, BIG, 2**32 - 1, 255, bytes(1440)),
    Probe(SESSION, BIG, 1500, bytes(1400)),
    Refusal(SESSION, 1),
]
OFFER = Offer(Content.FILE, True, stream_frames.CHUNK_BYTES, 10, BIG, 0o100644, BIG)
FEEDBACK = Feedback(BIG, BIG, BIG, BIG, BIG, BIG, True, 1500, True)
EXTENDED = [
    LONGEST[1]._replace(offer=OFFER),
    LONGEST[2]._replace(gaps=((BIG, BIG),) * 40, feedback=FEEDBACK),
]
VALUES = st.recursive(
    st.none()
    | st.booleans()
    | st.integers(-(2**63), 2**64 - 1)
    | st.floats()
    | st.text(max_size=4)
    | st.binary(max_size=40),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=2), inner),
    max_leaves=5,
)


@pytest.mark.parametrize("frame", LONGEST + EXTENDED, ids=lambda frame: type(frame).__name__)
class TestLongestFrames:
    def test_fit_the_mtu_and_come_back_equal(self, frame):
        assert len(encode(frame)) <= 1500 - 20 - 8
        assert decode(encode(frame)) == frame

    def test_are_ignored_when_cut_anywhere(self, frame):
        datagram = encode(frame)
        assert all(isinstance(decode(datagram[:n]), Ignored) for n in range(len(datagram)))


def test_version_1_bytes_do_not_change():
    assert encode(Chunk(7, 8, 9, 3, b"hi")) == b"\x98\xa3brp\x01\x00\x07\x08\x09\x03\xc4\x02hi"


@pytest.mark.parametrize("extra", [1, 20])
def test_later_fields_are_passed_over(extra):
    datagram = msgpack.packb(["brp", 1, 0, 7, 8, 9, 3, b"hi", *[0] * extra])
    assert decode(datagram) == Chunk(7, 8, 9, 3, b"hi")


@pytest.mark.parametrize(
    ("datagram", "why"),
    [
        (b"", Ignored.FOREIGN),
        (b"\x47" + bytes(187), Ignored.FOREIGN),
        (bytes(1473), Ignored.OVERSIZED),
        (msgpack.packb(["brp", 3, "anything"]), Ignored.OTHER_VERSION),
        (msgpack.packb(["brp", 1, 99]), Ignored.MALFORMED),
        (msgpack.packb({"brp": 1}), Ignored.MALFORMED),
        (encode(Receipt(1)) + b"\0", Ignored.MALFORMED),
        (encode(Chunk(1, 1, -1, 3, b"")), Ignored.MALFORMED),
        (encode(LONGEST[1]._replace(size=stream_frames.MAX_FILE_BYTES + 1)), Ignored.MALFORMED),
        (encode(LONGEST[1]._replace(size=1, chunks=2)), Ignored.MALFORMED),
        (b"\x93\xa3brp\x01\xdd\xff\xff\xff\xff", Ignored.MALFORMED),  # claims 4 billion items
        (b"\x93\xa3brp\x01" + b"\x91" * 1400 + b"\0", Ignored.MALFORMED),
    ],
    ids=lambda value: value.value if isinstance(value, Ignored) else "",
)
def test_says_why_it_ignores(datagram, why):
    assert decode(datagram) is why


def assert_ignored_or_whole(datagram):
    frame = decode(datagram)
    assert isinstance(frame, Ignored) or decode(encode(frame)) == frame
    return frame


def test_fuzz_bytes():
    dice, kinds = random.Random(0), set()
    seeds = [encode(frame) for frame in LONGEST + EXTENDED] + [encode(Chunk(1, 2, 3, 3, b"x"))]
    for _ in range(30_000):
        datagram = bytearray(dice.choice(seeds))
        for _ in range(dice.randint(1, 4)):
            place = dice.randrange(min(len(datagram), 70) + 1)
            datagram[place : place + dice.randint(0, 2)] = dice.randbytes(dice.randint(0, 2))
        kinds.add(type(assert_ignored_or_whole(bytes(datagram))))
    assert kinds == {Chunk, Status, Report, Receipt, Parity, Probe, Refusal, Ignored}


@settings(derandomize=True, max_examples=150, deadline=None)
@given(st.sampled_from(LONGEST), st.data(), VALUES)
def test_fuzz_fields(frame, data, value):
    name = data.draw(st.sampled_from([n for n in frame._fields if n not in ("offer", "feedback")]))
    result = assert_ignored_or_whole(encode(frame._replace(**{name: value})))
    if not isinstance(result, Ignored):
        optional = (type(None),) if name in ("name", "sha256") else ()
        assert type(getattr(result, name)) in (type(getattr(frame, name)), *optional)


@settings(derandomize=True, max_examples=100, deadline=None)
@given(st.sampled_from(EXTENDED), st.data(), VALUES)
def test_fuzz_added_fields(frame, data, value):
    *fields, addition = frame
    name = data.draw(st.sampled_from(addition._fields))
    result = assert_ignored_or_whole(
        encode(type(frame)(*fields, addition._replace(**{name: value})))
    )
    if not isinstance(result, Ignored):
        assert isinstance(getattr(addition, name), type(getattr(result[-1], name)))


@pytest.mark.parametrize(
    ("change", "version"),
    [
        ({}, 1),
        ({"content": Content.ARCHIVE}, 1),
        ({"content": Content.PIPE}, 2),
        ({"chunk_bytes": 1334}, 2),
    ],
)
def test_a_status_that_version_1_would_misread_is_labelled_2(change, version):
    status = EXTENDED[0]._replace(offer=OFFER._replace(**change))
    assert msgpack.unpackb(encode(status))[1] == version


@pytest.mark.parametrize("mtu", [576, 1280, 1400, 1450, 1499, 1500])
def test_chunks_and_their_parity_fit_the_mtu(mtu):
    size = stream_frames.chunk_bytes_for(mtu)
    chunk = LONGEST[0]._replace(payload=bytes(size))
    parity = LONGEST[4]._replace(payload=bytes(size + -size % 8))
    assert mtu - 8 < max(len(encode(chunk)), len(encode(parity))) + 28 <= mtu
