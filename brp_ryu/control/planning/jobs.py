"""Plans that are too slow for the event loop."""

from brp_ryu.control.messages import PlanJob, Planned
from brp_ryu.control.outbox import Outbox
from brp_ryu.control.planning.book import Goal
from brp_ryu.model.demands import DemandKey
from brp_ryu.routing import LanePlan, plan_lanes


class BroadcastJobs:
    """Runs one job at a time, and keeps each solution until its demand can take it up."""

    def __init__(self, outbox: Outbox) -> None:
        self._outbox = outbox
        self._running: tuple[DemandKey, Goal] | None = None
        self._solved: dict[DemandKey, tuple[Goal, LanePlan]] = {}

    @property
    def idle(self) -> bool:
        return self._running is None

    def start(self, key: DemandKey, goal: Goal) -> None:
        self._running = (key, goal)
        self._outbox.send(PlanJob(goal.part.edges, key.source, goal.mode, goal.max_trees))

    def finish(self, result: Planned) -> None:
        if self._running is None:
            return
        (key, goal), self._running = self._running, None
        solution = next(iter(result.solutions), None)
        if solution is None:
            self._outbox.log(
                "error",
                f"no {goal.mode} plan for root {key.source}, which stays acyclic: {result.error}",
            )
            solution = acyclic_solution(key, goal)
        self.keep(key, goal, solution)

    def keep(self, key: DemandKey, goal: Goal, solution: LanePlan) -> None:
        self._solved[key] = (goal, solution)

    def solution(self, key: DemandKey, goal: Goal) -> LanePlan | None:
        solved_goal, solution = self._solved.get(key, (None, None))
        return solution if solved_goal == goal else None

    def forget(self, key: DemandKey) -> None:
        self._solved.pop(key, None)


def acyclic_solution(key: DemandKey, goal: Goal) -> LanePlan:
    """Cheap enough to compute in the event loop, which the duplex one is not."""
    return plan_lanes(goal.part.edges, key.source, "acyclic", goal.max_trees)
