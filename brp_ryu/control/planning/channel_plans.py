"""What is planned for each channel, and the load that this puts on the network."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple

from brp_ryu.control.planning.shares import HostLink, Wire, capacity_of
from brp_ryu.control.sensing.snapshot import Snapshot
from brp_ryu.dataplane.blueprint import ChannelRoute
from brp_ryu.model.demands import ChannelKey
from brp_ryu.model.links import Arc, End


class ChannelState(str, Enum):
    PLACED = "placed"
    LIGHT = "light"  # on its group's tree, since it is too slow to matter
    SHARED = "shared"  # on its group's tree, or flooded, since it can have no tree now
    MEASURING = "measuring"  # held back until admission knows its rate
    REFUSED = "refused"


class ChannelGoal(NamedTuple):
    viewers: frozenset[End]
    rate: float  # Mbit/s; only assumed, unless `is_known`
    room: float  # what is set aside for it
    is_known: bool
    mean: float
    fixed_state: ChannelState | None = None  # if it is not to be placed


@dataclass(frozen=True)
class ChannelPlan:
    goal: ChannelGoal
    route: ChannelRoute | None = None  # None: it takes its group's
    served: frozenset[End] = frozenset()
    # Every arc that its tag has named. They form a tree, so no mix of their rules can duplicate.
    tagged: frozenset[Arc] = frozenset()
    moves: int = 0

    @property
    def arcs(self) -> frozenset[Arc]:
        return self.route.arcs if self.route else frozenset()

    @property
    def refused(self) -> frozenset[End]:
        return self.goal.viewers - self.served if self.route else frozenset()

    @property
    def state(self) -> ChannelState:
        if self.route is None:
            return self.goal.fixed_state or ChannelState.SHARED
        if self.served or not self.goal.viewers:
            return ChannelState.PLACED
        return ChannelState.REFUSED if self.goal.is_known else ChannelState.MEASURING


def wires_of(key: ChannelKey, plan: ChannelPlan) -> list[Wire]:
    """The links and the viewers' cables that a channel loads."""
    return [*plan.arcs, *(HostLink(end, True) for end in plan.served - {key.at})]


def channel_loads(plans: Mapping[ChannelKey, ChannelPlan]) -> dict[Wire, float]:
    """The Mbit/s that are set aside for channels on each wire."""
    loads: defaultdict[Wire, float] = defaultdict(float)
    for key, plan in plans.items():
        sent_by = [HostLink(key.at, False)] if key.at else []
        for wire in (*wires_of(key, plan), *sent_by):
            loads[wire] += plan.goal.room
    return loads


def overloads(
    snapshot: Snapshot, plans: Mapping[ChannelKey, ChannelPlan], rates: Mapping[ChannelKey, float]
) -> dict[Wire, tuple[float, list[ChannelKey]]]:
    """Each wire that these rates overfill: by how many Mbit/s, and its channels, oldest first."""
    riders: defaultdict[Wire, list[ChannelKey]] = defaultdict(list)
    loads: defaultdict[Wire, float] = defaultdict(float)
    for key, plan in plans.items():
        for wire in wires_of(key, plan) if (rate := rates.get(key, 0.0)) else ():
            riders[wire].append(key)
            loads[wire] += rate
    excess = {wire: load - capacity_of(snapshot, wire) for wire, load in loads.items()}
    return {wire: (amount, riders[wire]) for wire, amount in excess.items() if amount > 1e-6}
