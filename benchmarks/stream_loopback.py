"""Speed and memory of `brp send` and `brp recv` on loopback, each pinned to one core.

    python -m benchmarks.stream_loopback [MEGABYTES ...]

Needs two cores and Debian's `time`. The peer is a bare Python loop that moves the same file in
datagrams of the same size, with no frames, order, checksum or repair.
"""

import filecmp
import json
import os
import resource
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

from brp_ryu.stream.sockets import unicast_socket
from brp_ryu.wire.stream_frames import CHUNK_BYTES
from mininet_scripts.file_broadcast import BRP, random_file

RATES = (600, 1000)
TARGET = 500


def start(core: int, usage: Path, *words: str, **options) -> subprocess.Popen:
    # A child's peak memory starts at its parent's, so the parent is the tiny `time`.
    measured = ["taskset", "-c", str(core), "/usr/bin/time", "-f", "%U %S %M", "-o", str(usage)]
    local = ["--interface", "lo", "--group", "239.66.200.2", "--json", "--quiet"]
    return subprocess.Popen([*measured, *BRP, *words, *local], stdout=subprocess.PIPE, **options)


def transfer(path: Path, rate: int) -> tuple[dict, list[tuple[float, float]]]:
    """The receiver's totals, then each end's CPU seconds and peak megabytes."""
    copy, usages = path.with_name("copy"), [path.with_name("sender"), path.with_name("receiver")]
    cores = sorted(os.sched_getaffinity(0))
    with (
        start(cores[0], usages[0], "send", str(path), f"--rate={rate}", "--receivers=1") as sender,
        start(cores[1], usages[1], "recv", "-o", str(copy), "--timeout=20") as receiver,
    ):
        totals = json.load(receiver.stdout)
        sender.communicate()
    assert totals["complete"] and filecmp.cmp(path, copy, shallow=False), totals
    copy.unlink()
    rows = [[float(word) for word in usage.read_text().split()] for usage in usages]
    return totals, [(user + system, kibibytes * 1024e-6) for user, system, kibibytes in rows]


def bare_cpu_seconds(path: Path) -> float:
    before = resource.getrusage(resource.RUSAGE_SELF)
    with (
        unicast_socket(("127.0.0.1", 0)) as receiver,
        socket.socket(type=socket.SOCK_DGRAM) as sender,
        path.open("rb") as original,
        tempfile.TemporaryFile(dir=path.parent) as copy,
    ):
        address = receiver.getsockname()
        while data := original.read(CHUNK_BYTES):
            sender.sendto(data, address)
            copy.write(receiver.recv(CHUNK_BYTES))
    after = resource.getrusage(resource.RUSAGE_SELF)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def main() -> None:
    print("| file | --rate | goodput | loss | CPU s, send + recv | ÷ bare loop | peak MB |")
    goodputs, peaks = [], []
    for megabytes in [int(word) for word in sys.argv[1:]] or (100, 1000):
        with tempfile.TemporaryDirectory() as folder:
            path = random_file(Path(folder, "original"), megabytes)
            bare = bare_cpu_seconds(path)
            for rate in RATES:
                totals, ((send_cpu, send_peak), (recv_cpu, recv_peak)) = transfer(path, rate)
                goodputs.append(totals["goodput"])
                peaks.append(send_peak + recv_peak)
                print(
                    f"| {megabytes} MB | {rate} | {totals['goodput']:.0f} | {totals['loss']:.1%} "
                    f"| {send_cpu:.1f} + {recv_cpu:.1f} | {(send_cpu + recv_cpu) / bare:.1f} "
                    f"| {send_peak:.1f} + {recv_peak:.1f} |"
                )
    print(f"lowest goodput ÷ {TARGET} Mbit/s: {min(goodputs) / TARGET:.2f}")
    print(f"most memory ÷ least: {max(peaks) / min(peaks):.2f}")


if __name__ == "__main__":
    main()
