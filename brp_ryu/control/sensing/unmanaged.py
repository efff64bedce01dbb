"""Switches that have lost their control connection, but may still be forwarding."""

from collections.abc import Iterable

from brp_ryu.control.sensing.discovery import Discovery
from brp_ryu.control.sensing.ports import Port

VERDICT_ROUNDS = 2
VERDICT_SECONDS = 1.0


class Unmanaged:
    """Tells the living from the dead. A living switch's own rules send an echo probe back.

    Each starts out doubted, and its neighbours probe it at once. After its first echo its links are
    watched like any others.
    """

    def __init__(self, discovery: Discovery) -> None:
        self._discovery = discovery
        self._switches: set[int] = set()
        self._doubted: dict[int, float] = {}  # since when

    def add(self, switch: int, now: float) -> None:
        self._discovery.lose_control(switch)
        self._switches.add(switch)
        self._doubted[switch] = now
        for port in self._witnesses([switch]):
            port.unheard_rounds = 0
        self._discovery.probe_soon(port.end for port in self._witnesses([switch]))

    def discard(self, switch: int) -> None:
        self._switches.discard(switch)
        self._doubted.pop(switch, None)

    def all(self) -> list[int]:
        return sorted(self._switches)

    @property
    def in_doubt(self) -> bool:
        return bool(self._doubted)

    def is_doubted(self, switch: int) -> bool:
        return switch in self._doubted

    def confirm(self) -> list[int]:
        """The doubted switches that have echoed since."""
        echoed = [s for s, since in self._doubted.items() if self._has_echoed(s, since)]
        for switch in echoed:
            del self._doubted[switch]
        return echoed

    def dead(self, now: float) -> list[int]:
        return [switch for switch in sorted(self._switches) if self._is_dead(switch, now)]

    def _is_dead(self, switch: int, now: float) -> bool:
        if not self._witnesses(self._cluster(switch)):
            return True  # nobody is left who could vouch for it
        witnesses = self._witnesses([switch])
        if switch not in self._doubted or not witnesses:
            return False
        self._discovery.probe_soon(port.end for port in witnesses)
        unanswered = all(port.unheard_rounds >= VERDICT_ROUNDS for port in witnesses)
        return unanswered or now - self._doubted[switch] > VERDICT_SECONDS

    def _has_echoed(self, switch: int, since: float) -> bool:
        witnesses = self._witnesses([switch])
        if not witnesses:  # behind other such switches, where only their echoes can speak for it
            return any(other not in self._doubted for other in self._cluster(switch))
        return any(port.echoed_at >= since for port in witnesses)

    def _neighbours(self, switch: int) -> set[Port]:
        ports = self._discovery.switches[switch].ports.values()
        return {peer for port in ports for peer in port.company}

    def _witnesses(self, switches: Iterable[int]) -> list[Port]:
        peers = (peer for switch in switches for peer in self._neighbours(switch))
        return [peer for peer in peers if peer.end.switch not in self._switches]

    def _cluster(self, switch: int) -> set[int]:
        cluster, unvisited = {switch}, [switch]
        while unvisited:
            found = {peer.end.switch for peer in self._neighbours(unvisited.pop())}
            unvisited += (found & self._switches) - cluster
            cluster |= found & self._switches
        return cluster
