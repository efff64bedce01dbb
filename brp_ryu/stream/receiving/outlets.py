"""Places that take data only in order: standard output, a pipe, a recording or a UDP port."""

import fcntl
import os
import select
import socket
import stat
import termios
from contextlib import suppress

from brp_ryu.errors import explained, failure
from brp_ryu.stream.receiving.store import sync
from brp_ryu.stream.sockets import sending_socket
from brp_ryu.stream.udp_url import UdpUrl


class ByteOutlet:
    """Standard output if there is no `path`. It opens late, as a named pipe waits for its reader.

    A reader that has left raises BrokenPipeError.
    """

    def __init__(self, path: str | None, flags: int = 0) -> None:
        self.label = path or "standard output"
        self._path, self._flags = path, flags
        self._descriptor: int | None = None

    def open(self) -> int:
        if self._descriptor is None:
            with explained(self.label):
                path = self._path
                self._descriptor = os.open(path, os.O_WRONLY | self._flags, 0o666) if path else 1
        return self._descriptor

    def write(self, datagrams: list[bytes]) -> None:
        descriptor, data = self.open(), memoryview(b"".join(datagrams))
        while data:
            try:
                data = data[os.write(descriptor, data) :]
            except BlockingIOError:
                select.select([], [descriptor], [])
            except BrokenPipeError:
                raise
            except OSError as error:
                raise failure(self.label, error) from error

    def sync(self) -> None:
        sync(self.open(), self.label)

    def wait_until_read(self) -> None:
        """What is still in a pipe has not been delivered: its reader may leave without it."""
        descriptor = self.open()
        if not stat.S_ISFIFO(os.fstat(descriptor).st_mode):
            return
        poller = select.poll()
        poller.register(descriptor, select.POLLERR)
        reader_left = False
        while any(fcntl.ioctl(descriptor, termios.FIONREAD, bytes(4))):
            if reader_left:
                raise BrokenPipeError
            reader_left = bool(poller.poll(5))

    def close(self) -> None:
        if self._path and self._descriptor is not None:
            with suppress(OSError):  # `sync` has had the last word
                os.close(self._descriptor)


class UdpOutlet:
    """Not connected, so a player that has not started yet is no error."""

    def __init__(self, url: UdpUrl, label: str) -> None:
        self.label, self.url = label, url
        if url.host.is_multicast:
            self._socket = sending_socket(url.interface, url.host)
            self._socket.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_TTL, url.ttl)
        else:
            self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)

    def write(self, datagrams: list[bytes]) -> None:
        address, size = self.url.address, self.url.packet_size
        try:
            for datagram in datagrams:
                for start in range(0, len(datagram) or 1, size):
                    self._socket.sendto(datagram[start : start + size], address)
        except OSError as error:
            raise failure(self.label, error) from error

    def sync(self) -> None:
        """A datagram is gone once it is sent."""

    def close(self) -> None:
        self._socket.close()


Outlet = ByteOutlet | UdpOutlet
