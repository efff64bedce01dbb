import errno
import select
import socket

import pytest

from brp_ryu.stream import batches
from brp_ryu.stream.batches import BatchReader, BatchWriter
from brp_ryu.stream.sockets import unicast_socket
from brp_ryu.wire.chunk_runs import Packed

RUNS = [
    Packed.of([bytes([n]) * 1472 for n in range(44)]),
    Packed(bytes(range(251)) * 40, 100),  # more than one call's worth
    [b"long", b"er", b"ones"],
    Packed.one(b""),
    Packed(b"the last is short", 5),
]


class CannotSegment(socket.socket):
    def sendmsg(self, *_):
        raise OSError(errno.EIO, "as on an interface without checksum offload")


@pytest.mark.parametrize("kernel", ["new", "without the options", "refusing at the interface"])
def test_datagrams_arrive_the_same_however_they_travel(kernel, monkeypatch):
    if kernel == "without the options":
        monkeypatch.setattr(batches, "_UDP_SEGMENT", 9999)
        monkeypatch.setattr(batches, "_UDP_GRO", 9998)
    kind = CannotSegment if kernel == "refusing at the interface" else socket.socket
    with unicast_socket(("127.0.0.1", 0)) as far, kind(type=socket.SOCK_DGRAM) as near:
        reader, writer = BatchReader(far), BatchWriter(near)
        for run in RUNS:
            writer.send(run, far.getsockname())
            arrived = []
            while len(arrived) < len(run):
                assert select.select([far], [], [], 10)[0]
                for data, size, _ in reader.read():
                    starts = range(0, len(data) or 1, size or 1)
                    arrived += [bytes(data[at : at + size]) for at in starts]
            assert arrived == list(run)
    assert writer.segments == (kernel == "new")
