"""Raw Ethernet frames in and out of the lab's hosts."""

import socket
import struct
from collections import Counter
from collections.abc import Hashable

from brp_ryu.lab.lab import Lab
from brp_ryu.lab.meter_worker import SO_RCVBUFFORCE

_ETH_P_ALL = 3
_SOL_PACKET, _PACKET_AUXDATA, _PACKET_IGNORE_OUTGOING = 263, 8, 23
_AUXDATA = struct.Struct("IIIHHHH")
_VLAN_VALID = 1 << 4


class Taps:
    """One raw socket per host. Use it in a `with` block."""

    def __init__(self, lab: Lab) -> None:
        self._lab = lab
        self._sockets: dict[str, socket.socket] = {}
        self._seen: dict[str, Counter[bytes]] = {}
        for host in lab.layout.hosts:
            with lab.inside(host.name):
                tap = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
            tap.setsockopt(_SOL_PACKET, _PACKET_AUXDATA, 1)
            tap.setsockopt(_SOL_PACKET, _PACKET_IGNORE_OUTGOING, 1)
            tap.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 16 << 20)
            tap.bind((f"{host.name}-eth0", _ETH_P_ALL))
            self._sockets[host.name], self._seen[host.name] = tap, Counter()

    def __enter__(self) -> "Taps":
        return self

    def __exit__(self, *_: object) -> None:
        for tap in self._sockets.values():
            tap.close()

    def mac(self, host: Hashable) -> bytes:
        return bytes(self._sockets[self._lab.layout.host(host).name].getsockname()[4])

    def send(self, host: Hashable, frame: bytes) -> None:
        self._sockets[self._lab.layout.host(host).name].send(frame)

    def seen(self, host: Hashable) -> Counter[bytes]:
        """Every frame that has reached the host, with how often, in order of first arrival."""
        name = self._lab.layout.host(host).name
        while True:
            try:
                frame, extra, _, _ = self._sockets[name].recvmsg(2048, 64, socket.MSG_DONTWAIT)
            except BlockingIOError:
                return self._seen[name]
            # The kernel takes the outer VLAN header off and reports it apart.
            flags, *_, tag, ethertype = _AUXDATA.unpack(extra[0][2])
            if flags & _VLAN_VALID:
                frame = frame[:12] + struct.pack("!HH", ethertype, tag) + frame[12:]
            self._seen[name][frame] += 1

    def copies(self, frame: bytes) -> dict[str, int]:
        """How often each host that got this frame got it."""
        return {name: count for name in self._sockets if (count := self.seen(name)[frame])}
