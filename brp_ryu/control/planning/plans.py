"""What the planner has decided, as immutable values."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from brp_ryu.control.planning.book import DemandPlan, Goal
from brp_ryu.control.sensing.snapshot import Snapshot
from brp_ryu.dataplane.blueprint import Blueprint
from brp_ryu.model.demands import DemandKey
from brp_ryu.model.trees import TaggedTree


@dataclass(frozen=True)
class Plans:
    snapshot: Snapshot = field(default_factory=Snapshot)  # the one that they were made for
    blueprint: Blueprint = field(default_factory=Blueprint)
    by_demand: Mapping[DemandKey, DemandPlan] = field(default_factory=dict)
    demands: frozenset[DemandKey] = frozenset()  # those that could use trees of their own
    goals: Mapping[DemandKey, Goal] = field(default_factory=dict)  # those that may have some

    def of_root(self, root: int) -> DemandPlan | None:
        return self.by_demand.get(DemandKey(root))

    def from_root(self, root: int) -> dict[DemandKey, tuple[TaggedTree, ...]]:
        return {key: trees for key, trees in self.blueprint.trees.items() if key.source == root}

    def root_rate(self, root: int) -> float:
        if plan := self.of_root(root):
            return plan.rate
        part = self.snapshot.wiring.topology.part_of.get(root)
        return part.single_tree_rate if part else 0.0

    def narrowest_tree(self, root: int) -> float:
        """The rate of a flow that a hash may put on any of the root's trees."""
        if (plan := self.of_root(root)) is None:
            return self.root_rate(root)
        return min(plan.part.capacities[arc.link] for tree in plan.trees for arc in tree.arcs)

    def is_short_of_trees(self, key: DemandKey) -> bool:
        """Would more tags or table space give this demand a higher rate?"""
        if key in self.demands and key not in self.goals:
            return True
        plan = self.by_demand.get(key)
        if plan is None or plan.goal is None or plan.solution is None:
            return False
        return len(plan.trees) >= plan.goal.max_trees and plan.rate < 0.97 * plan.solution.optimum
