"""The two ends of a numbered stream, each run as a process. Both stop when their input closes."""

import json
import select
import selectors
import socket
import sys
import time
from array import array
from typing import Any

from brp_ryu.lab import namespace

CATCH_UP = 1.25  # after a stall, at most this much faster than the rate
BURST_SECONDS = 0.002
QUIET_SECONDS = 0.25
SO_RCVBUFFORCE = 33


def send(first: int, block: int, port: int, size: int, per_second: float, count: int) -> Any:
    addresses = [(socket.inet_ntoa((first + n).to_bytes(4, "big")), port) for n in range(block)]
    sender = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    sender.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_LOOP, 0)
    padding = bytes(size - 4)
    times: list[float] = []
    start = allowed_at = time.monotonic()
    print("ready", flush=True)
    while len(times) < count:
        number, now = len(times), time.monotonic()
        wait = max(start + number / per_second, allowed_at) - now
        if select.select([sys.stdin], [], [], max(wait, 0))[0]:
            break
        sender.sendto(number.to_bytes(4, "big") + padding, addresses[number % block])
        times.append(time.monotonic())
        allowed_at = max(allowed_at, times[-1] - BURST_SECONDS) + 1 / (per_second * CATCH_UP)
    return times


def receive(pids: list[int], group: str, port: int) -> Any:
    selector = selectors.DefaultSelector()
    selector.register(sys.stdin, selectors.EVENT_READ)
    numbers = [array("I") for _ in pids]
    for pid, seen in zip(pids, numbers, strict=True):
        with namespace.of_process(pid):
            receiver = socket.socket(socket.AF_INET, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK)
        receiver.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 8 << 20)
        receiver.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        receiver.bind((group, port))
        membership = socket.inet_aton(group) + bytes(4)
        receiver.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, membership)
        selector.register(receiver, selectors.EVENT_READ, (receiver, seen))
    print("ready", flush=True)
    timeout = None
    deadline = float("inf")
    while (ready := selector.select(timeout)) and time.monotonic() < deadline:
        for key, _ in ready:
            if key.data is None:
                selector.unregister(sys.stdin)
                timeout, deadline = QUIET_SECONDS, time.monotonic() + 5
            else:
                _drain(*key.data)
        time.sleep(0.02)  # reading in batches leaves the processor to the switches
    return [seen.tolist() for seen in numbers]


def _drain(receiver: socket.socket, seen: "array[int]") -> None:
    try:
        for _ in range(10_000):
            seen.append(int.from_bytes(receiver.recv(4), "big"))
    except BlockingIOError:
        pass


if __name__ == "__main__":
    _end = send if sys.argv[1] == "send" else receive
    print(json.dumps(_end(**json.loads(sys.argv[2]))))
