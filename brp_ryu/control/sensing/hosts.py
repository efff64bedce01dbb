"""Where each host was last seen, within fixed bounds."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import NamedTuple

from brp_ryu.model.config import Config
from brp_ryu.model.links import End

# A full table gives up its oldest address only after this long, so that a flood cannot churn it.
# An evicted host is still reached, by flooding, and is learned again from its next frame.
EVICT_AFTER = 60.0
PAUSE_SECONDS = 30.0


class Sighting(NamedTuple):
    at: End
    learned: float


class Hosts:
    """The table of learned addresses. It never outgrows the config's limits."""

    def __init__(self) -> None:
        self._table: dict[int, Sighting] = {}  # oldest first
        self.revision = 0
        self._by_port: defaultdict[End, dict[int, None]] = defaultdict(dict)
        self._paused_until = 0.0

    def learn(self, mac: int, at: End, config: Config, now: float) -> None:
        known = self._table.get(mac)
        if known and known.at == at:
            return
        if known:
            self.forget(mac)
        elif now < self._paused_until:
            return
        for members, limit in (
            (self._by_port[at], config.max_hosts_per_port),
            (self._table, config.max_hosts),
        ):
            if len(members) >= limit:
                oldest = next(iter(members), None)
                if oldest is None or now - self._table[oldest].learned < EVICT_AFTER:
                    return
                self.forget(oldest)
        self._table[mac] = Sighting(at, now)
        self._by_port[at][mac] = None
        self.revision += 1

    def inherit(self, found: Mapping[int, End], config: Config, now: float) -> None:
        for mac, at in found.items():
            if mac not in self._table:
                self.learn(mac, at, config, now)

    def places(self) -> dict[int, End]:
        return {mac: sighting.at for mac, sighting in self._table.items()}

    def forget(self, mac: int) -> None:
        if host := self._table.pop(mac, None):
            del self._by_port[host.at][mac]
            self.revision += 1

    def keep_only(self, is_host_port: Callable[[End], bool]) -> None:
        for end in [end for end in self._by_port if not is_host_port(end)]:
            for mac in list(self._by_port[end]):
                self.forget(mac)
            del self._by_port[end]

    def pause(self, now: float) -> bool:
        """Learn no new host for a while. True if that was not so already."""
        was_learning, self._paused_until = now >= self._paused_until, now + PAUSE_SECONDS
        return was_learning
