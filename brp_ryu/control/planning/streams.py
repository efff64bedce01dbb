"""Gives each stream's senders trees to its listeners: a stopgap at once, then the joint optimum."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

from brp_ryu.control.messages import Planned, StreamsJob
from brp_ryu.control.outbox import Outbox
from brp_ryu.control.planning.book import DemandPlan, JointGoal, PlanBook, rate_of, shapes_of
from brp_ryu.control.planning.repair import mend
from brp_ryu.control.planning.shares import HostLink, Resource, ceilings_of
from brp_ryu.control.sensing.snapshot import Snapshot
from brp_ryu.control.sensing.topology import Part
from brp_ryu.dataplane.blueprint import Blueprint
from brp_ryu.model.demands import Demand, DemandKey
from brp_ryu.model.limits import LANES
from brp_ryu.model.trees import TaggedTree
from brp_ryu.routing import Ceiling, LaneDemand, LanePlan

MOST_TREES = 32


class StreamPlanner:
    """Owns the goals of the streams' demands, and moves their plans in the book toward them.

    The active demands of one part have one goal, so they are planned together. An idle demand has
    a goal of its own, so it holds no capacity. After `repair`, each plan's trees end at exactly its
    demand's receivers. A demand without a plan uses its group's one tree.
    """

    def __init__(self, book: PlanBook, roots: PlanBook, outbox: Outbox) -> None:
        self.demands: dict[DemandKey, Demand] = {}
        self._book = book
        self._roots = roots
        self._outbox = outbox
        self._goals: dict[DemandKey, JointGoal] = {}  # in order of priority
        self._running: JointGoal | None = None
        self._solved: dict[JointGoal, Sequence[LanePlan]] = {}
        self._failed: set[JointGoal] = set()
        self._max_trees = 0

    @property
    def tags_wanted(self) -> int:
        return len(self.demands) * self._max_trees

    @property
    def finished(self) -> bool:
        return not self._outdated()

    def retarget(
        self, snapshot: Snapshot, blueprint: Blueprint, demands: Sequence[Demand], most_tags: int
    ) -> None:
        self.demands = {demand.key: demand for demand in demands[:most_tags]}
        self._max_trees = min(MOST_TREES, most_tags // max(len(self.demands), 1))
        self._book.drop(key for key in self._book.plans if key not in self.demands)
        together: defaultdict[object, list[Demand]] = defaultdict(list)
        parts = snapshot.wiring.topology.part_of
        for key, demand in self.demands.items():
            together[parts[key.source] if demand.weight else key].append(demand)
        self._goals = {}
        for group in together.values():
            goal = self._goal(snapshot, blueprint, group)
            self._goals.update(dict.fromkeys(goal.keys, goal))
        goals = set(self._goals.values())
        self._solved = {goal: plans for goal, plans in self._solved.items() if goal in goals}
        self._failed &= goals

    def repair(self) -> Iterator[bool]:
        """Graft, prune and patch. It yields after each plan that it changes: was that broken?"""
        for key, demand in self.demands.items():
            part, plan = self._goals[key].part, self._book.plans.get(key)
            if plan and plan.part is part and plan.receivers == demand.receivers:
                continue
            # The root's broadcast trees, pruned, carry at least what they carried to everyone.
            broadcast = self._roots.plans.get(DemandKey(key.source))
            start = plan or broadcast
            if start is None:
                widest = TaggedTree(0, LANES, part.directed(part.widest_tree, key.source))
                start = DemandPlan.of([widest], part)
            broken = plan is not None and plan.is_broken_in(part)
            mended = mend(start, key.source, part, demand.receivers)
            if plan and broadcast and broadcast.part is plan.part is part:
                # Only the listeners have changed, and grafts can crowd one narrow link.
                pruned = mend(broadcast, key.source, part, demand.receivers)
                mended = max(mended, pruned, key=partial(rate_of, part))
            if not self._book.adopt(key, part, mended, demand.receivers):
                self._book.drop([key])
            yield broken

    @property
    def has_solution(self) -> bool:
        return any(goal in self._solved for goal in self._outdated())

    def improve(self) -> Iterator[None]:
        """Take up the solutions that have come. It yields between demands."""
        for goal in self._outdated():
            for key, solution in zip(goal.keys, self._solved.get(goal, ()), strict=False):
                receivers = self.demands[key].receivers
                is_done = _answers(self._book.plans.get(key), goal)
                if not is_done and self._book.adopt(key, goal.part, shapes_of(solution), receivers):
                    self._book.put(
                        key, replace(self._book.plans[key], goal=goal, solution=solution)
                    )
                    yield

    def start_job(self) -> None:
        unsolved = (goal for goal in self._outdated() if goal not in self._solved)
        if self._running is None and (goal := next(unsolved, None)):
            self._running = goal
            self._outbox.send(StreamsJob(goal.part.edges, goal.demands, goal.mode, goal.ceilings))

    def finish_job(self, result: Planned) -> None:
        goal, self._running = self._running, None
        if goal is None or goal not in self._goals.values():
            return
        if result.error:
            self._failed.add(goal)
            self._outbox.log("error", f"the streams keep their interim trees: {result.error}")
        else:
            self._solved[goal] = result.solutions

    def _outdated(self) -> list[JointGoal]:
        plans = self._book.plans
        stale = (goal for key, goal in self._goals.items() if not _answers(plans.get(key), goal))
        return [goal for goal in dict.fromkeys(stale) if goal not in self._failed]

    def _goal(self, snapshot: Snapshot, blueprint: Blueprint, demands: list[Demand]) -> JointGoal:
        part = snapshot.wiring.topology.part_of[demands[0].key.source]
        alone = len(demands) == 1
        claims = tuple(
            LaneDemand(d.key.source, d.receivers, 1.0 if alone else d.weight, None, self._max_trees)
            for d in demands
        )
        keys = tuple(demand.key for demand in demands)
        return JointGoal(
            part, snapshot.config.mode, keys, claims, _ceilings(snapshot, blueprint, part, keys)
        )


def _answers(plan: DemandPlan | None, goal: JointGoal) -> bool:
    return plan is not None and plan.goal == goal


def _ceilings(
    snapshot: Snapshot, blueprint: Blueprint, part: Part, keys: Sequence[DemandKey]
) -> tuple[Ceiling, ...]:
    """What else bounds these demands: the tightest for each set of them, if it can bite."""
    users: defaultdict[Resource, set[int]] = defaultdict(set)
    capacities: dict[Resource, float] = {}
    for position, key in enumerate(keys):
        senders = [sender for sender in snapshot.senders if sender.demand == key]
        for sender in senders:
            for resource, capacity in ceilings_of(snapshot, blueprint, sender).items():
                # One port's own link says nothing of a demand that other ports feed too.
                is_uplink = isinstance(resource, HostLink) and not resource.outward
                if len(senders) == 1 or not is_uplink:
                    users[resource].add(position)
                    capacities[resource] = capacity
    most = [sum(part.arc_capacities[arc] for arc in part.exits[key.source]) for key in keys]
    tightest: dict[frozenset[int], Ceiling] = {}
    for resource in sorted(users, key=lambda resource: -capacities[resource]):
        positions = frozenset(users[resource])
        if capacities[resource] < sum(most[position] for position in positions):
            tightest[positions] = Ceiling(resource, capacities[resource], positions)
    return tuple(tightest.values())
