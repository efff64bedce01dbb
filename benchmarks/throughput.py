"""Rate at the slowest host, against one widest spanning tree on the same network.

sudo .venv/bin/python -m benchmarks.throughput
"""

from collections import Counter

import brp_ryu
from benchmarks.live import stream_from
from brp_ryu.cli.terminal import table
from brp_ryu.lab import Lab
from brp_ryu.lab.meter import measure
from testkit.networks import shipped

SECONDS = 8
LOAD = 0.96
CASES = [
    ("triple", "acyclic", True),
    ("triple", "acyclic", False),
    ("outerplanar", "acyclic", True),
    ("ring", "duplex", True),
    ("torus", "duplex", True),
    ("torus", "duplex", False),
]


def run(name: str, mode: str, exact: bool) -> list[str]:
    graph = shipped(name)
    best = brp_ryu.plan(graph, mode=mode)
    lab = Lab(graph, mode)
    lab.config.update(stream_from(lab.layout.ids[best.root], exact))
    with lab:
        plan = lab.plan(best.root)
        shares: Counter[tuple[str, str]] = Counter()
        for tree in plan["trees"]:
            shares.update(
                {(arc["link"], arc["from"]): tree["planned_share"] for arc in tree["arcs"]}
            )
        ports = {
            (f"{min(c[:2])}-{max(c[:2])}", str(p.switch)): p
            for c in lab.layout.cables
            for p in c[:2]
        }
        before = {arc: lab.sent(port).bytes for arc, port in ports.items()}
        many = measure(lab, best.root, plan["installed_rate"] * LOAD, SECONDS).values()
        offered = next(iter(many)).sent * 1518
        error = max(
            abs((lab.sent(port).bytes - before[arc]) / offered - shares[arc])
            for arc, port in ports.items()
        )
        lab.set_mode("tree")
        one = measure(lab, best.root, plan["installed_rate"] * LOAD, SECONDS).values()
    rate, baseline = (min(result.rate for result in results) for results in (many, one))
    return [
        f"{name}, {mode}" + ("" if exact else ", hashed"),
        *(f"{float(best.rate):g}", f"{rate:.1f}", f"{rate / best.rate:.1%}"),
        f"{max(result.loss for result in many):.2%}",
        str(sum(result.duplicates for result in many)),
        *(f"{error * 100:.2f}", f"{baseline:.1f}", f"{rate / baseline:.2f}×"),
    ]


if __name__ == "__main__":
    header = ["network", "optimum", "received", "of optimum", "lost", "duplicates"]
    header += ["worst port, points off λ", "one tree", "gain"]
    print(table(header, [run(*case) for case in CASES]))
