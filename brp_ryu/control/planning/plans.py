"""What the planner has decided, as immutable values."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from brp_ryu.control.planning.book import DemandPlan, Goal
from brp_ryu.control.planning.shares import Share
from brp_ryu.control.sensing.snapshot import Snapshot
from brp_ryu.dataplane.blueprint import Blueprint
from brp_ryu.model.demands import DemandKey, SenderKey
from brp_ryu.model.trees import TaggedTree


@dataclass(frozen=True)
class Plans:
    snapshot: Snapshot = field(default_factory=Snapshot)  # the one that they were made for
    blueprint: Blueprint = field(default_factory=Blueprint)
    by_demand: Mapping[DemandKey, DemandPlan] = field(default_factory=dict)
    roots: frozenset[DemandKey] = frozenset()  # those that could use broadcast trees of their own
    goals: Mapping[DemandKey, Goal] = field(default_factory=dict)  # those that may have some
    shares: Mapping[SenderKey, Share] = field(default_factory=dict)

    def of_root(self, root: int) -> DemandPlan | None:
        return self.by_demand.get(DemandKey(root))

    def from_root(self, root: int) -> dict[DemandKey, tuple[TaggedTree, ...]]:
        """Its broadcast trees and its streams'."""
        names = (None, *(configured.stream.name for configured in self.snapshot.config.streams))
        keys, trees = (DemandKey(root, name) for name in names), self.blueprint.trees
        return {key: trees[key] for key in keys if key in trees}

    def root_rate(self, root: int) -> float:
        if plan := self.of_root(root):
            return plan.rate
        part = self.snapshot.wiring.topology.part_of.get(root)
        return part.single_tree_rate if part else 0.0

    def is_short_of_trees(self, root: int) -> bool:
        """Would more tags or table space give this root a higher rate?"""
        key = DemandKey(root)
        if key in self.roots and key not in self.goals:
            return True
        plan = self.by_demand.get(key)
        if plan is None or not isinstance(plan.goal, Goal) or plan.solution is None:
            return False
        return len(plan.trees) >= plan.goal.max_trees and plan.rate < 0.97 * plan.solution.optimum
