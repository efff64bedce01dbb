"""File goodput on all trees, against udpcast, uftp and `brp send` itself on one widest tree.

    apt-get install udpcast uftp
    sudo .venv/bin/python -m benchmarks.stream_goodput [--megabytes 20] [--no-udpcast]

Goodput is the slowest receiver's, from its first data to its last, so nobody pays for a handshake.
Each peer sends datagrams that fill the MTU, and the best of several rates counts.
"""

import argparse
import tempfile
from functools import partial
from pathlib import Path

from benchmarks.stream_peers import measure, udpcast, uftp
from brp_ryu.formats.topology import read_topology
from brp_ryu.lab import Lab, wait_until
from brp_ryu.model.streams import DEFAULT_STREAM
from mininet_scripts.file_broadcast import BRP, RECEIVERS, ROOT, TRIPLE, broadcast_file, random_file

SHARES_OF_RATE = (0.8, 0.85, 0.88, 0.9, 0.95, 0.97)


def own_goodput(lab: Lab, path: Path, label: str, settle: bool = True) -> float:
    delivery = broadcast_file(lab, path, settle=settle)
    assert all(delivery.exact.values()), delivery
    goodput = min(totals["goodput"] for totals in delivery.receivers.values())
    print(
        f"brp, {label}: {goodput:.2f} Mbit/s, "
        f"{goodput / lab.installed_rate(ROOT):.1%} of installed; "
        f"{path.stat().st_size * 8e-6 / delivery.seconds:.2f} with start-up and exit"
    )
    return goodput


def peer_goodput(tool, lab: Lab, path: Path, label: str, root_prefix: tuple = ()) -> float:
    def prefix(host) -> list:
        return list(root_prefix) if host == ROOT else []

    goodputs = []
    for share in SHARES_OF_RATE:
        rate = share * lab.installed_rate(ROOT)
        goodputs.append(measure(tool, lab, ROOT, RECEIVERS, path, rate, prefix).goodput)
        print(f"{label}, paced at {share:.0%}: {goodputs[-1]:.2f} Mbit/s")
    return max(goodputs)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--megabytes", type=int, default=20)
    parser.add_argument("--no-udpcast", action="store_true", help="leave out the slowest peer")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, Lab(read_topology(TRIPLE).graph) as lab:
        path = random_file(Path(folder, "original"), args.megabytes)
        own_goodput(lab, path, "all trees, all started at once", settle=False)
        wait_until(lambda: not lab.status()["streams"][0]["listeners"])
        ours = own_goodput(lab, path, "all trees")
        to_stream = partial(uftp, group=str(DEFAULT_STREAM.group))
        spray = (*BRP, "spray", "--")
        sprayed = peer_goodput(to_stream, lab, path, "uftp under brp spray", spray)
        lab.set_mode("tree")
        lab.wait_converged()
        own_goodput(lab, path, "one tree")
        best = plain = peer_goodput(uftp, lab, path, "uftp, one tree")
        if not args.no_udpcast:
            best = max(best, peer_goodput(udpcast, lab, path, "udpcast, one tree"))
    print(f"brp on all trees ÷ the best peer: {ours / best:.2f}")
    print(f"uftp sprayed ÷ uftp on one tree: {sprayed / plain:.2f} (target 2.4)")


if __name__ == "__main__":
    main()
