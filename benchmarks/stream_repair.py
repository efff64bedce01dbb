"""Extra datagrams under loss: the real sender and receivers on a simulated network.

    python -m benchmarks.stream_repair

The peers are the same tools without parity, and an ideal code that has the benefit of hindsight:
exactly the parity that the same pattern of loss turns out to need.
"""

import random
import tempfile
from functools import partial
from pathlib import Path

from brp_ryu.model.streams import WIRE_OVERHEAD
from brp_ryu.wire.stream_frames import BLOCK_CHUNKS, CHUNK_BYTES, MAX_DATAGRAM
from testkit.stream_simulation import (
    Host,
    Network,
    as_version_1,
    independent_loss,
    outage,
    shared_loss,
)

RATE, RECEIVERS, CHUNKS = 48, 10, 16384
LOSSES = {
    "none": partial(shared_loss, 0),
    "2% on a shared link": partial(shared_loss, 0.02),
    "2% at each receiver": partial(independent_loss, 0.02),
    "200 ms outage": partial(outage, 1.5, 1.7),
}


def extra_datagrams(network: Network, data: bytes) -> float:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "original")
        path.write_bytes(data)
        hosts = [Host(Path(folder, str(number))) for number in range(RECEIVERS)]
        sender = network.broadcast(path, hosts)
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


def main() -> None:
    data = random.Random(0).randbytes(CHUNKS * CHUNK_BYTES)
    print(f"Extra datagrams, {RECEIVERS} receivers, {len(data) / 1e6:.0f} MB at {RATE} Mbit/s")
    print("| loss | brp | without parity | ideal code, on request | ideal code, fixed |")
    for name, loss in LOSSES.items():
        needs = parity_needed(loss(), BLOCK_CHUNKS)
        shares = (
            extra_datagrams(Network(loss(), rate=RATE), data),
            extra_datagrams(Network(loss(), rate=RATE, tamper_report=as_version_1), data),
            sum(needs) / len(needs),
            max(needs),
        )
        print(f"| {name} | {' | '.join(f'{share:.1%}' for share in shares)} |")


if __name__ == "__main__":
    main()
