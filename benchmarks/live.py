"""What the live benchmarks share."""

import time
from collections.abc import Callable, Hashable

from brp_ryu.lab import Lab, wait_until
from brp_ryu.lab.taps import Taps


def stream_from(switch: int, exact: bool = True) -> dict[str, object]:
    stream = {"name": "default", "group": "239.66.0.1", "spray": "239.66.16.0/20"}
    return {"streams": [{**stream, "source": switch, "exact": exact}]}


def connect_and_time_first_broadcast(lab: Lab, source: Hashable) -> float:
    """Seconds from pointing the switches at the controller until one frame reaches every host."""
    return time_until_broadcast_arrives(lab, source, first=lab.connect)


def time_until_broadcast_arrives(
    lab: Lab, source: Hashable, first: Callable[[], None] = lambda: None
) -> float:
    with Taps(lab) as taps:
        frames: list[bytes] = []

        def everyone_heard() -> bool:
            if any(len(taps.copies(f)) == len(lab.layout.hosts) - 1 for f in frames[-2:]):
                return True
            number = len(frames).to_bytes(46, "big")
            frames.append(b"\xff" * 6 + taps.mac(source) + b"\x88\xb5" + number)
            taps.send(source, frames[-1])
            return False

        started = time.monotonic()
        first()
        wait_until(everyone_heard, 120, "the first broadcast")
        return time.monotonic() - started
