"""Finds the largest datagram that reaches a receiver. Switches drop longer ones in silence.

The sender sends trains of probes of falling size, each train down one tree.
"""

from brp_ryu.wire.codecs import Codec
from brp_ryu.wire.stream_frames import IP_UDP_HEADERS, Probe, encode

# 1450 is a VXLAN link's. The step below each common MTU leaves room for the tree's tag.
STEPS = (1450, 1440, 1400, 1360, 1280, 1200, 1000)
TRAINS_NEEDED = 8
_MOST_OPEN_TRAINS = 64


def probe_train(
    codec: Codec, session: int, train: int, mtu: int, brief: bool = False
) -> list[bytes]:
    """The largest goes twice, so that chance loss seldom looks like a narrow path.

    A `brief` train can only confirm `mtu`. Down several trees, it would hide the narrow ones.
    """
    shortest_padding = 256  # from here on its length field keeps its width
    sample = Probe(session, train, mtu, bytes(shortest_padding))
    overhead = len(encode(sample)) - shortest_padding + IP_UDP_HEADERS + codec.overhead
    sizes = [mtu, STEPS[-1]] if brief else [mtu, mtu, *(step for step in STEPS if step < mtu)]
    return [codec.encode(sample._replace(padding=bytes(size - overhead))) for size in sizes]


class MtuGauge:
    """A receiver's reading of the probes. `mtu` is 0 until enough trains have passed."""

    def __init__(self, codec: Codec) -> None:
        self.mtu = 0
        self._overhead = IP_UDP_HEADERS + codec.overhead
        self._open: dict[int, set[int]] = {}
        self._readings: list[int] = []

    def take(self, probe: Probe) -> None:
        if self.mtu or len(self._open) > _MOST_OPEN_TRAINS:
            return
        size = len(encode(probe)) + self._overhead
        sizes = self._open.setdefault(probe.train, set())
        sizes.add(size)
        if size != STEPS[-1]:
            return
        del self._open[probe.train]
        largest = max(sizes)
        # A narrow path passes every size up to its limit. Loss and full queues are less tidy.
        tidy = len(sizes) > 1 and sizes.issuperset(step for step in STEPS if step < largest)
        if tidy or largest == probe.sender_mtu:
            self._readings.append(largest)
        if len(self._readings) == TRAINS_NEEDED:
            self.mtu = sorted(self._readings)[1]  # two trains must agree
