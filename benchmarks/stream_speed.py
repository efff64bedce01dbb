"""Top speed and CPU of `brp send` and `brp recv` beside udpcast and uftp, on one veth pair.

    apt-get install udpcast uftp
    sudo .venv/bin/python -m benchmarks.stream_speed [--megabytes 1000] [--runs 3] [--no-gro]

Segmentation is forced, so the pair carries 1,500-byte packets, and the receiving end joins them
again as a network card's driver does. Each end has one core, and the files are in memory. Every
tool is timed from outside in the same way, and the median run of its best setting counts.
"""

import argparse
import os
import statistics
import tempfile
from pathlib import Path

from benchmarks.stream_peers import GROUP, Result, measure, udpcast, uftp
from mininet_scripts.file_broadcast import BRP, random_file
from testkit.stream_lan import Lan

SENDER, RECEIVER = 0, 1


def brp(network, root, path: Path, rate: float | None, copies: dict) -> dict:
    shared = ["--group", GROUP, "--quiet"]
    pace = ["--rate", rate] if rate else []
    receivers = {host: [*BRP, "recv", *shared, "-o", copy] for host, copy in copies.items()}
    return {**receivers, root: [*BRP, "send", *shared, *pace, "--receivers", len(copies), path]}


# None: as fast as the tool goes by itself.
SETTINGS = ((brp, None), (udpcast, None), (uftp, None), (uftp, 1500))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--megabytes", type=int, default=1000)
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--no-gro", action="store_true", help="the receiver joins no packets")
    args = parser.parse_args()
    cores = sorted(os.sched_getaffinity(0))
    results: dict[tuple, list[Result]] = {setting: [] for setting in SETTINGS}
    with tempfile.TemporaryDirectory(dir="/dev/shm") as folder, Lan(2, bridged=False) as lan:
        path = random_file(Path(folder, "original"), args.megabytes)
        lan.run(SENDER, "ethtool -K eth0 tx-udp-segmentation off tso off")
        lan.run(RECEIVER, f"ethtool -K eth0 gro {'off' if args.no_gro else 'on'}")
        for _ in range(args.runs):  # in turns, so that a busy moment hits all alike
            for (tool, rate), runs in results.items():
                pinned = lambda host: ["taskset", "-c", cores[host]]  # noqa: E731
                runs.append(measure(tool, lan, SENDER, [RECEIVER], path, rate, pinned))
    print("| tool | rate asked | goodput, Mbit/s | runs | CPU s per GB | beyond the file's bytes |")
    best: dict[str, Result] = {}
    for (tool, rate), runs in results.items():
        median = Result(*map(statistics.median, zip(*runs, strict=True)))
        print(
            f"| {tool.__name__} | {rate or 'none'} | {median.goodput:.0f} "
            f"| {', '.join(f'{run.goodput:.0f}' for run in runs)} "
            f"| {median.cpu_seconds * 1000 / args.megabytes:.1f} | {median.extra:.1%} |"
        )
        best[tool.__name__] = max(median, best.get(tool.__name__, median))
    ours, fastest_peer = best["brp"], max(best["udpcast"], best["uftp"])
    print(f"goodput ÷ the better peer's: {ours.goodput / fastest_peer.goodput:.2f} (target 1.5)")
    print(f"CPU ÷ udpcast's: {ours.cpu_seconds / best['udpcast'].cpu_seconds:.2f} (target 1)")


if __name__ == "__main__":
    main()
