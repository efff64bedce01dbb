"""A torus with a host on each switch, on real Open vSwitch: time to install, and to heal.

sudo .venv/bin/python -m benchmarks.scale_live [SWITCHES [MODE]]
"""

import sys
import time
from pathlib import Path

from benchmarks.healing import ROOT, report
from benchmarks.live import connect_and_time_first_broadcast, stream_from
from benchmarks.networks import square_torus
from brp_ryu.lab import Lab, wait_until
from brp_ryu.lab.meter import Meter

STREAM = {"rate": 0.2, "payload": 204, "addresses": 256}  # 100 packets a second
FAILURES = 3


def run(switches: int, mode: str) -> None:
    print(f"{switches} switches, {mode} mode", flush=True)
    with Lab(square_torus(switches), mode, config=stream_from(ROOT), connect=False) as lab:
        started = time.monotonic()
        print(f"  first broadcast after {connect_and_time_first_broadcast(lab, ROOT):.1f} s")
        status = lab.wait_converged(timeout=180)
        rules = max(switch["flows"] + switch["groups"] for switch in status["switches"])
        print(f"  converged after {time.monotonic() - started:.1f} s; {rules} rules a switch")
        slowest = 0.0
        results = []
        for _ in range(FAILURES):
            with Meter(lab, ROOT, receivers=range(5, switches, 10), **STREAM) as meter:
                wait_until(lambda: lab.controller.get("/api/v1/streams/0")["senders"], 60)
                lab.wait_converged(timeout=180)
                (sender,) = lab.controller.get("/api/v1/streams/0")["senders"]
                arcs = sender["trees"][0]["arcs"]
                arc = next(arc for arc in arcs if str(ROOT) not in (arc["from"], arc["to"]))
                cut = time.monotonic()
                lab.set_link(int(arc["from"]), int(arc["to"]), up=False)
                meter.flow(2)
                lab.wait_converged(timeout=180)
                slowest = max(slowest, time.monotonic() - cut)
            results += meter.results.values()
        report(f"link down (worst of {FAILURES})", results, f"; optimal again in {slowest:.1f} s")
        memory = Path(f"/proc/{lab.controller.process.pid}/status").read_text()
        print(f"  controller memory {int(memory.split('VmHWM:')[1].split()[0]) // 1024} MB")
        log = lab.controller.log()
        print(f"  false failures: {log.count('stopped arriving') + log.count('disconnected')}")


if __name__ == "__main__":
    run(int(sys.argv[1]) if sys.argv[1:] else 250, sys.argv[2] if sys.argv[2:] else "duplex")
