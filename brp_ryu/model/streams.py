"""A stream: the addresses by which a sender reaches every tree."""

from dataclasses import dataclass
from ipaddress import IPv4Address, IPv4Network

# What a link carries beside a UDP payload: Ethernet 14, the tree's tag 4, IPv4 20, UDP 8.
WIRE_OVERHEAD = 46


@dataclass(frozen=True)
class Stream:
    """Senders cycle over `spray` in address order; receivers join `group`."""

    name: str
    group: IPv4Address
    spray: IPv4Network
    port: int = 5004


DEFAULT_STREAM = Stream("default", IPv4Address("239.66.0.1"), IPv4Network("239.66.16.0/20"))
