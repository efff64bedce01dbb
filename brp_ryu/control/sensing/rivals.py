"""Other controllers on the same switches."""

import math

from brp_ryu.control.sensing.notices import Notices
from brp_ryu.text import printable
from brp_ryu.wire.probes import Beacon

GONE_AFTER = 3.0
_ADVICE = "stop one, or set election in both"


class Rivals:
    """Knows whether we must yield. Of the controllers that hear each other, the oldest leads."""

    def __init__(self, beacon: Beacon, notices: Notices) -> None:
        self._beacon = beacon
        self._notices = notices
        self._yield_until = -math.inf

    def must_yield(self, now: float) -> bool:
        return now < self._yield_until

    def hear(self, beacon: Beacon, now: float) -> bool:
        """True if it is a rival that should yield to us."""
        if beacon.token == self._beacon.token:
            return False
        outranks_us = beacon[:2] < self._beacon[:2]
        self._note(beacon.token, printable(beacon.name), outranks_us, now)
        return not outranks_us

    def hear_version_1(self, now: float) -> None:
        """That version does not look for rivals, so it would never yield."""
        self._note(b"", "an older release", True, now)

    def _note(self, token: bytes, name: str, outranks_us: bool, now: float) -> None:
        if outranks_us:
            self._yield_until = now + GONE_AFTER
        outcome = "this one yields" if outranks_us else "that one yields"
        text = f"another controller ({name}) is on the same switches, and {outcome}; {_ADVICE}"
        self._notices.fault("rival", token, text, now + GONE_AFTER)
