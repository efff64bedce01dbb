"""How soon the network works again after an operator's mistake, and how true measured rates are.

sudo .venv/bin/python -m benchmarks.mistakes
"""

import time
from collections.abc import Callable

import networkx as nx

from benchmarks.live import time_until_broadcast_arrives
from brp_ryu.lab import Lab
from brp_ryu.lab.meter import Meter
from brp_ryu.lab.taps import Taps
from testkit import cabling
from testkit.networks import equal_links, shipped

REPEATS = 5
RING = equal_links(nx.cycle_graph(4))


def worst(lab: Lab, mistake: Callable[[], object]) -> float:
    seconds = []
    for _ in range(REPEATS):
        mistake()
        time.sleep(0.1)  # Open vSwitch would still forward from its cache
        seconds.append(0.1 + time_until_broadcast_arrives(lab, 1))
        lab.wait_converged()
    return max(seconds)


def deleted_rules() -> None:
    with Lab(RING, "duplex") as lab:
        for command in ("del-flows", "del-groups"):
            seconds = worst(lab, lambda command=command: lab.ofctl(command, 1))
            print(f"{command}: broadcasts arrive again after {seconds:.2f} s (worst of {REPEATS})")


def loop() -> None:
    with Lab(RING, config={"host_ports": ["1:4", "3:4"]}, connect=False) as lab:
        plugs = cabling.add_cable(lab, 1, 3)
        for host in lab.net.hosts:
            host.cmd("sysctl net.ipv6.conf.all.disable_ipv6=1")  # its chatter would start the loop
        cabling.set_up(plugs)
        lab.connect()
        lab.wait_converged()
        with Taps(lab) as taps:
            frame = b"\xff" * 6 + taps.mac(2) + b"\x88\xb5" + bytes(46)
            started = last_copy = time.monotonic()
            taps.send(2, frame)
            copies = 0
            while time.monotonic() - last_copy < 2 and time.monotonic() - started < 10:
                if taps.seen(4)[frame] != copies:
                    copies, last_copy = taps.seen(4)[frame], time.monotonic()
                time.sleep(0.005)
        print(f"a loop between pinned ports: {copies} copies, over in {last_copy - started:.2f} s")


def restarted_mininet() -> None:
    cases = ((2, equal_links(nx.path_graph(2)), {1: 2, 2: 2}), (3, nx.empty_graph([1]), {1: 3}))
    for before, after, hosts in cases:
        with Lab(equal_links(nx.path_graph(before)), config={"links": []}) as lab:
            lab.rebuild(after, hosts)
            started = time.monotonic()
            lab.connect()
            time_until_broadcast_arrives(lab, 1)
            print(
                f"Mininet restarted after linear,{before}: works after {time.monotonic() - started:.2f} s"
            )


def measured_rate() -> None:
    rate, size = 20.0, 1472
    with Lab(shipped("triple")) as lab, Meter(lab, "s1", rate, payload=size) as meter:
        meter.flow(4)
        errors = []
        for _ in range(30):
            meter.flow(0.2)
            errors.append(abs(lab.plan("s1")["measured_rate"] / rate - 1))
    print(f"a steady {rate:g} Mbit/s, read 30 times: off by {max(errors):.1%} at worst")


if __name__ == "__main__":
    for part in (deleted_rules, loop, restarted_mininet, measured_rate):
        part()
