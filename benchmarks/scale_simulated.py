"""The controller's own cost on simulated switches: a torus with mixed capacities, a host each.

.venv/bin/python -m benchmarks.scale_simulated [SWITCHES ...]

Times are spent inside the controller, without encoding or sockets. The peer is one
networkx.maximum_spanning_tree of the same graph. Memory includes the simulated switches' tables.
"""

import random
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor

import networkx as nx

from benchmarks.live import torus
from brp_ryu.model.config import StreamConfig
from brp_ryu.model.streams import DEFAULT_STREAM
from testkit.sim.fabric import packet
from testkit.sim.simulation import Simulation


def run(switches: int) -> None:
    rows = max(n for n in range(1, int(switches**0.5) + 1) if switches % n == 0)
    graph, rng = torus(rows, switches // rows), random.Random(1)
    for _, _, link in graph.edges(data=True):
        link["capacity"] = rng.choice([100, 400, 1000])
    started = time.perf_counter()
    nx.maximum_spanning_tree(graph, weight="capacity")
    peer = time.perf_counter() - started
    sim = Simulation(graph, streams=(StreamConfig(DEFAULT_STREAM, source=1),))
    print(f"{switches} switches (one spanning tree in networkx: {peer * 1000:.1f} ms)")
    mark = (0.0, 0)

    def lap(label: str) -> None:
        nonlocal mark
        seconds, changes = sim.controller_seconds - mark[0], sim.changes - mark[1]
        print(f"  {label:32}{seconds:7.2f} s {seconds / peer:6.0f}× {changes:9,} messages")
        mark = (sim.controller_seconds, sim.changes)

    sim.connect().settle()
    lap("discover and install")
    sim.announce_hosts()
    sim.settle()
    lap("learn every host")
    sim.run(1)
    lap("one idle second")
    root = sim.hosts[0]
    sim.set_carrier(next(iter(sim.fabric.walk(root, packet()).crossed)), False)
    sim.pump(until=lambda: len(sim.fabric.walk(root, packet()).copies) == switches - 1)
    lap("link down: every root healed")
    assert len(sim.fabric.walk(root, packet()).copies) == switches - 1
    status = sim.settle().status()
    lap("... replanned and cleaned up")
    started = time.perf_counter()
    sim.status()
    print(f"  one status request {time.perf_counter() - started:.2f} s")
    rules = max(len(switch.rules) for switch in sim.fabric.switches.values())
    states = [entry["state"] for entry in status["roots"]]
    print(f"  rules on the fullest switch {rules}, tags {status['tags']['used']}")
    print("  roots:", ", ".join(f"{states.count(state)} {state}" for state in sorted(set(states))))
    print(f"  memory {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024} MB", flush=True)


if __name__ == "__main__":
    for size in map(int, sys.argv[1:] or (100, 1000)):
        with ProcessPoolExecutor(1) as fresh_process:
            fresh_process.submit(run, size).result()
