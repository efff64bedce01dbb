"""Repair requests against erasure codes: extra datagrams under loss, and coding speed.

    pip install raptorq zfec
    python -m benchmarks.stream_repair

Requests are the real sender and receivers on a simulated network. The codes get the benefit of
hindsight: exactly the parity that the same pattern of loss turns out to need.
"""

import random
import tempfile
import time
from functools import partial
from pathlib import Path

import raptorq
import zfec

from brp_ryu.model.streams import WIRE_OVERHEAD
from brp_ryu.wire.stream_frames import CHUNK_BYTES, MAX_DATAGRAM
from testkit.stream_simulation import Host, Network, independent_loss, outage, shared_loss

RATE, RECEIVERS, CHUNKS = 48, 10, 16384
RAPTORQ_BLOCK, ZFEC_BLOCK = 4096, 128
LOSSES = {
    "none": partial(shared_loss, 0),
    "2% on a shared link": partial(shared_loss, 0.02),
    "2% at each receiver": partial(independent_loss, 0.02),
    "200 ms outage": partial(outage, 1.5, 1.7),
}


def extra_with_requests(loss, data: bytes) -> float:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "original")
        path.write_bytes(data)
        hosts = [Host(Path(folder, str(number))) for number in range(RECEIVERS)]
        sender = Network(loss, rate=RATE).broadcast(path, hosts)
        assert all(host.output.read_bytes() == data for host in hosts)
    return sender.repairs / CHUNKS


def parity_needed(loss, block: int) -> list[float]:
    """For each block, the share of parity after which every receiver holds `block` symbols."""
    now, needs = 0.0, []
    for _ in range(CHUNKS // block):
        held, sent = [0] * RECEIVERS, 0
        while min(held) < block:
            held = [n + (not lost) for n, lost in zip(held, loss(now, RECEIVERS), strict=True)]
            now, sent = now + (MAX_DATAGRAM + WIRE_OVERHEAD) * 8 / (RATE * 1e6), sent + 1
        needs.append(sent / block - 1)
    return needs


def raptorq_seconds(block: bytes) -> tuple[float, float]:
    started = time.process_time()
    encoder = raptorq.Encoder.with_defaults(block, CHUNK_BYTES)
    packets = encoder.get_encoded_packets(RAPTORQ_BLOCK // 25)
    encoded = time.process_time()
    decoder = raptorq.Decoder.with_defaults(len(block), CHUNK_BYTES)
    results = (decoder.decode(packet) for n, packet in enumerate(packets) if n % 50)
    assert next(filter(None, results)) == block
    return encoded - started, time.process_time() - encoded


def zfec_seconds(block: bytes) -> tuple[float, float]:
    chunks = [block[at : at + CHUNK_BYTES] for at in range(0, len(block), CHUNK_BYTES)]
    shape = ZFEC_BLOCK, ZFEC_BLOCK + 3
    encoder, decoder = zfec.Encoder(*shape), zfec.Decoder(*shape)
    started = time.process_time()
    shares = encoder.encode(chunks)
    encoded = time.process_time()
    assert b"".join(decoder.decode(shares[3:], list(range(3, shape[1])))) == block
    return encoded - started, time.process_time() - encoded


def main() -> None:
    data = random.Random(0).randbytes(CHUNKS * CHUNK_BYTES)
    print(f"Extra datagrams, {RECEIVERS} receivers, {len(data) / 1e6:.0f} MB at {RATE} Mbit/s")
    print("| loss | requests | fixed RaptorQ | fixed Reed-Solomon | RaptorQ on request |")
    for name, loss in LOSSES.items():
        needs = parity_needed(loss(), RAPTORQ_BLOCK)
        shares = (
            extra_with_requests(loss(), data),
            max(needs),
            max(parity_needed(loss(), ZFEC_BLOCK)),
            sum(needs) / len(needs),
        )
        print(f"| {name} | {' | '.join(f'{share:.1%}' for share in shares)} |")
    for name, code, chunks in (
        ("raptorq", raptorq_seconds, RAPTORQ_BLOCK),
        ("zfec", zfec_seconds, ZFEC_BLOCK),
    ):
        size = chunks * CHUNK_BYTES
        times = [code(data[at : at + size]) for at in range(0, len(data), size)]
        encode, decode = (len(data) * 8e-6 / sum(side) for side in zip(*times, strict=True))
        print(f"{name} alone at 2% loss: encodes {encode:.0f}, decodes {decode:.0f} Mbit/s")


if __name__ == "__main__":
    main()
