"""From what was discovered to what the switches should hold."""

from itertools import islice

from brp_ryu.control.discovery import Discovery
from brp_ryu.control.fallbacks import Fallbacks, Scope
from brp_ryu.control.hosts import Hosts
from brp_ryu.control.outbox import Outbox
from brp_ryu.control.planner import RULES_PER_TURN, Planner
from brp_ryu.control.streams import Streams
from brp_ryu.control.topology import Capacities, Capacity, Topology
from brp_ryu.control.traffic import Traffic
from brp_ryu.control.updater import Updater
from brp_ryu.dataplane.compiler import Compiler, SwitchSetup
from brp_ryu.dataplane.ledger import Ledger
from brp_ryu.dataplane.rules import Wire
from brp_ryu.dataplane.steps import Step, base_step, next_step
from brp_ryu.dataplane.trees import Ports, ports_by_switch, read_trees
from brp_ryu.model.config import Config

# A dying switch takes its links down one by one. Each repair should find the switches idle.
CALM_SECONDS = 0.2


class Network:
    def __init__(self, config: Config, key: bytes, outbox: Outbox) -> None:
        self.config = config
        self.ledger = Ledger()
        self.discovery = Discovery(key, outbox)
        self.hosts = Hosts()
        self.traffic = Traffic()
        self.streams = Streams(outbox)
        self.fallbacks = Fallbacks(outbox)
        self.planner = Planner(self.ledger, outbox)
        self.updater = Updater(self.ledger, outbox)
        self.topology = Topology()
        self.capacities: dict[Wire, Capacity] = {}
        self.host_ports: dict[int, Ports] = {}
        self._link_ports: dict[int, Ports] = {}
        self._compiler = Compiler(self.ledger)
        self._unrouted: dict[int, None] = {}
        self._candidates: set[int] = set()  # roots that could use trees of their own
        self._holding = False
        self._calm_at = 0.0

    def hold(self, now: float) -> None:
        """Change nothing that forwards: only let the switches hear probes."""
        self._holding = True
        self._compiler.set_switches(dict.fromkeys(self.discovery.switches, SwitchSetup()))
        blocked = set(self.updater.waiting)
        self.updater.advance(blocked, lambda: base_step(self.ledger, blocked), now)

    def advance(self, now: float) -> None:
        if self._holding or self._inputs_changed():
            self._rebuild(now)
        self._step(now)
        largest = max(self.topology.parts, key=lambda part: len(part.switches), default=None)
        if largest is None or largest.switches.isdisjoint(self.updater.waiting):
            self._next_slice(now)
            self._step(now)
        self.planner.start_job()

    def busy(self) -> bool:
        """Is anything but clean-up left to do?"""
        return bool(
            self._holding
            or self._inputs_changed()
            or self.planner.changed
            or self.hosts.moved
            or self._unrouted
            or not self.planner.finished
            or not (self.updater.broadcast_ready and self.updater.routes_ready)
        )

    def pending_changes(self) -> int:
        return self.ledger.pending() + sum(map(len, self._compiler.retired.values()))

    def release_old_trees(self) -> None:
        """For when a switch may lack their rules: they must not be sent again."""
        self._compiler.release()

    def roots(self) -> list[int]:
        return [root for root in sorted(self.host_ports) if root in self.discovery.switches]

    def is_short_of_trees(self, root: int) -> bool:
        """Would more tags or table space give this root a higher rate?"""
        if root in self._candidates and root not in self.planner.goals:
            return True
        plan = self.planner.plans.get(root)
        if plan is None or plan.goal is None or plan.routing is None:
            return False
        return len(plan.trees) >= plan.goal.max_trees and plan.rate < 0.97 * plan.routing.optimum

    def _inputs_changed(self) -> bool:
        return self.discovery.changed or self.streams.changed or self.fallbacks.changed

    def _rebuild(self, now: float) -> None:
        self.discovery.changed = self.streams.changed = self.fallbacks.changed = False
        before = self.topology
        self._survey()
        self.hosts.keep_only(lambda end: end.port in self.host_ports.get(end.switch, ()))
        if self._holding:
            self._holding = False
            self._inherit_trees()
        for mac, host in self.hosts.table.items():
            if self.topology.part_of[host.at.switch] is not before.part_of.get(host.at.switch):
                self._unrouted[mac] = None

        multipath = self.config.mode != "tree" and not self.fallbacks.switches(Scope.NETWORK)
        single = self.fallbacks.switches(Scope.ROOT)
        roots = self._candidates = {
            root
            for root in self.host_ports
            if multipath and root not in single and self.topology.part_of[root].capacities
        }
        first = [root for root in self.streams.roots(self.config) if root in roots]
        others = sorted(roots - set(first))
        if self.planner.retarget(self.topology, first, others, self.config, self.traffic.of_root):
            self._calm_at = now + CALM_SECONDS
        self.streams.announce(set(self.host_ports), self.planner.rate, installed=False)

    def _survey(self) -> None:
        excluded = self.fallbacks.switches(Scope.SWITCH)
        ports = {p.end: p for p in self.discovery.ports() if p.end.switch not in excluded}
        self.host_ports = ports_by_switch(end for end, p in ports.items() if p.role == "host")
        self._link_ports = ports_by_switch(
            end for end, port in ports.items() if self.discovery.leads_to_switch(port)
        )
        lookup = Capacities(self.config)
        self.capacities = {
            link: lookup.of(link, (ports[end].info.speed for end in link))
            for link in self.discovery.links
            if all(end in ports for end in link)
        }
        usable = self.discovery.usable
        self.topology = Topology(
            self.discovery.switches.keys() - excluded,
            {link: rate for link, (rate, _) in self.capacities.items() if link in usable},
            self.topology,
        )

    def _inherit_trees(self) -> None:
        peers = {a: b for link in self.discovery.usable for a, b in (link, link[::-1])}
        found = {root: read_trees(root, self.ledger.installed, peers) for root in self.host_ports}
        self.planner.inherit(found, self.topology)
        self._compiler.release()
        self._compiler.adopt_groups()
        # All at once: a route that is not wanted yet would be deleted.
        for mac in self.hosts.table:
            self._route(mac)
        self.updater.look_again()

    def _compile(self) -> None:
        for mac in self.hosts.moved:
            if self._compiler.has_host(mac):
                self._route(mac)
            else:
                self._unrouted[mac] = None  # it can wait, since flooding reaches it
        self.hosts.moved.clear()
        if not self.planner.changed:
            return
        self.planner.changed = False
        shared_ports = ports_by_switch(end for link in self.planner.shared_tree for end in link)
        setups = dict.fromkeys(self.discovery.switches, SwitchSetup())
        for switch in self.topology.part_of:
            plan = self.planner.plans.get(switch)
            setups[switch] = SwitchSetup(
                self.host_ports.get(switch, ()),
                self._link_ports.get(switch, ()),
                plan.trees if plan else (),
                self.planner.shared_tag,
                shared_ports.get(switch, ()),
                self.config.streams,
            )
        self._compiler.set_switches(setups)
        self.updater.look_again()

    def _step(self, now: float) -> None:
        blocked = self.updater.blocked(self.topology)
        if blocked and len(blocked) == len(self.discovery.switches):
            return
        self._compile()

        def plan_step() -> Step:
            hops, tags = self._compiler.next_hops, self.planner.tags()
            step = next_step(self.ledger, blocked, hops, tags, now)
            if step.broadcast_ready and not blocked:
                self.streams.announce(set(self.host_ports), self.planner.rate, installed=True)
            return step

        self.updater.advance(blocked, plan_step, now)

    def _next_slice(self, now: float) -> None:
        """With the switches idle: first mend unicast, then bring more roots to their optimum."""
        count = max(1, 2 * RULES_PER_TURN // max(len(self.topology.part_of), 1))
        macs = list(islice(self._unrouted, count))
        for mac in macs:
            self._route(mac)
        if not macs and now >= self._calm_at:
            self._compiler.release(count)
            self.planner.improve()

    def _route(self, mac: int) -> None:
        self._unrouted.pop(mac, None)
        host = self.hosts.table.get(mac)
        if host is None:
            self._compiler.set_host(mac, None, {})
        else:
            hops = self.topology.part_of[host.at.switch].hops_toward(host.at.switch)
            self._compiler.set_host(mac, host.at, hops)
