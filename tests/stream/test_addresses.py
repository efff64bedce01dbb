from ipaddress import IPv4Network
from types import SimpleNamespace

import pytest

from brp_ryu.stream.sockets import Interface
from brp_ryu.stream.spraying import spray_addresses
from brp_ryu.stream.udp_url import parse_udp_url


@pytest.mark.parametrize(
    ("url", "listens_on", "sends_to"),
    [
        ("udp://5000", "127.0.0.1", "127.0.0.1"),
        ("udp://:5000", "127.0.0.1", "127.0.0.1"),
        ("udp://@:5000", "0.0.0.0", "127.0.0.1"),
        ("udp://127.0.0.1:5000?pkt_size=1316", "127.0.0.1", "127.0.0.1"),
        ("udp://239.1.1.1:5000/", "239.1.1.1", "239.1.1.1"),
        ("udp://@239.1.1.1:5000?ttl=2&localaddr=127.0.0.1", "239.1.1.1", "239.1.1.1"),
    ],
)
def test_udp_addresses(url, listens_on, sends_to):
    assert parse_udp_url(url, Interface(), listening=True).address == (listens_on, 5000)
    assert parse_udp_url(url, Interface(), listening=False).address == (sends_to, 5000)


def test_only_an_exact_stream_keeps_to_256_addresses():
    block = IPv4Network("239.66.16.0/20")
    assert spray_addresses(block, SimpleNamespace(exact=True)) == [
        f"239.66.16.{last}" for last in range(256)
    ]
    assert len(spray_addresses(block, SimpleNamespace(exact=False))) == 4096
    assert len(spray_addresses(block, None)) == 4096
