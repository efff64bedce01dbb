"""Finds the ports that lead to one spanning-tree bridge before that bridge forwards anything."""

from collections import defaultdict

from brp_ryu.control.sensing.ports import Port

# Such a bridge passes no probe for two forward delays, 30 s, and then closes the loop at once.
BELIEVED_SECONDS = 35.0


class SpanningTrees:
    """Ports that hear the same root bridge count as one group, but only while one of them is new.

    After that the probes decide: the bridge may keep those ports in separate VLANs.
    """

    def __init__(self) -> None:
        self._roots: dict[Port, bytes] = {}
        self._ports: defaultdict[bytes, set[Port]] = defaultdict(set)
        self._young: set[Port] = set()

    def hear(self, port: Port, root: bytes, now: float) -> bool:
        """True if that gives the port new company."""
        if self._roots.get(port) == root:
            return False
        self.forget(port)
        self._roots[port] = root
        self._ports[root].add(port)
        if now - port.since < BELIEVED_SECONDS:
            self._young.add(port)
        return bool(self.company(port))

    def company(self, port: Port) -> set[Port]:
        if port not in self._roots:
            return set()
        others = self._ports[self._roots[port]] - {port}
        return others if port in self._young else others & self._young

    def forget(self, port: Port) -> None:
        self._young.discard(port)
        if (root := self._roots.pop(port, None)) is not None:
            self._ports[root].remove(port)
            if not self._ports[root]:
                del self._ports[root]

    def expire(self, now: float) -> list[Port]:
        """The ports whose company has changed."""
        old = [port for port in self._young if now - port.since >= BELIEVED_SECONDS]
        changed = [port for port in old if self.company(port)]
        self._young.difference_update(old)
        return changed
