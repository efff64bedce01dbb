"""File goodput on all trees, against udpcast, uftp and `brp send` itself on one widest tree.

    apt-get install udpcast uftp
    sudo .venv/bin/python -m benchmarks.stream_goodput [MEGABYTES]

Goodput is the slowest receiver's, from its first data to its last, so nobody pays for a handshake.
Each peer sends datagrams that fill the MTU, and the best of several rates counts.
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

from brp_ryu.formats.topology import read_topology
from brp_ryu.lab import Lab, wait_until
from mininet_scripts.file_broadcast import (
    RECEIVERS,
    ROOT,
    TRIPLE,
    broadcast_file,
    is_copy,
    random_file,
)

SHARES_OF_TREE = (0.9, 0.95, 0.97, 1.0)
SILENT = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
GROUP = "239.66.201.1"
HANDSHAKE_BYTES = 10_000


def udpcast(lab: Lab, path: Path, rate: float, copies: dict[str, Path]) -> list[subprocess.Popen]:
    def start(host: str, words: str, file: Path) -> subprocess.Popen:
        common = f"--nokbd --interface {lab.address(host)} --mcast-rdv-address {GROUP} --file"
        return lab.popen(host, [*f"{words} {common}".split(), str(file)], **SILENT)

    send = (
        f"udp-sender --full-duplex --max-bitrate {rate * 1e6:.0f} --min-receivers {len(copies)} "
        "--rexmit-hello-interval 100 --slice-size 1024 --min-slice-size 1024"
    )
    receivers = [start(host, "udp-receiver --nosync", copy) for host, copy in copies.items()]
    return [start(ROOT, send, path), *receivers]


def uftp(lab: Lab, path: Path, rate: float, copies: dict[str, Path]) -> list[subprocess.Popen]:
    def start(host: str, words: str, last: Path) -> subprocess.Popen:
        tool, *options = words.split()
        return lab.popen(
            host, [tool, "-I", lab.address(host), "-M", GROUP, *options, str(last)], **SILENT
        )

    receivers = [start(host, "uftpd -d -c 10240 -D", copy.parent) for host, copy in copies.items()]
    send = f"uftp -Y none -C none -R {rate * 1e3:.0f} -b 1440 -r 0.05:0.01:0.1"
    return [start(ROOT, send, path), *receivers]


def bytes_sent(lab: Lab) -> int:
    interfaces = Path(f"/proc/{lab.pid(ROOT)}/net/dev").read_text().splitlines()[2:]
    return sum(int(line.split(":")[1].split()[8]) for line in interfaces)


def transfer_seconds(lab: Lab, copies: list[Path], sender: subprocess.Popen) -> float:
    """From the first data on the wire, since the peers buffer their writes, to the last write.

    The files are watched as they grow, because uftp ends by setting their times back.
    """
    before, started = bytes_sent(lab), time.time()
    first = last = 0.0
    while sender.poll() is None:
        assert time.time() < started + 120, f"{sender.args} is stuck"
        time.sleep(0.005)
        if not first and bytes_sent(lab) > before + HANDSHAKE_BYTES:
            first = time.time()
        last = max([last, *(copy.stat().st_mtime for copy in copies if copy.exists())])
    return last - first


def peer_goodput(peer, lab: Lab, path: Path, rate: float) -> float:
    with tempfile.TemporaryDirectory() as folder:
        copies = {host: Path(folder, host, path.name) for host in RECEIVERS}
        for copy in copies.values():
            copy.parent.mkdir()
        sender, *receivers = peer(lab, path, rate, copies)
        seconds = transfer_seconds(lab, list(copies.values()), sender)
        wait_until(lambda: all(is_copy(copy, path) for copy in copies.values()), 10, "exact copies")
        for receiver in receivers:
            receiver.terminate()
            receiver.wait()
    return path.stat().st_size * 8e-6 / seconds


def own_goodput(lab: Lab, path: Path, label: str) -> float:
    delivery = broadcast_file(lab, path)
    assert all(delivery.exact.values()), delivery
    goodput = min(totals["goodput"] for totals in delivery.receivers.values())
    print(
        f"brp, {label}: {goodput:.2f} Mbit/s, "
        f"{goodput / lab.installed_rate(ROOT):.1%} of installed; "
        f"{path.stat().st_size * 8e-6 / delivery.seconds:.2f} with start-up and exit"
    )
    return goodput


def main() -> None:
    megabytes = int(sys.argv[1]) if sys.argv[1:] else 20
    with tempfile.TemporaryDirectory() as folder, Lab(read_topology(TRIPLE).graph) as lab:
        path = random_file(Path(folder, "original"), megabytes)
        ours = own_goodput(lab, path, "all trees")
        lab.set_mode("tree")
        lab.wait_converged()
        own_goodput(lab, path, "one tree")
        best = 0.0
        for peer in (udpcast, uftp):
            for share in SHARES_OF_TREE:
                goodput = peer_goodput(peer, lab, path, share * lab.installed_rate(ROOT))
                best = max(best, goodput)
                print(f"{peer.__name__}, one tree, paced at {share:.0%}: {goodput:.2f} Mbit/s")
    print(f"brp on all trees ÷ the best peer: {ours / best:.2f}")


if __name__ == "__main__":
    main()
