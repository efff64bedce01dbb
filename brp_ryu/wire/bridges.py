"""The frames by which an ordinary bridge, and the hosts on it, give themselves away."""

from brp_ryu.wire.ethernet import ARP, BROADCAST, IGMP, IPV4, IPV6, OUR_MAC, unwrap

SPANNING_TREE_GROUP = bytes.fromhex("0180c2000000")
SOLICITED_NODE_PREFIX = bytes.fromhex("3333ff")
_SPANNING_TREE_LLC = bytes.fromhex("4242030000")
_RARP = b"\x80\x35"


def spanning_tree_root(frame: bytes) -> bytes | None:
    """The root bridge that a BPDU names."""
    is_bpdu = frame[:6] == SPANNING_TREE_GROUP and frame[14:19] == _SPANNING_TREE_LLC
    return frame[22:30] if is_bpdu and len(frame) >= 30 else None


def seeks_neighbour(frame: bytes) -> bool:
    """An ARP request or an IPv6 neighbour solicitation, which a silent host will answer."""
    _, ethertype, packet = unwrap(frame)
    if ethertype == IPV6:
        return frame[:3] == SOLICITED_NODE_PREFIX and any(packet[8:24])  # from :: it seeks none
    return ethertype == ARP and frame[:6] == BROADCAST


def comes_from_host(frame: bytes) -> bool:
    """False for what a bridge, or any idle Linux interface, sends of its own accord."""
    _, ethertype, packet = unwrap(frame)
    if len(frame) < 24 or frame[:5] == SPANNING_TREE_GROUP[:5] or ethertype < 0x600:
        return False
    if ethertype == IPV6 and frame[0] & 1:
        return seeks_neighbour(frame)
    return not (ethertype == IPV4 and packet[9:10] == bytes([IGMP]))


def from_controller(frame: bytes) -> bytes:
    """The same frame from our address, so that no bridge learns the host's on the wrong port."""
    return frame[:6] + OUR_MAC + frame[12:]


def announcement(mac: int) -> bytes:
    """A reverse ARP request, the usual way to show bridges where an address now is."""
    address = mac.to_bytes(6, "big")
    request = bytes.fromhex("0001080006040003") + 2 * (address + bytes(4))
    return (BROADCAST + address + _RARP + request).ljust(60, b"\0")
