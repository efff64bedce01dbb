"""From a network to weighted broadcast trees. docs/theory.md has the proofs."""

from brp_ryu.routing.inputs import MODES
from brp_ryu.routing.lanes import LANES, LaneTree, Link, Routing, minimum_cut_rate, route
from brp_ryu.routing.planning import Plan, Tree, plan

__all__ = [
    "LANES",
    "MODES",
    "LaneTree",
    "Link",
    "Plan",
    "Routing",
    "Tree",
    "minimum_cut_rate",
    "plan",
    "route",
]
