import random

from brp_ryu.wire.chunk_runs import Run, decode_batch, encode_run
from brp_ryu.wire.stream_frames import CHUNK_BYTES, MAX_DATAGRAM, WHOLE, Chunk, decode, encode


def one_by_one(frames):
    for frame in frames:
        if isinstance(frame, Run):
            for n, payload in enumerate(frame.payloads):
                yield Chunk(
                    frame.session, frame.sequence + n, frame.number + n, frame.edges, payload
                )
        else:
            yield frame


def test_a_run_is_version_1_chunks_of_equal_length():
    run = Run(7, 126, 2**32 - 1, WHOLE, [bytes([n]) * CHUNK_BYTES for n in range(4)])
    datagrams = encode_run(run)
    assert set(map(len, datagrams)) == {MAX_DATAGRAM}
    assert list(map(decode, datagrams)) == list(one_by_one([run]))
    assert list(decode_batch(b"".join(datagrams), MAX_DATAGRAM)) == [run]


def test_narrow_integers_are_gathered_into_runs_too():
    datagrams = [encode(Chunk(7, 5 + n, n, WHOLE, bytes(100))) for n in range(3)]
    batch = decode_batch(b"".join(datagrams), len(datagrams[0]))
    assert list(batch) == [Run(7, 5, 0, WHOLE, [bytes(100)] * 3)]


def test_a_damaged_batch_means_what_its_datagrams_mean():
    dice = random.Random(0)
    for _ in range(2000):
        payloads = [dice.randbytes(20) for _ in range(5)]
        batch = bytearray(b"".join(encode_run(Run(7, 9, 3, WHOLE, payloads))))
        for _ in range(dice.randrange(3)):
            batch[dice.randrange(len(batch))] = dice.randrange(256)
        batch, size = bytes(batch[: dice.choice([270, 250, 1])]), dice.choice([54, 54, 54, 30, 60])
        singly = [decode(batch[at : at + size]) for at in range(0, len(batch), size)]
        assert list(one_by_one(decode_batch(batch, size))) == singly
