"""Keeps a flapping link out of use until it has been steady for a while."""

from brp_ryu.model.links import Link

MEMORY_SECONDS = 60.0
LONGEST_HOLD = 30.0


class Damping:
    """Remembers each link's failures for a minute after the last."""

    def __init__(self) -> None:
        self._failures: dict[Link, tuple[int, float]] = {}

    def failed(self, link: Link, now: float) -> None:
        self._failures = {
            other: record
            for other, record in self._failures.items()
            if now - record[1] < MEMORY_SECONDS
        }
        self._failures[link] = (self._failures.get(link, (0, now))[0] + 1, now)

    def forget(self, link: Link) -> None:
        self._failures.pop(link, None)

    def hold(self, link: Link, now: float) -> float:
        """No wait after one failure; then 2, 4, 8 ... seconds."""
        count, last = self._failures.get(link, (0, now))
        if count < 2 or now - last >= MEMORY_SECONDS:
            return 0.0
        return min(2.0 ** min(count - 1, 8), LONGEST_HOLD)
