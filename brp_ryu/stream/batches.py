"""Many datagrams to a system call, where the kernel can cut and join them; else one at a time."""

import errno
import socket
import struct
import sys
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

from brp_ryu.stream.sockets import Address
from brp_ryu.wire.chunk_runs import Packed

_UDP_SEGMENT, _UDP_GRO = 103, 104  # Linux 4.18 and 5.0
MAX_RUN = 44  # full datagrams in the 65,507 bytes of one call
_LONGEST_READ = 1 << 16
_BUFFER_BYTES = 1 << 19
_MOST_READS = 512
# How the kernel says that this interface, tunnel or MTU rules segmentation out.
_CANNOT_SEGMENT = (errno.EIO, errno.EINVAL, errno.EMSGSIZE, errno.EOPNOTSUPP, errno.ENOPROTOOPT)

Datagrams = Packed | list[bytes]


class Batch(NamedTuple):
    data: bytes | memoryview  # datagrams end to end
    size: int  # of each but the last, which may be shorter
    source: Address


class BatchWriter:
    def __init__(self, sock: socket.socket) -> None:
        self._socket = sock
        # Asked first: an old kernel ignores the option in a message, and sends one huge datagram.
        self.segments = _switch_on(sock, _UDP_SEGMENT, 0)
        _keep_heap()

    def send(self, datagrams: Datagrams, destination: Address) -> None:
        sent = 0
        if self.segments and isinstance(datagrams, Packed) and len(datagrams) > 1:
            data, size = memoryview(datagrams.data), datagrams.size
            options = [(socket.IPPROTO_UDP, _UDP_SEGMENT, struct.pack("H", size))]
            try:
                for sent in range(0, len(datagrams), MAX_RUN):
                    part = data[sent * size : (sent + MAX_RUN) * size]
                    self._socket.sendmsg([part], options, 0, destination)
                return
            except OSError as error:
                if error.errno not in _CANNOT_SEGMENT:
                    raise
                self.segments = False
        for datagram in islice(datagrams, sent, None):
            self._socket.sendto(datagram, destination)


class BatchReader:
    def __init__(self, sock: socket.socket) -> None:
        self._socket = sock
        self._buffer = memoryview(bytearray(_BUFFER_BYTES))
        self.drained = True  # the last read left nothing behind
        _switch_on(sock, _UDP_GRO, 1)
        _keep_heap()

    def read(self) -> list[Batch]:
        """What is here already. The batches are valid until the next call."""
        buffer, receive = self._buffer, self._socket.recvmsg_into
        room, flags = socket.CMSG_SPACE(4), int(socket.MSG_DONTWAIT)
        batches: list[Batch] = []
        start = end = batch_size = 0
        batch_source = ("", 0)
        self.drained = False
        for _ in range(_MOST_READS):
            try:
                count, joined, _, source = receive((buffer[end:],), room, flags)
            except BlockingIOError:
                self.drained = True
                break
            size = int.from_bytes(joined[0][2], sys.byteorder) if joined else count
            if not count:
                batches.append(Batch(b"", 0, source))
                continue
            if size != batch_size or source != batch_source or (end - start) % size:
                if start < end:
                    batches.append(Batch(buffer[start:end], batch_size, batch_source))
                start, batch_size, batch_source = end, size, source
            end += count
            if end > _BUFFER_BYTES - _LONGEST_READ:
                break
        if start < end:
            batches.append(Batch(buffer[start:end], batch_size, batch_source))
        return batches


def _keep_heap() -> None:
    """Stop glibc from giving each batch's memory back to the kernel, to fault it in again.

    It keeps twice the largest block that has been freed. This one's pages are never touched.
    """
    bytes(8 * _BUFFER_BYTES)


def _switch_on(sock: socket.socket, option: int, value: int) -> bool:
    with suppress(OSError):
        sock.setsockopt(socket.IPPROTO_UDP, option, value)
        return True
    return False
