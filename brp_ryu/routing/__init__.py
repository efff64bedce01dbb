"""From a network to weighted trees. docs/theory.md has the proofs."""

from brp_ryu.routing.demand_lanes import Ceiling, LaneDemand, plan_demand_lanes
from brp_ryu.routing.inputs import MODES
from brp_ryu.routing.lanes import Edge, LanePlan, LaneTree, minimum_cut_rate, plan_lanes
from brp_ryu.routing.planning import plan
from brp_ryu.routing.plans import Plan, StreamPlan, Tree
from brp_ryu.routing.streams import coding_bound, plan_streams

__all__ = [
    "MODES",
    "Ceiling",
    "Edge",
    "LaneDemand",
    "LanePlan",
    "LaneTree",
    "Plan",
    "StreamPlan",
    "Tree",
    "coding_bound",
    "minimum_cut_rate",
    "plan",
    "plan_demand_lanes",
    "plan_lanes",
    "plan_streams",
]
