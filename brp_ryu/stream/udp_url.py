"""`udp://` addresses, as ffmpeg and VLC write them."""

import socket
from ipaddress import IPv4Address
from typing import NamedTuple

from brp_ryu.errors import BrpError, explained
from brp_ryu.stream.sockets import MAX_UDP_PAYLOAD, Interface, find_interface, parse_port
from brp_ryu.text import escaped

PREFIX = "udp://"
# These tune ffmpeg's own buffers, so an address copied from its command line may carry them.
_PASSED_OVER = ("buffer_size", "fifo_size", "overrun_nonfatal", "reuse")


class UdpUrl(NamedTuple):
    host: IPv4Address
    port: int
    interface: Interface  # for a multicast host
    packet_size: int = MAX_UDP_PAYLOAD
    ttl: int = 1

    @property
    def address(self) -> tuple[str, int]:
        return str(self.host), self.port


def parse_udp_url(url: str, interface: Interface, listening: bool) -> UdpUrl:
    """`udp://[@][HOST]:PORT[?OPTION=VALUE&...]`.

    Without a host it means 127.0.0.1, but for a listener `@` alone means every address.
    """
    place, _, query = url.removeprefix(PREFIX).partition("?")
    host, _, port = place.removesuffix("/").rpartition(":")
    number = parse_port(port, url)
    default = "0.0.0.0" if listening and host == "@" else "127.0.0.1"
    if "@" in host[1:]:
        raise BrpError(f"{escaped(url)}: a source before the @ is not supported")
    try:
        with explained(url):
            address = socket.gethostbyname(host.removeprefix("@") or default)
    except UnicodeError:
        raise BrpError(f"{escaped(url)}: not a host name") from None
    parsed = UdpUrl(IPv4Address(address), number, interface)
    for option in filter(None, query.split("&")):
        key, _, value = option.partition("=")
        if key == "pkt_size":
            parsed = parsed._replace(packet_size=_number(url, key, value, MAX_UDP_PAYLOAD))
        elif key == "ttl":
            parsed = parsed._replace(ttl=_number(url, key, value, 255))
        elif key == "localaddr":
            parsed = parsed._replace(interface=find_interface(value, f"{url}: localaddr"))
        elif key not in _PASSED_OVER:
            raise BrpError(
                escaped(f"{url}: unknown option {key!r}; there are pkt_size, ttl and localaddr")
            )
    return parsed


def _number(url: str, key: str, text: str, highest: int) -> int:
    if not (text.isascii() and text.isdigit() and len(text) <= 5 and 0 < int(text) <= highest):
        raise BrpError(f"{escaped(url)}: {key} must be from 1 to {highest}")
    return int(text)
