"""Gives each root the best trees to every switch: at once after a failure, otherwise in turn."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace

from brp_ryu.control.planning.book import DemandPlan, Goal, PlanBook, shapes_of
from brp_ryu.control.planning.jobs import BroadcastJobs, acyclic_solution
from brp_ryu.control.planning.quotas import quotas
from brp_ryu.control.planning.repair import mend
from brp_ryu.control.sensing.snapshot import Snapshot
from brp_ryu.model.demands import Demand, DemandKey
from brp_ryu.model.trees import Shape, TaggedTree
from brp_ryu.routing import LanePlan

# A failure is repaired at once for streams, then for the busiest roots up to this many tree rules.
# The rest use the shared tree until their turn, so healing costs little more on a large network.
RULES_PER_REPAIR = 500
BUSY_SHARE = 0.01  # of one tree's rate

MeasuredRate = Callable[[int, Sequence[TaggedTree]], float]


class BroadcastPlanner:
    """Owns the goal of each root's broadcast, and moves its plan in the book toward it.

    After `repair` no plan uses a link that is gone. A root without a plan uses the shared tree.
    """

    def __init__(self, book: PlanBook, jobs: BroadcastJobs) -> None:
        self.goals: Mapping[DemandKey, Goal] = {}  # in order of priority
        self.finished = True  # every root has its best plan
        self._book = book
        self._jobs = jobs
        self._snapshot = Snapshot()
        self._urgent: dict[DemandKey, int] = {}  # with the size of each one's last optimum
        self._others: list[DemandKey] = []
        self._reserved = 0

    def retarget(self, snapshot: Snapshot, demands: Sequence[Demand], reserved: int) -> None:
        """`reserved` tags are kept for others."""
        self._snapshot, self._reserved = snapshot, reserved
        self._urgent = {d.key: self._urgent.get(d.key, 1) for d in demands if d.urgent}
        self._others = [demand.key for demand in demands if not demand.urgent]
        self._set_goals()

    def repair(self, measured: MeasuredRate) -> Iterator[None]:
        """Replace or drop the plans that the network no longer carries. It yields between them."""
        plans = self._book.plans
        broken = [key for key in self.goals if key in plans and not self._recheck(key)]
        rates = {key: measured(key.source, plans[key].trees) for key in broken}
        costs = {key: self._cost(key) for key in broken}
        all_fit = sum(costs.values()) <= RULES_PER_REPAIR
        budget = RULES_PER_REPAIR
        for key in sorted(broken, key=lambda key: (key not in self._urgent, -rates[key])):
            at_once = key in self._urgent
            if not at_once:
                busy = rates[key] > BUSY_SHARE * self.goals[key].part.single_tree_rate
                at_once = all_fit or (busy and budget > 0)
                budget -= costs[key] if at_once else 0
            if not (at_once and self._replan_at_once(key)):
                self._book.drop([key])
            if at_once or key == broken[0]:
                yield

    def improve(self, budget: int) -> None:
        """Move roots toward their optimum, up to about `budget` rules."""
        if self.finished:
            return
        for key in self._outdated():
            goal, plan = self.goals[key], self._book.plans.get(key)
            if solution := self._jobs.solution(key, goal):
                moved = self._adopt_solution(key, solution)
            elif goal.mode == "acyclic" or plan is None or not plan.spans:
                moved = self._replan_at_once(key)
            else:
                continue
            if not moved:
                break  # later roots must not take the tags that this one waits for
            budget -= self._cost(key)
            if budget <= 0 or self._recount_urgent():
                break
        self._recount_urgent()
        self.finished = not self._outdated()

    def start_job(self) -> None:
        if self.finished or not self._jobs.idle:
            return
        for key in self._outdated():
            goal = self.goals[key]
            if goal.mode != "acyclic" and not self._jobs.solution(key, goal):
                self._jobs.start(key, goal)
                return

    def _outdated(self) -> list[DemandKey]:
        plans = self._book.plans
        return [k for k, goal in self.goals.items() if not _meets(plans.get(k), goal)]

    def _recheck(self, key: DemandKey) -> bool:
        """Do the trees still fit the network? If it has changed, they are now a stopgap."""
        plan, part = self._book.plans[key], self.goals[key].part
        if plan.part is part:
            return True
        if plan.is_broken_in(part):
            return False
        self._book.put(key, DemandPlan(plan.trees, plan.lanes, part))
        return True

    def _set_goals(self) -> None:
        config, parts = self._snapshot.config, self._snapshot.wiring.topology.part_of
        allowed = quotas(self._urgent, self._others, self._reserved, len(parts), config)
        self.goals = {
            key: Goal(parts[key.source], config.mode, max_trees)
            for key, max_trees in allowed.items()
            if max_trees
        }
        self._book.drop(key for key in self._book.plans if key not in self.goals)
        self.finished = False

    def _recount_urgent(self) -> bool:
        """The other roots share what the urgent ones leave. True if that has changed."""
        counts = dict(self._urgent)
        for key in counts.keys() & self._book.plans.keys():
            if _meets(self._book.plans[key], self.goals[key]):
                counts[key] = len(self._book.plans[key].trees)
        if counts == self._urgent:
            return False
        self._urgent = counts
        self._set_goals()
        return True

    def _cost(self, key: DemandKey) -> int:
        return sum(len(tree.arcs) for tree in self._book.plans[key].trees)

    def _replan_at_once(self, key: DemandKey) -> bool:
        """The optimum if it is cheap or known already, and otherwise a stopgap."""
        goal, plan = self.goals[key], self._book.plans.get(key)
        if goal.mode != "acyclic" and plan is not None:
            return self._adopt(key, mend(plan, key.source, goal.part))
        if solution := self._jobs.solution(key, goal):
            return self._adopt_solution(key, solution)
        solution = acyclic_solution(key, goal)
        if goal.mode != "acyclic":
            return self._adopt(key, shapes_of(solution))
        self._jobs.keep(key, goal, solution)  # in case it must wait for tags
        return self._adopt_solution(key, solution)

    def _adopt_solution(self, key: DemandKey, solution: LanePlan) -> bool:
        if not self._adopt(key, shapes_of(solution)):
            return False
        self._book.put(key, replace(self._book.plans[key], goal=self.goals[key], solution=solution))
        self._jobs.forget(key)
        return True

    def _adopt(self, key: DemandKey, shapes: Sequence[Shape]) -> bool:
        if self._book.adopt(key, self.goals[key].part, shapes):
            return True
        # Roots above a quota that has shrunk would otherwise hold their tags for ever.
        plans = self._book.plans
        self._book.drop(k for k in plans if len(plans[k].trees) > self.goals[k].max_trees)
        return False


def _meets(plan: DemandPlan | None, goal: Goal) -> bool:
    """A quota that changes calls for a new plan only if it bound the old one, or now would."""
    if plan is None or not isinstance(plan.goal, Goal):
        return False
    near_best = plan.solution is not None and plan.rate >= 0.97 * plan.solution.optimum
    unbound = near_best and len(plan.trees) <= goal.max_trees
    return plan.goal == goal or (
        unbound and replace(goal, max_trees=plan.goal.max_trees) == plan.goal
    )
