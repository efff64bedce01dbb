"""Other controllers on the same switches."""

import math

from brp_ryu.control.sensing.notices import Notices
from brp_ryu.text import printable
from brp_ryu.wire.probes import Beacon

GONE_AFTER = 3.0
BEACON_LAG = 0.3  # the most by which one follows the probes of its round
_ADVICE = "stop one, or set election in both"


class Rivals:
    """Knows whether we must yield. Of the controllers that hear each other, the oldest leads."""

    def __init__(self, beacon: Beacon, notices: Notices) -> None:
        self._beacon = beacon
        self._notices = notices
        self._yield_until = self._beacon_heard_at = -math.inf
        self._probes_since = self._probe_heard_at = -math.inf

    def must_yield(self, now: float) -> bool:
        return now < self._yield_until

    def hear(self, beacon: Beacon, now: float) -> bool:
        """True if it is a rival that should yield to us."""
        if beacon.token == self._beacon.token:
            return False
        self._beacon_heard_at = now
        outranks_us = beacon[:2] < self._beacon[:2]
        self._note(beacon.token, printable(beacon.name), outranks_us, now)
        return not outranks_us

    def hear_foreign_probe(self, now: float) -> None:
        """Rounds of probes with no beacon are from version 1, which would never yield to us."""
        if now - self._probe_heard_at > GONE_AFTER:
            self._probes_since = now
        self._probe_heard_at = now
        if now - self._beacon_heard_at > GONE_AFTER and now - self._probes_since > BEACON_LAG:
            self._note(b"", "an older release", True, now)

    def _note(self, token: bytes, name: str, outranks_us: bool, now: float) -> None:
        if outranks_us:
            self._yield_until = now + GONE_AFTER
        outcome = "this one yields" if outranks_us else "that one yields"
        text = f"another controller ({name}) is on the same switches, and {outcome}; {_ADVICE}"
        self._notices.fault("rival", token, text, now + GONE_AFTER)
