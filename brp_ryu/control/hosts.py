"""Where each host was last seen, within fixed bounds."""

from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple

from brp_ryu.dataplane.rules import End
from brp_ryu.model.config import Config

# A full table gives up its oldest address only after this long, so that a flood cannot churn it.
# An evicted host is still reached, by flooding, and is learned again from its next frame.
EVICT_AFTER = 60.0
PAUSE_SECONDS = 30.0


class Host(NamedTuple):
    at: End
    learned: float


class Hosts:
    def __init__(self) -> None:
        self.table: dict[int, Host] = {}  # oldest first
        self.moved: dict[int, None] = {}  # whose rules are out of date
        self._by_port: defaultdict[End, dict[int, None]] = defaultdict(dict)
        self._paused_until = 0.0

    def learn(self, mac: int, at: End, config: Config, now: float) -> None:
        known = self.table.get(mac)
        if known and known.at == at:
            return
        if known:
            self.forget(mac)
        elif now < self._paused_until:
            return
        for members, limit in (
            (self._by_port[at], config.max_hosts_per_port),
            (self.table, config.max_hosts),
        ):
            if len(members) >= limit:
                oldest = next(iter(members), None)
                if oldest is None or now - self.table[oldest].learned < EVICT_AFTER:
                    return
                self.forget(oldest)
        self.table[mac] = Host(at, now)
        self._by_port[at][mac] = self.moved[mac] = None

    def forget(self, mac: int) -> None:
        if host := self.table.pop(mac, None):
            del self._by_port[host.at][mac]
            self.moved[mac] = None

    def keep_only(self, is_host_port: Callable[[End], bool]) -> None:
        for end in [end for end in self._by_port if not is_host_port(end)]:
            for mac in list(self._by_port[end]):
                self.forget(mac)
            del self._by_port[end]

    def pause(self, now: float) -> bool:
        """Learn no new host for a while. True if that was not so already."""
        was_learning, self._paused_until = now >= self._paused_until, now + PAUSE_SECONDS
        return was_learning


def mac_text(mac: int) -> str:
    return mac.to_bytes(6, "big").hex(":")
