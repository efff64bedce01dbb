"""Which switches have hosts that send to which address."""

MOST_CONVERSATIONS = 8192


class Conversations:
    """Kept until room is needed, oldest first: a route in use sends no word that it is."""

    def __init__(self) -> None:
        self.revision = 0
        self._order: dict[tuple[int, int], None] = {}
        self._talkers: dict[int, frozenset[int]] = {}

    def talkers(self) -> dict[int, frozenset[int]]:
        """By MAC address."""
        return dict(self._talkers)

    def note(self, mac: int, switch: int) -> None:
        if (mac, switch) in self._order:
            return
        if len(self._order) >= MOST_CONVERSATIONS:
            oldest_mac, oldest_switch = oldest = next(iter(self._order))
            del self._order[oldest]
            self._talkers[oldest_mac] -= {oldest_switch}
            if not self._talkers[oldest_mac]:
                del self._talkers[oldest_mac]
        self._order[mac, switch] = None
        self._talkers[mac] = self._talkers.get(mac, frozenset()) | {switch}
        self.revision += 1
