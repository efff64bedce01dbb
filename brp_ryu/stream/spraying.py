"""The addresses that a sender cycles over."""

from ipaddress import IPv4Network

from brp_ryu.model.limits import LANES
from brp_ryu.wire.inband import Answer

MAX_SPRAY_ADDRESSES = 1 << 16  # of a larger block, only the first are used


def spray_addresses(block: IPv4Network, answer: Answer | None) -> list[str]:
    """Exact lanes look only at the last byte, and each further address costs a cached flow."""
    exact = answer is not None and answer.exact
    count = min(block.num_addresses, LANES if exact else MAX_SPRAY_ADDRESSES)
    return [str(block[place]) for place in range(count)]
