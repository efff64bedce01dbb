"""Decides which planning is done now, and which can wait."""

import math
from collections.abc import Callable, Mapping

from brp_ryu.control.messages import Planned
from brp_ryu.control.outbox import Outbox
from brp_ryu.control.planning.book import DemandPlan, PlanBook
from brp_ryu.control.planning.broadcast import BroadcastPlanner, MeasuredRate
from brp_ryu.control.planning.demands import broadcast_demands
from brp_ryu.control.planning.jobs import BroadcastJobs
from brp_ryu.control.planning.plans import Plans
from brp_ryu.control.planning.repair import carried_rate, is_broken
from brp_ryu.control.planning.shared_tree import SharedTree
from brp_ryu.control.planning.tags import Tags
from brp_ryu.control.planning.unicast import RoutePlanner
from brp_ryu.control.sensing.fallbacks import Scope
from brp_ryu.control.sensing.snapshot import Snapshot
from brp_ryu.dataplane.blueprint import Blueprint, SwitchPorts
from brp_ryu.model.demands import DemandKey
from brp_ryu.model.links import ports_by_switch
from brp_ryu.model.trees import TaggedTree

# Work that can wait is done in slices of this many rules, each after the last is installed.
RULES_PER_TURN = 3000
# A dying switch takes its links down one by one. Each repair should find the switches idle.
CALM_SECONDS = 0.2


class Planner:
    """Turns snapshots into plans. It never touches the sensors or the switches.

    `follow` does what cannot wait, so that the plans are always safe for the snapshot given last.
    `improve` makes them better, a slice at a time.
    """

    def __init__(
        self, outbox: Outbox, holds_tag: Callable[[int], bool], measured: MeasuredRate
    ) -> None:
        self._measured = measured
        self._tags = Tags(holds_tag)
        self._book = PlanBook(self._tags)
        self._jobs = BroadcastJobs(outbox)
        self._shared = SharedTree(self._tags)
        self._broadcast = BroadcastPlanner(self._book, self._jobs)
        self._unicast = RoutePlanner()
        self._snapshot = Snapshot()
        self._switches: Mapping[int, SwitchPorts] = {}
        self._demands: frozenset[DemandKey] = frozenset()
        self._calm_at = 0.0
        self._plans = Plans()
        self._published: tuple[object, ...] = ()

    @property
    def finished(self) -> bool:
        return self._shared.finished and self._broadcast.finished and self._unicast.finished

    def is_calm(self, now: float) -> bool:
        return now >= self._calm_at

    def inherit(
        self, snapshot: Snapshot, found: Mapping[DemandKey, tuple[TaggedTree, ...]], now: float
    ) -> None:
        """Start from the trees that the switches already use."""
        self._book.drop(self._book.plans)
        tags = [tree.tag for trees in found.values() for tree in trees]
        for key, trees in found.items() if len(set(tags)) == len(tags) else ():
            part = snapshot.wiring.topology.part_of[key.source]
            shapes = [tree.shape for tree in trees]
            if trees and not is_broken(shapes, part):
                self._book.put(key, DemandPlan(trees, part, carried_rate(shapes, part)))
        self._snapshot = Snapshot()
        self.follow(snapshot, now)
        self._unicast.improve(math.inf)  # a route that is not wanted yet would be deleted

    def follow(self, snapshot: Snapshot, now: float) -> None:
        before, self._snapshot = self._snapshot, snapshot
        wiring = snapshot.wiring
        if wiring is not before.wiring:
            self._tags.allowed = snapshot.config.tree_tags
            self._switches = _switch_ports(snapshot)
            self._shared.retarget(wiring.topology)
        if wiring is not before.wiring or snapshot.stream_roots != before.stream_roots:
            demands = broadcast_demands(snapshot)
            self._demands = frozenset(demand.key for demand in demands)
            self._broadcast.retarget(snapshot, demands)
            self._shared.renew()
            if self._broadcast.repair(self._measured):
                self._calm_at = now + CALM_SECONDS
        self._unicast.retarget(snapshot)

    def improve(self, now: float) -> None:
        """Call it with the switches idle: first mend unicast, then bring roots to their optimum."""
        if not self._unicast.finished:
            self._unicast.improve(2 * RULES_PER_TURN)
        elif self.is_calm(now):
            self._shared.renew()
            self._broadcast.improve(RULES_PER_TURN)

    def start_jobs(self) -> None:
        self._broadcast.start_job()

    def finish_job(self, result: Planned) -> None:
        self._jobs.finish(result)

    def plans(self) -> Plans:
        """The same object for as long as nothing has changed."""
        shared, routes, goals = self._shared.current, self._unicast.routes, self._broadcast.goals
        state = (self._snapshot.version, self._book.revision, shared.tag, routes, goals)
        if state != self._published:
            self._published = state
            plans = dict(self._book.plans)
            trees = {key: plan.trees for key, plan in plans.items()}
            blueprint = Blueprint(self._switches, shared, trees, routes, self._snapshot.config)
            self._plans = Plans(self._snapshot, blueprint, plans, self._demands, goals)
        return self._plans


def _switch_ports(snapshot: Snapshot) -> dict[int, SwitchPorts]:
    wiring, unsprayed = snapshot.wiring, snapshot.limited(Scope.SPRAY)
    bridged = ports_by_switch(end for link in wiring.bridged_links for end in link)
    return {
        switch: SwitchPorts(
            wiring.host_ports.get(switch, ()),
            wiring.link_ports.get(switch, ()),
            bridged.get(switch, ()),
            switch not in unsprayed,
        )
        for switch in wiring.switches
    }
