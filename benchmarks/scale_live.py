"""100 switches with a host each, on real Open vSwitch: time to install, and to heal.

sudo .venv/bin/python -m benchmarks.scale_live [acyclic] [duplex]
"""

import sys
import time
from pathlib import Path

from benchmarks.healing import ROOT, report, used_arcs
from benchmarks.live import connect_and_time_first_broadcast, stream_from
from benchmarks.networks import torus
from brp_ryu.lab import Lab, wait_until
from brp_ryu.lab.meter import Meter

OTHER_ROOT = 100  # the last to be replanned
STREAM = {"rate": 0.2, "payload": 204}  # 100 packets a second, to 99 hosts


def run(mode: str) -> None:
    print(f"100 switches, {mode} mode")
    with Lab(torus(10, 10), mode, config=stream_from(ROOT), connect=False) as lab:
        started = time.monotonic()
        print(f"  first broadcast after {connect_and_time_first_broadcast(lab, ROOT):.1f} s")

        def installed() -> bool:
            roots = lab.status()["roots"]
            return len(roots) == 100 and all(root["state"] != "shared" for root in roots)

        wait_until(installed, 120)
        print(f"  every root has its own trees after {time.monotonic() - started:.1f} s")
        status = lab.wait_converged(timeout=180)
        rules = max(switch["flows"] + switch["groups"] for switch in status["switches"])
        print(f"  all optimal after {time.monotonic() - started:.1f} s; {rules} rules a switch")
        for label, source in (("configured stream", ROOT), ("another root", OTHER_ROOT)):
            results, slowest = [], 0.0
            for attempt in range(3):
                a, b, _ = used_arcs(lab, source)[attempt]
                with Meter(lab, source, **STREAM) as meter:
                    meter.flow(0.5)
                    cut = time.monotonic()
                    lab.set_link(a, b, up=False)
                    meter.flow(2)
                    lab.wait_converged(timeout=180)
                    slowest = max(slowest, time.monotonic() - cut)
                results += meter.results.values()
            report(f"link down, {label}", results, f"; all optimal again within {slowest:.1f} s")
        assert lab.controller.process
        memory = Path(f"/proc/{lab.controller.process.pid}/status").read_text()
        print(f"  controller memory {int(memory.split('VmHWM:')[1].split()[0]) // 1024} MB")
        log = lab.controller.log()
        print(f"  false failures: {log.count('stopped arriving') + log.count('disconnected')}")


if __name__ == "__main__":
    for chosen in sys.argv[1:] or ("acyclic", "duplex"):
        run(chosen)
