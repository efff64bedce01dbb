"""The trees that each demand uses now."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import cast

from brp_ryu.control.planning.repair import carried_rate
from brp_ryu.control.planning.tags import Tags
from brp_ryu.control.sensing.topology import Part
from brp_ryu.model.demands import DemandKey
from brp_ryu.model.links import Arc, Link
from brp_ryu.model.trees import Shape, TaggedTree
from brp_ryu.routing import Ceiling, LaneDemand, LanePlan


@dataclass(frozen=True)
class Goal:
    """The problem that a root's broadcast trees should be the best answer to."""

    part: Part
    mode: str
    max_trees: int


@dataclass(frozen=True)
class JointGoal:
    """The same for streams' demands that share the network."""

    part: Part
    mode: str
    keys: tuple[DemandKey, ...]
    demands: tuple[LaneDemand, ...]
    ceilings: tuple[Ceiling, ...]


@dataclass(frozen=True)
class DemandPlan:
    trees: tuple[TaggedTree, ...]
    part: Part  # what the trees were last checked against
    rate: float  # what they carry when nothing else is sent
    receivers: frozenset[int] | None = None
    goal: Goal | JointGoal | None = None  # None for a stopgap
    solution: LanePlan | None = None  # to the goal

    @property
    def shapes(self) -> list[Shape]:
        return [tree.shape for tree in self.trees]

    @property
    def spans(self) -> bool:
        return len(self.trees[0].arcs) == len(self.part.switches) - 1


class PlanBook:
    """One plan for each demand that has trees of its own. No two trees in it share a tag."""

    def __init__(self, tags: Tags) -> None:
        self.plans: dict[DemandKey, DemandPlan] = {}
        self.revision = 0
        self._tags = tags

    def inherit(self, found: Mapping[DemandKey, tuple[TaggedTree, ...]]) -> None:
        """These have been checked against no network yet, so the next repair looks at each."""
        self.drop(self.plans)
        unchecked = Part(frozenset(), {}, frozenset())
        for key, trees in found.items():
            if trees:
                self.put(key, DemandPlan(trees, unchecked, 0.0))

    def adopt(
        self,
        key: DemandKey,
        part: Part,
        shapes: Sequence[Shape],
        receivers: frozenset[int] | None = None,
    ) -> bool:
        """False if too few tags are free. A tree that stays keeps its tag and its rules."""
        before = self.plans[key].trees if key in self.plans else ()
        tags = {tree.arcs: tree.tag for tree in before}
        new = [shape.arcs for shape in shapes if shape.arcs not in tags]
        found = self._tags.find(len(new))
        if found is None:
            return False
        tags.update(zip(new, found, strict=True))
        trees = tuple(TaggedTree(tags[arcs], lanes, arcs) for lanes, arcs in shapes)
        self.put(key, DemandPlan(trees, part, carried_rate(shapes, part), receivers))
        return True

    def put(self, key: DemandKey, plan: DemandPlan) -> None:
        self.plans[key] = plan
        self._tags.assign(key, (tree.tag for tree in plan.trees))
        self.revision += 1

    def drop(self, keys: Iterable[DemandKey]) -> None:
        for key in list(keys):
            if self.plans.pop(key, None):
                self._tags.assign(key, ())
                self.revision += 1


def shapes_of(solution: LanePlan) -> list[Shape]:
    def arc(parent: object, link: Link) -> Arc:
        return Arc(link.a, link.b) if link.a.switch == parent else Arc(link.b, link.a)

    return [
        Shape(tree.lanes, frozenset(arc(parent, cast(Link, key)) for parent, _, key in tree.arcs))
        for tree in solution.trees
    ]
