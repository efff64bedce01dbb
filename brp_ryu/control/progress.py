"""Notices when the network has settled, sums it up in one log line, and logs new warnings."""

from brp_ryu.control import advice
from brp_ryu.control.network import Network
from brp_ryu.control.outbox import Outbox

ADVICE_INTERVAL = 2.0


class Progress:
    def __init__(self, network: Network, outbox: Outbox) -> None:
        self._network = network
        self._outbox = outbox
        self._settled_at = 0.0
        self._changes_then = 0
        self._summary = ""
        self._advised_at = 0.0
        self._warned: set[str] = set()

    def settled(self) -> bool:
        return not (self._network.busy() or self._network.discovery.deciding())

    def check(self, now: float) -> None:
        network = self._network
        if not self.settled():
            return
        changes = network.updater.changes_sent - self._changes_then
        if network.host_ports and (summary := self._describe()) != self._summary:
            self._summary = summary
            seconds = now - self._settled_at
            self._outbox.log("info", f"{summary}; {changes} rule changes in {seconds:.2f} s")
            network.discovery.news_level = "info"
        self._settled_at, self._changes_then = now, network.updater.changes_sent
        if now - self._advised_at >= ADVICE_INTERVAL and network.host_ports:
            self._advised_at = now
            warnings = dict(advice.warnings(network, settled=True))
            for code in sorted(warnings.keys() - self._warned):
                self._outbox.log("warning", warnings[code])
            self._warned = set(warnings)

    def _describe(self) -> str:
        network = self._network
        trees = sum(len(plan.trees) for plan in network.planner.plans.values())
        best = max(sorted(network.host_ports), key=network.planner.rate)
        single = network.topology.part_of[best].single_tree_rate
        return (
            f"switches {len(network.discovery.switches)}, links {len(network.discovery.usable)}, "
            f"host ports {sum(map(len, network.host_ports.values()))}; "
            f"{network.config.mode} mode, roots {len(network.host_ports)}, trees {trees or 1}; "
            f"best root {best} at {network.planner.rate(best):.6g} Mbit/s (one tree: {single:.6g})"
        )
