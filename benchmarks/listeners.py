"""Streams planned for their listeners: the rate, joins and leaves, and two senders at once.

sudo .venv/bin/python -m benchmarks.listeners [rate] [joins] [sharing]
"""

import socket
import sys
import tempfile
import time
from pathlib import Path

import networkx as nx

from benchmarks.healing import ROOT, STREAM, report
from benchmarks.live import stream_from
from benchmarks.networks import torus
from brp_ryu.lab import Lab, wait_until
from brp_ryu.lab.meter import Meter, measure
from brp_ryu.model.streams import DEFAULT_STREAM
from testkit.networks import equal_links, shipped
from testkit.two_files import TWO_STREAMS, TwoFiles

BOUND = 48


def rate() -> None:
    with Lab(shipped("leaf-spine"), config=stream_from(1)) as lab:
        for mode in ("acyclic", "duplex"):
            lab.set_mode(mode)
            results = measure(lab, "leaf1", 0.96 * BOUND, 8, receivers=["leaf2", "leaf3"]).values()
            slowest, loss = min(r.rate for r in results), max(r.loss for r in results)
            print(
                f"leaf-spine, {mode}: {slowest:.1f} Mbit/s, {slowest / BOUND:.1%} of {BOUND}, "
                f"lost {loss:.2%}; a broadcast could have {lab.installed_rate('leaf1'):.0f}",
                flush=True,
            )


def joins() -> None:
    joined, left = [], []
    with Lab(torus(4, 5), "duplex", config=stream_from(ROOT)) as lab:
        with Meter(lab, ROOT, receivers=[2, 13], **STREAM) as meter:
            for host in (8, 14, 19, 5, 11):
                meter.flow(0.3)
                with lab.inside(host):
                    member = socket.socket(type=socket.SOCK_DGRAM)
                with member:
                    member.bind((str(DEFAULT_STREAM.group), DEFAULT_STREAM.port))
                    started = time.monotonic()
                    request = DEFAULT_STREAM.group.packed + bytes(4)
                    member.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, request)
                    joined.append(_until_unbroken(member) - started)
                left.append(_until_quiet(lab, host))
        note = f"; a join took {max(joined) * 1000:.0f} ms and a leave {max(left):.1f} s at worst"
        report("the others, over 5 joins and leaves", meter.results.values(), note)


def _until_unbroken(member: socket.socket) -> float:
    """When the first of 256 packets in a row came, which is one from every lane."""
    member.settimeout(5)
    arrivals = {int.from_bytes(member.recv(4), "big"): time.monotonic() for _ in range(1000)}
    return next(at for n, at in arrivals.items() if all(n + k in arrivals for k in range(256)))


def _until_quiet(lab: Lab, host: int) -> float:
    started, plug = time.monotonic(), lab.layout.host(host).plug
    while True:
        before, at = lab.sent(plug).packets, time.monotonic()
        time.sleep(0.05)
        if lab.sent(plug).packets - before < 5:
            return at - started


def sharing() -> None:
    ring = equal_links(nx.cycle_graph(4))
    with tempfile.TemporaryDirectory() as folder, Lab(ring, "duplex", config=TWO_STREAMS) as lab:
        files = TwoFiles(lab, Path(folder), megabytes=(20, 45))
        wait_until(lambda: len(files.told_rates()) == 2, 30)
        lab.wait_converged()
        time.sleep(1)
        shares, before, started = files.told_rates(), files.received(), time.monotonic()
        time.sleep(4)
        seconds = time.monotonic() - started
        goodputs = [(b - a) * 8e-6 / seconds for a, b in zip(before, files.received(), strict=True)]
        files.senders[0].wait(60)
        ended = time.monotonic()
        while _sending_rate(lab, files.sources[1]) < 0.85 * 40 and time.monotonic() - ended < 10:
            pass
        sped_up = time.monotonic() - ended
        loss = max(totals["loss"] for totals in files.finish())
    for share, goodput in zip(shares, goodputs, strict=True):
        print(f"told {share:.1f} Mbit/s: goodput {goodput:.1f}, {goodput / share:.0%} of that")
    print(f"loss {loss:.2%} at worst; the other sender reached 85% of 40 after {sped_up:.2f} s")


def _sending_rate(lab: Lab, host: int) -> float:
    before, started = lab.sent(host).bytes, time.monotonic()
    time.sleep(0.1)
    return (lab.sent(host).bytes - before) * 8e-6 / (time.monotonic() - started)


if __name__ == "__main__":
    for part in sys.argv[1:] or ("rate", "joins", "sharing"):
        {"rate": rate, "joins": joins, "sharing": sharing}[part]()
