"""The real app under ryu-manager, against light switches that keep rules but forward nothing.

    sudo .venv/bin/python -m benchmarks.scale_connections [--beside RELEASE] [SWITCHES ...]

The network and streams are those of scale_simulated, but encoding, sockets and file limits count:
the controller starts with the usual limit of 1,024 open files. The status and the metrics are
fetched in turn, once a second. The peer for its delays is an OpenFlow echo to the idle controller.
"""

import argparse
import json
import random
import resource
import struct
import tempfile
import threading
import time
import urllib.request
from itertools import cycle
from pathlib import Path

from benchmarks.networks import eight_streams, mixed_torus
from brp_ryu.dataplane.tables import CAST, LEARN
from brp_ryu.lab import namespace, processes
from brp_ryu.lab.controller import API, ControllerProcess, default_command
from brp_ryu.model.links import End
from brp_ryu.wire import inband
from brp_ryu.wire.inband_frames import inband_frame
from brp_ryu.wire.membership import is_membership
from testkit import multicast_frames, releases
from testkit.light_switches import ECHO, HOST_PORT, LightNetwork
from testkit.sim.fabric import build, packet
from testkit.sim.hosts import frame_of, mac_of

LONGEST_WAIT = 240
DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


class Hosts:
    """Each speaks when it is first queried. The senders then ask five times a second."""

    def __init__(self, network: LightNetwork) -> None:
        rng, numbers = random.Random(2), sorted(network.switches)
        streams = [configured.stream for configured in eight_streams()]
        self._network = network
        self._listeners = {s.group: set(rng.sample(numbers, len(numbers) // 10)) for s in streams}
        self.senders = dict(zip(rng.sample(numbers, 8), (s.name for s in streams), strict=True))
        self._awake: set[int] = set()
        self._asked_at = 0.0
        network.to_host = self._hear

    def ask(self) -> None:
        if time.monotonic() - self._asked_at >= 0.2:
            self._asked_at = time.monotonic()
            for number in self._awake.intersection(self.senders):
                self._speak(
                    number, CAST, inband_frame(inband.Question(self.senders[number], True, 1))
                )

    def _hear(self, switch, frame: bytes) -> None:
        if frame[12:14] == b"\x08\x00" and is_membership(frame):
            self._awake.add(switch.number)
            self._speak(switch.number, LEARN, build(packet()))
            for group, listeners in self._listeners.items():
                if switch.number in listeners:
                    report = frame_of(
                        End(switch.number, HOST_PORT), multicast_frames.report(str(group))
                    )
                    self._speak(switch.number, LEARN, report)

    def _speak(self, number: int, table: int, frame: bytes) -> None:
        source = mac_of(End(number, HOST_PORT)).to_bytes(6, "big")
        self._network.switches[number].packet_in(HOST_PORT, table, frame[:6] + source + frame[12:])


class Poller:
    """Reports may wait their turn for seconds, so the health is read in a thread of its own."""

    def __init__(self) -> None:
        self.status: dict = {}
        self.health: dict = {}
        self.slowest = 0.0
        self._stopping = threading.Event()
        self._threads = [
            threading.Thread(target=t) for t in (self._poll_health, self._poll_reports)
        ]

    def start(self) -> None:
        for thread in self._threads:
            thread.start()

    def stop(self) -> None:
        self._stopping.set()
        for thread in filter(threading.Thread.is_alive, self._threads):
            thread.join()

    def _poll_health(self) -> None:
        while not self._stopping.wait(0.2):
            self.health = {**json.loads(fetch("health")), "at": time.monotonic()}

    def _poll_reports(self) -> None:
        for route in cycle(("api/v1/status", "metrics")):
            started = time.monotonic()
            body = fetch(route)
            seconds = time.monotonic() - started
            self.slowest = max(self.slowest, seconds)
            if route != "metrics":
                self.status = json.loads(body)
            if self._stopping.wait(1 - seconds):
                return


def fetch(route: str) -> bytes:
    try:
        return DIRECT.open(f"http://{API[0]}:{API[1]}/{route}", timeout=30).read()
    except urllib.error.HTTPError as reply:
        return reply.read()


def run(switches: int, folder: Path, release: str | None = None) -> None:
    network = LightNetwork(mixed_torus(switches))
    hosts, poller, delays = Hosts(network), Poller(), []
    network.echoed = lambda body: delays.append(time.monotonic() - struct.unpack("d", body)[0])
    streams = [
        {"name": c.stream.name, "group": str(c.stream.group), "spray": str(c.stream.spray)}
        for c in eight_streams()
    ]
    manager = releases.controller_command(release, folder) if release else default_command()
    command = ["prlimit", "--nofile=1024:", *manager]
    controller = ControllerProcess(folder, {"mode": "duplex", "streams": streams}, command)

    def phase(label: str, is_over) -> None:
        started, changes, echoed_at = time.monotonic(), network.changes, 0.0
        busy = processor_seconds(controller)
        delays.clear()
        while not is_over(started):
            assert time.monotonic() - started < LONGEST_WAIT, f"gave up: {label}"
            network.serve()
            hosts.ask()
            if time.monotonic() - echoed_at > 0.05:
                echoed_at = time.monotonic()
                network.switches[1].say(ECHO, struct.pack("d", echoed_at))
        median, worst = sorted(delays)[len(delays) // 2], max(delays)
        changes, seconds = network.changes - changes, time.monotonic() - started
        busy = processor_seconds(controller) - busy
        print(
            f"  {label:28}{seconds:6.1f} s, {busy:5.1f} s of a core ({busy / seconds:.0%}),"
            f"{changes:8,} changes;"
            f" echo {median * 1000:.1f} ms, at worst {worst * 1000:.0f}",
            flush=True,
        )

    def settled(since: float) -> bool:
        return poller.health.get("at", 0) > since + 0.5 and poller.health["settled"]

    def converged(since: float) -> bool:
        status = poller.status
        senders = [sender for stream in status.get("streams", ()) for sender in stream["senders"]]
        return settled(since) and len(senders) == 8 and len(status["hosts"]) == switches

    try:
        controller.start()
        print(f"{switches} connections, {release or 'this version'}")
        poller.start()
        network.connect(("127.0.0.1", controller.port))
        phase("from nothing to converged", converged)
        phase("idle", lambda since: time.monotonic() - since > 10)
        network.cut(End(next(iter(hosts.senders)), 2))
        phase("link down, until optimal", settled)
        memory = Path(f"/proc/{controller.process.pid}/status").read_text().partition("VmHWM:")[2]
        print(f"  reports in {poller.slowest:.1f} s; memory {int(memory.split()[0]) // 1024} MB")
        print(f"  health: {poller.health['reasons']}")
    except AssertionError:
        print(controller.log()[-3000:])
        raise
    finally:
        poller.stop()
        controller.stop()
        network.close()


def processor_seconds(controller: ControllerProcess) -> float:
    fields = Path(f"/proc/{controller.process.pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / 100


if __name__ == "__main__":
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    parser = argparse.ArgumentParser()
    parser.add_argument("sizes", nargs="*", type=int, default=[100, 1000])
    parser.add_argument("--beside", choices=releases.COMMITS)
    options = parser.parse_args()
    for size in options.sizes:
        for version in dict.fromkeys([None, options.beside]):
            with tempfile.TemporaryDirectory() as scratch, namespace.private():
                processes.run("ip", "link", "set", "lo", "up")
                run(size, Path(scratch), version)
