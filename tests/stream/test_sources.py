import os
import select
import socket
from contextlib import closing

import pytest

from brp_ryu.errors import BrpError
from brp_ryu.stream import sources
from brp_ryu.stream.sources import PipeSource, UdpSource, open_source
from brp_ryu.wire.stream_frames import ENDS, LIVE_WINDOW, STARTS, WHOLE


def take_all(source, now=0.0):
    return list(iter(lambda: source.take(now), None))


@pytest.mark.parametrize("size", [10, 9000])
def test_a_file_that_changes_size_is_an_error(make_file, size):
    path = make_file(5000)
    with closing(open_source(str(path))) as source:
        source.take(0)
        os.truncate(path, size)
        with pytest.raises(BrpError, match=r"original\.bin: changed while it was being sent"):
            take_all(source)


def test_a_file_with_a_false_size_is_not_sent_as_empty():
    with closing(open_source("/proc/version")) as source, pytest.raises(BrpError, match="pipe it"):
        take_all(source)


def test_a_slow_pipe_is_flushed_and_stays_aligned():
    reader, writer = os.pipe()
    with closing(PipeSource(reader, "pipe")) as source, open(writer, "wb", buffering=0) as pipe:
        pipe.write(bytes(100))
        source.fill(0)
        assert take_all(source, 0.001) == []
        assert take_all(source, 0.02) == [(WHOLE, bytes(100))]
        pipe.write(bytes(2 * 1316))
        source.fill(1)
        assert [len(payload) for _, payload in take_all(source, 1)] == [1216, 1316]


def test_a_live_source_forgets_old_chunks():
    with closing(open_source("/dev/zero")) as source:
        while source.chunks <= LIVE_WINDOW:
            source.fill(0)
            take_all(source)
        assert source.again(source.chunks - LIVE_WINDOW) == (WHOLE, bytes(1316))
        assert source.again(source.chunks - LIVE_WINDOW - 1) is None


def through_port(datagrams, raw=False):
    with closing(UdpSource(("127.0.0.1", 0), raw)) as source:
        with socket.socket(fileno=os.dup(source.descriptor)) as twin:
            for datagram in datagrams:
                twin.sendto(datagram, twin.getsockname())
                assert select.select([twin], [], [], 5)[0]
                source.fill(0)
        source.end(0)
        return take_all(source), source.dropped


def test_a_long_datagram_is_split_evenly():
    pieces, _ = through_port([bytes(1472), b""])
    assert pieces == [(STARTS, bytes(736)), (ENDS, bytes(736)), (WHOLE, b"")]


def test_raw_input_past_the_mtu_is_counted():
    assert through_port([bytes(1472), bytes(1473)], raw=True) == ([(WHOLE, bytes(1472))], 1)


def test_input_faster_than_the_rate_is_counted(monkeypatch):
    monkeypatch.setattr(sources, "UDP_QUEUE_CHUNKS", 2)
    assert through_port([b"a", b"b", b"c"]) == ([(WHOLE, b"a"), (WHOLE, b"b")], 1)
