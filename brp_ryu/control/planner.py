"""Which trees each root should use now, and which to replan next."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import cast

from brp_ryu.control.messages import PlanJob, Planned
from brp_ryu.control.outbox import Outbox
from brp_ryu.control.repair import Shape, carried_rate, is_broken, mend
from brp_ryu.control.tags import SHARED_RESERVE, Tags, quotas
from brp_ryu.control.topology import Part, Topology
from brp_ryu.dataplane.ledger import Ledger
from brp_ryu.dataplane.rules import Arc, Tree, Wire
from brp_ryu.model.config import Config
from brp_ryu.routing import LanePlan, plan_lanes

# A failure is repaired at once for streams, then for the busiest roots up to this many tree rules.
# The rest use the shared tree until their turn, so healing costs little more on a large network.
RULES_PER_REPAIR = 500
BUSY_SHARE = 0.01  # of one tree's rate
# Other work is done in slices of this many rules, each after the last is installed.
RULES_PER_TURN = 3000


@dataclass(frozen=True)
class Goal:
    part: Part
    mode: str
    max_trees: int


@dataclass(frozen=True)
class RootPlan:
    trees: tuple[Tree, ...]
    part: Part  # what the trees were last checked against
    rate: float
    goal: Goal | None = None  # what they are the best answer to; None for a stopgap
    routing: LanePlan | None = None

    @property
    def shapes(self) -> list[Shape]:
        return [(tree.lanes, tree.arcs) for tree in self.trees]

    @property
    def spans(self) -> bool:
        return len(self.trees[0].arcs) == len(self.part.switches) - 1


class Planner:
    def __init__(self, ledger: Ledger, outbox: Outbox) -> None:
        self.plans: dict[int, RootPlan] = {}
        self.goals: dict[int, Goal] = {}  # in order of priority
        self.shared_tag: int | None = None
        self.shared_tree: frozenset[Wire] = frozenset()
        self.changed = False
        self.finished = True  # every root has its best plan
        self._outbox = outbox
        self._tags = Tags(ledger)
        self._config = Config()
        self._stream_trees: dict[int, int] = {}  # the size of each stream root's last optimum
        self._other_roots: Sequence[int] = ()
        self._wanted_shared_tree: frozenset[Wire] = frozenset()
        self._topology = Topology()
        self._job: tuple[int, Goal] | None = None
        self._results: dict[int, tuple[Goal, LanePlan]] = {}  # waiting for tags or their turn

    def tags(self) -> set[int]:
        tags = {tree.tag for plan in self.plans.values() for tree in plan.trees}
        return tags if self.shared_tag is None else tags | {self.shared_tag}

    def outdated(self) -> list[int]:
        return [
            root
            for root, goal in self.goals.items()
            if root not in self.plans or self.plans[root].goal != goal
        ]

    def rate(self, root: int) -> float:
        if root in self.plans:
            return self.plans[root].rate
        part = self._topology.part_of.get(root)
        return part.single_tree_rate if part else 0.0

    def inherit(self, found: Mapping[int, tuple[Tree, ...]], topology: Topology) -> None:
        """Start from the trees that the switches already use."""
        self.plans = {}
        tags = [tree.tag for trees in found.values() for tree in trees]
        for root, trees in found.items():
            part = topology.part_of[root]
            plan = RootPlan(trees, part, 0.0)
            if trees and len(set(tags)) == len(tags) and not is_broken(plan.shapes, part):
                self.plans[root] = replace(plan, rate=carried_rate(plan.shapes, part))

    def retarget(
        self,
        topology: Topology,
        stream_roots: Sequence[int],
        other_roots: Sequence[int],
        config: Config,
        traffic: Callable[[int, Sequence[Tree]], float],
    ) -> bool:
        """Give only these roots trees of their own, and none a broken one. True if any broke."""
        self._topology, self._config, self._other_roots = topology, config, other_roots
        self._stream_trees = {root: self._stream_trees.get(root, 1) for root in stream_roots}
        self._wanted_shared_tree = frozenset(w for part in topology.parts for w in part.widest_tree)
        self._set_goals()
        self._renew_shared_tree()
        broken = []
        for root, goal in self.goals.items():
            plan = self.plans.get(root)
            if plan is None or plan.part is goal.part:
                continue
            if is_broken(plan.shapes, goal.part):
                broken.append(root)
            else:
                rate = carried_rate(plan.shapes, goal.part)
                self.plans[root] = RootPlan(plan.trees, goal.part, rate)
        self._repair(broken, traffic)
        return bool(broken)

    def _repair(self, broken: list[int], traffic: Callable[[int, Sequence[Tree]], float]) -> None:
        rates = {root: traffic(root, self.plans[root].trees) for root in broken}
        costs = {root: self._cost(root) for root in broken}
        all_fit = sum(costs.values()) <= RULES_PER_REPAIR
        budget = RULES_PER_REPAIR
        for root in sorted(broken, key=lambda root: (root not in self._stream_trees, -rates[root])):
            goal = self.goals[root]
            busy = rates[root] > BUSY_SHARE * goal.part.single_tree_rate
            if root in self._stream_trees:
                at_once = True
            elif at_once := all_fit or (busy and budget > 0):
                budget -= costs[root]
            if not (at_once and self._replan_at_once(root, goal)):
                self.plans.pop(root, None)

    def improve(self) -> None:
        """Move some roots toward their optimum. Call it when the last move is installed."""
        if self.finished:
            return
        self._renew_shared_tree()
        budget = RULES_PER_TURN
        for root in self.outdated():
            goal, plan = self.goals[root], self.plans.get(root)
            if root in self._results and self._results[root][0] == goal:
                moved = self._adopt_routing(root, goal, self._results[root][1])
            elif goal.mode == "acyclic" or plan is None or not plan.spans:
                moved = self._replan_at_once(root, goal)
            else:
                continue
            if not moved:
                break  # later roots must not take the tags that this one waits for
            budget -= self._cost(root)
            if budget <= 0 or self._recount_streams():
                break
        self._recount_streams()
        self.finished = self.shared_tree == self._wanted_shared_tree and not self.outdated()

    def start_job(self) -> None:
        if self._job is not None or self.finished:
            return
        for root in self.outdated():
            goal = self.goals[root]
            if goal.mode != "acyclic" and self._results.get(root, (None,))[0] != goal:
                self._job = (root, goal)
                self._outbox.send(PlanJob(goal.part.links, root, goal.mode, goal.max_trees))
                return

    def finish_job(self, result: Planned) -> None:
        if self._job is None:
            return
        (root, goal), self._job = self._job, None
        if self.goals.get(root) != goal:
            return
        routing = result.routing
        if routing is None:
            self._outbox.log(
                "error", f"no {goal.mode} plan for root {root}, which stays acyclic: {result.error}"
            )
            routing = plan_lanes(goal.part.links, root, "acyclic", goal.max_trees)
        self._results[root] = (goal, routing)

    def _set_goals(self) -> None:
        parts = self._topology.part_of
        allowed = quotas(self._stream_trees, self._other_roots, len(parts), self._config)
        self.goals = {
            root: Goal(parts[root], self._config.mode, max_trees)
            for root, max_trees in allowed.items()
            if max_trees
        }
        self.plans = {root: plan for root, plan in self.plans.items() if root in self.goals}
        self.changed, self.finished = True, False

    def _recount_streams(self) -> bool:
        """The other roots share what the streams leave. True if that has changed."""
        counts = dict(self._stream_trees)
        for root in counts.keys() & self.plans.keys():
            if self.plans[root].goal == self.goals[root]:
                counts[root] = len(self.plans[root].trees)
        if counts == self._stream_trees:
            return False
        self._stream_trees = counts
        self._set_goals()
        return True

    def _cost(self, root: int) -> int:
        return sum(len(tree.arcs) for tree in self.plans[root].trees)

    def _replan_at_once(self, root: int, goal: Goal) -> bool:
        """The acyclic optimum is cheap enough to compute here; the duplex one is not."""
        plan = self.plans.get(root)
        if goal.mode != "acyclic" and plan is not None:
            return self._adopt(root, goal.part, mend(plan.shapes, root, goal.part))
        if self._results.get(root, (None,))[0] == goal:
            return self._adopt_routing(root, goal, self._results[root][1])
        routing = plan_lanes(goal.part.links, root, "acyclic", goal.max_trees)
        if goal.mode != "acyclic":
            return self._adopt(root, goal.part, _shapes(routing))
        self._results[root] = (goal, routing)
        return self._adopt_routing(root, goal, routing)

    def _adopt_routing(self, root: int, goal: Goal, routing: LanePlan) -> bool:
        if not self._adopt(root, goal.part, _shapes(routing)):
            return False
        self.plans[root] = replace(self.plans[root], goal=goal, routing=routing)
        del self._results[root]
        return True

    def _adopt(self, root: int, part: Part, shapes: Sequence[Shape]) -> bool:
        """False if too few tags are free. A tree that stays keeps its tag and its rules."""
        before = self.plans[root].trees if root in self.plans else ()
        tags = {tree.arcs: tree.tag for tree in before}
        new = [arcs for _, arcs in shapes if arcs not in tags]
        taken = self._tags.take(len(new), SHARED_RESERVE, self._config.max_tags, self.tags())
        if taken is None:
            self._give_up_excess()
            return False
        tags.update(zip(new, taken, strict=True))
        trees = tuple(Tree(tags[arcs], lanes, arcs) for lanes, arcs in shapes)
        self.plans[root] = RootPlan(trees, part, carried_rate(shapes, part))
        self.changed = True
        return True

    def _give_up_excess(self) -> None:
        """Roots above a quota that has shrunk would otherwise hold their tags for ever."""
        for root, plan in list(self.plans.items()):
            if len(plan.trees) > self.goals[root].max_trees:
                del self.plans[root]
                self.changed = True

    def _renew_shared_tree(self) -> None:
        tree = self._wanted_shared_tree
        if tree == self.shared_tree:
            return
        taken = self._tags.take(1 if tree else 0, 0, self._config.max_tags, self.tags())
        if taken is not None:
            self.shared_tag, self.shared_tree = (taken[0] if tree else None), tree
            self.changed = True


def _shapes(routing: LanePlan) -> list[Shape]:
    return [(tree.lanes, frozenset(_arcs(tree.arcs))) for tree in routing.trees]


def _arcs(arcs: Iterable[tuple[object, object, object]]) -> Iterable[Arc]:
    for parent, _, key in arcs:
        a, b = cast(Wire, key)
        yield (a, b) if a.switch == parent else (b, a)
