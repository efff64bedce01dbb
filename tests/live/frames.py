"""Frames of each kind that hosts broadcast, and the check that all arrive exactly once."""

import contextlib
import os
import socket
import struct

from brp_ryu.lab import wait_until
from brp_ryu.lab.processes import LabError, run
from brp_ryu.lab.taps import Taps

BROADCAST = b"\xff" * 6
EXPERIMENT = b"\x88\xb5"
# 500 small packets a second: a pause of the one software switch then overflows no buffer.
GENTLE = {"rate": 0.44, "payload": 64}


def plain(source, destination=BROADCAST, size=46, vlan=None):
    header = b"" if vlan is None else struct.pack("!HH", 0x8100, vlan)
    return destination + source + header + EXPERIMENT + os.urandom(size)


def udp4(source, destination, address, port):
    ip = struct.pack("!BxH4xBB6x4s", 0x45, 60, 1, 17, socket.inet_aton(address))
    ip = ip[:10] + (-int.from_bytes(ip, "big") % 0xFFFF).to_bytes(2, "big") + ip[12:]  # checksum
    return (
        destination
        + source
        + b"\x08\x00"
        + ip
        + struct.pack("!HHH2x", 68, port, 40)
        + os.urandom(32)
    )


def every_kind(source, tags):
    group6 = socket.inet_pton(socket.AF_INET6, "ff02::db8")
    ip6 = struct.pack("!IHBB16x16s", 6 << 28, 16, 59, 1, group6) + os.urandom(16)
    arp = struct.pack("!HHBBH6s4x6x4s", 1, 0x800, 6, 4, 1, source, bytes([10, 0, 250, 250]))
    return [
        BROADCAST + source + b"\x08\x06" + arp + os.urandom(18),
        udp4(source, BROADCAST, "255.255.255.255", 67),
        udp4(source, bytes.fromhex("01005e090909"), "239.9.9.9", 9999),
        b"\x33\x33" + group6[-4:] + source + b"\x86\xdd" + ip6,
        plain(source, destination=bytes.fromhex("020000abcdef")),
        plain(source, size=1500),
        plain(source, size=1500, vlan=100 | 5 << 13),
        *(plain(source, vlan=tag) for tag in tags),
    ]


def assert_exactly_once(lab, parts=None, tags=None):
    """From every host to every other host of its part. Hosts also try our own tags."""
    if tags is None:
        tags = {4094, *(root["trees"][0]["tag"] for root in lab.status()["roots"] if root["trees"])}
    run("ovs-appctl", "revalidator/wait")  # a barrier does not wait for the cached flows
    with Taps(lab) as taps:
        expected = {}
        # The second round takes longer than any stray copy from the first would.
        for _ in range(2):
            for part in parts or [[host.name for host in lab.layout.hosts]]:
                for sender in part:
                    frames = every_kind(taps.mac(sender), tags)
                    others = {name: 1 for name in part if name != sender}
                    expected.update(dict.fromkeys(frames, others))
                    for frame in frames:
                        taps.send(sender, frame)
                    wait_for_copies(taps, frames, others)
        assert {frame: taps.copies(frame) for frame in expected} == expected


def wait_for_copies(taps, frames, hosts):
    def missing():
        return [(n, h) for n, f in enumerate(frames) for h in hosts if h not in taps.copies(f)]

    with contextlib.suppress(LabError):
        wait_until(lambda: not missing(), 5)
    assert not missing(), f"these frames, by position, never reached these hosts: {missing()}"


def assert_clean(results):
    """A metered stream lost and repeated nothing, at any host."""
    assert results and all(result.sent > 100 for result in results.values())
    faults = {host: (len(result.lost), result.duplicates) for host, result in results.items()}
    assert faults == dict.fromkeys(results, (0, 0))
