"""How well `brp send`, given no rate, finds a bottleneck that the controller does not know of.

    sudo .venv/bin/python -m benchmarks.stream_rate

Goodput is the slowest receiver's. Headers take 5.3% of a link, so 94.7% is the most there is.
"""

import tempfile
from pathlib import Path

import networkx as nx

from brp_ryu.formats.topology import read_topology
from brp_ryu.lab import Lab
from brp_ryu.lab.processes import run
from brp_ryu.wire.stream_frames import chunks_in
from mininet_scripts import file_broadcast as files
from mininet_scripts.file_broadcast import RECEIVERS, ROOT

SECONDS = 6  # of data in each run


def report(label: str, lab: Lab, bottleneck: float) -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = files.random_file(Path(folder, "original"), round(bottleneck * SECONDS / 8))
        delivery = files.broadcast_file(lab, path)
    assert all(delivery.exact.values()), delivery
    sender = delivery.sender
    goodput = min(totals["goodput"] for totals in delivery.receivers.values())
    print(
        f"| {label} | {sender['ceiling']:.4g} | {goodput:.1f} | {goodput / bottleneck:.0%} "
        f"| {sender['repairs'] / chunks_in(sender['size']):.1%} |"
    )


def shape(interface: str, qdisc: str) -> None:
    run("tc", "qdisc", "replace", "dev", interface, "root", *qdisc.split())


def shape_as_tclink(interface: str, mbits: int) -> None:
    """What Mininet's `TCLink(bw=...)` does. Its queue holds 1,000 packets."""
    shape(interface, "handle 5:0 htb default 1")
    limit = f"parent 5:0 classid 5:1 htb rate {mbits}Mbit burst 15k"
    run("tc", "class", "add", "dev", interface, *limit.split())


def main() -> None:
    print("| network | ceiling | goodput, Mbit/s | of the bottleneck | extra datagrams |")
    host_link = "tbf rate 20mbit burst 16k limit 24k"
    with Lab(read_topology(files.TRIPLE).graph) as lab:
        lab.drop(*files.LOSSY_LINK, share=0.02)
        report("2% random loss", lab, lab.installed_rate(ROOT))
        receiver_port = lab.layout.host(RECEIVERS[-1]).plug.interface
        shape(receiver_port, host_link)
        report("2% random loss, and a receiver's link of 20", lab, 20)
        lab.drop(*files.LOSSY_LINK, share=0)
        report("a receiver's link of 20", lab, 20)
        run("tc", "qdisc", "del", "dev", receiver_port, "root")
        with lab.inside(ROOT):
            shape(f"{lab.layout.host(ROOT).name}-eth0", host_link)
        report("the sender's link of 20", lab, 20)
    line = nx.path_graph([ROOT, *RECEIVERS], nx.MultiGraph)
    nx.set_edge_attributes(line, 10, "capacity")
    with Lab(line, config={"links": []}) as lab:
        for cable in lab.layout.cables:
            shape_as_tclink(cable.a.interface, 10)
            shape_as_tclink(cable.b.interface, 10)
        report("a line of `TCLink bw=10`, no config", lab, 10)


if __name__ == "__main__":
    main()
