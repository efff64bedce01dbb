"""Lets a lab ride out the pauses of a busy or virtual machine.

One process forwards for every switch. While it is paused its sockets overflow, and the burst that
follows overflows the links: losses that no real network would have, whatever the rules.
"""

import ctypes
import os
import socket
from contextlib import suppress
from pathlib import Path

from brp_ryu.lab import Lab
from brp_ryu.lab.meter_worker import SO_RCVBUFFORCE

PAUSE_SECONDS = 0.25
_PIDFD_GETFD = 438  # Linux 5.6; Python has no wrapper
_BUFFER_BYTES = 4 << 20


def ride_out_pauses(lab: Lab) -> None:
    """Links may then make up for PAUSE_SECONDS, so they carry that much more: not for figures."""
    from brp_ryu.lab import emulation

    rates = {plug.interface: cable.capacity for cable in lab.layout.cables for plug in cable[:2]}
    emulation.shape(rates, catch_up=PAUSE_SECONDS)
    _deepen_packet_sockets(int((lab.folder / "ovs-vswitchd.pid").read_text()))


def _deepen_packet_sockets(pid: int) -> None:
    """Open vSwitch has no setting for them, and the kernel's default is the whole machine's."""
    libc, process = ctypes.CDLL(None), os.pidfd_open(pid)
    try:
        for entry in Path(f"/proc/{pid}/fd").iterdir():
            with suppress(FileNotFoundError):  # closed meanwhile
                if not os.readlink(entry).startswith("socket:"):
                    continue
                if (copy := libc.syscall(_PIDFD_GETFD, process, int(entry.name), 0)) < 0:
                    continue
                with socket.socket(fileno=copy) as sock:
                    if sock.family == socket.AF_PACKET:
                        sock.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, _BUFFER_BYTES)
    finally:
        os.close(process)
