"""What a numbered stream sees of each event on a 20-switch torus, beside Ryu's STP app.

sudo .venv/bin/python -m benchmarks.healing [acyclic] [duplex] [saturation] [stp]
"""

import sys
import time
from collections.abc import Callable, Collection

from benchmarks.live import connect_and_time_first_broadcast, stream_from
from benchmarks.networks import torus
from brp_ryu.lab import Lab, wait_until
from brp_ryu.lab.controller import default_command
from brp_ryu.lab.meter import Meter, Reception, lanes_avoiding, measure
from brp_ryu.lab.taps import Taps
from testkit.networks import shipped

ROOT = 1
# 1,000 packets a second, over as many addresses as `brp send` uses.
STREAM = {"rate": 2.0, "payload": 204, "addresses": 256}
REPEATS = 3


def report(event: str, results: Collection[Reception], note: str = "") -> None:
    print(
        f"  {event:34} gap {max(result.outage for result in results) * 1000:6.0f} ms, "
        f"lost {max(len(result.lost) for result in results):5}, "
        f"duplicates {sum(result.duplicates for result in results)}{note}",
        flush=True,
    )


def during(lab: Lab, action: Callable[[], object], without: int = 0) -> list[Reception]:
    with Meter(lab, ROOT, receivers=lab.layout.ids.keys() - {without}, **STREAM) as meter:
        meter.flow(0.3)
        action()
        meter.flow(1.5)  # past the deletion of the old trees
    return list(meter.results.values())


def used_arcs(lab: Lab, root: int = ROOT) -> list[tuple[int, int, str]]:
    """The first tree's arcs, those to the switches with most children first."""
    arcs = lab.plan(root)["trees"][0]["arcs"]
    arcs.sort(key=lambda arc: -sum(other["from"] == arc["to"] for other in arcs))
    return [(int(arc["from"]), int(arc["to"]), arc["link"]) for arc in arcs]


def fail_and_restore(lab: Lab, kind: str) -> None:
    failures, returns, spared_lost = [], [], 0
    for a, b, link in used_arcs(lab)[:REPEATS]:
        gone = b if kind == "switch" else 0
        plan = lab.plan(ROOT)
        # A tree avoids a switch if it only ends there.
        onward = [arc["link"] for t in plan["trees"] for arc in t["arcs"] if arc["from"] == str(b)]
        spared = lanes_avoiding(plan, *(onward if gone else [link]))
        for up, results in ((False, failures), (True, returns)):

            def act(a: int = a, b: int = b, up: bool = up) -> None:
                lab.set_switch(b, up) if kind == "switch" else lab.set_link(a, b, up)
                time.sleep(0.5)  # polling the controller meanwhile would slow the repair
                lab.wait_converged()

            results += (latest := during(lab, act, without=gone))
            if not up:
                spared_lost += sum(n % 256 in spared for result in latest for n in result.lost)
    note = f"; lost on trees that avoid it: {spared_lost}"
    report(f"{kind} down (worst of {REPEATS})", failures, note)
    report(f"{kind} added (worst of {REPEATS})", returns)


def go_silent(lab: Lab, both_ways: bool) -> None:
    a, b, _ = used_arcs(lab)[-1 - both_ways]

    def act() -> None:
        lab.drop(a, b, both_ways=both_ways)
        lab.wait_converged(links=len(lab.layout.cables) - 1)

    report(f"link silent, {'both ways' if both_ways else 'one way'}", during(lab, act))
    lab.drop(a, b, share=0)
    lab.wait_converged()


def reconfigure(lab: Lab, mode: str) -> None:
    for link in lab.config["links"][::3]:
        link["capacity"] = 6
    for changed in (mode, "duplex" if mode == "acyclic" else "acyclic", mode):
        lab.set_mode(changed)


def restart(lab: Lab) -> None:
    assert lab.controller.process
    lab.controller.process.kill()
    lab.controller.process.wait()
    lab.controller.start()
    lab.wait_converged()


def time_host_move(lab: Lab) -> float:
    mover, slowest = bytes.fromhex("020000000042"), 0.0
    with Taps(lab) as taps:
        for place in (2, 14, 5, 18):
            frame = mover + taps.mac(ROOT) + b"\x88\xb5" + bytes([place]) * 46
            started = time.monotonic()
            taps.send(place, b"\xff" * 6 + mover + b"\x88\xb5" + bytes(46))
            while not taps.seen(place)[frame] and time.monotonic() - started < 10:
                taps.send(ROOT, frame)
                time.sleep(0.002)
            slowest = max(slowest, time.monotonic() - started)
            lab.wait_converged()
    return slowest


def brp(mode: str) -> None:
    print(f"brp-ryu, {mode} mode")
    with Lab(torus(4, 5), mode, config=stream_from(ROOT), connect=False) as lab:
        print(f"  first broadcast after {connect_and_time_first_broadcast(lab, ROOT):.2f} s")
        lab.wait_converged()
        fail_and_restore(lab, "link")
        fail_and_restore(lab, "switch")
        go_silent(lab, both_ways=False)
        go_silent(lab, both_ways=True)
        report("capacities and mode changed", during(lab, lambda: reconfigure(lab, mode)))
        report("controller killed and restarted", during(lab, lambda: restart(lab)))
        print(f"  moved host reached after {time_host_move(lab) * 1000:.0f} ms (worst of 4)")


def saturation() -> None:
    with Lab(shipped("torus"), "duplex") as lab:
        root = next(iter(lab.layout.ids))
        loss = max(result.loss for result in measure(lab, root, 60, 60).values())
        failures = lab.controller.log().count("is down")
    print(f"60 s at 1.5× the installed rate: {loss:.0%} dropped, {failures} false link failures")


def stp() -> None:
    print("ryu.app.simple_switch_stp_13")
    command = [default_command()[0], "ryu.app.simple_switch_stp_13"]
    with Lab(torus(4, 5), command=command, connect=False) as lab:
        print(f"  first broadcast after {connect_and_time_first_broadcast(lab, ROOT):.2f} s")
        # It floods through the controller, so it gets 10 packets a second.
        with Meter(lab, ROOT, rate=0.02, payload=204, spray=False) as meter, Taps(lab) as taps:
            meter.flow(2)
            lab.set_link(ROOT, 2, up=False)  # switch 1 is the root bridge, so its links are in use
            meter.flow(2)

            def stream_packets() -> int:
                return sum(len(frame) == 246 for frame in taps.seen(2))

            before = stream_packets()
            wait_until(lambda: stream_packets() > before, 120, "STP to heal")
            meter.flow(5)
        report("link down", meter.results.values())


if __name__ == "__main__":
    for part in sys.argv[1:] or ("acyclic", "duplex", "saturation", "stp"):
        {"saturation": saturation, "stp": stp}.get(part, lambda mode=part: brp(mode))()
