"""Gives each channel a tree of its own, and moves it only after a failure or for an overload."""

import math
import random
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from statistics import median

from brp_ryu.control.outbox import Outbox
from brp_ryu.control.planning.channel_plans import ChannelGoal, ChannelPlan, ChannelState, overloads
from brp_ryu.control.planning.groups import GroupPlanner
from brp_ryu.control.planning.planner import Inheritance, Planner, Progress
from brp_ryu.control.planning.relief import NumberedArcs, relieve
from brp_ryu.control.planning.repair import prune
from brp_ryu.control.planning.shares import HostLink, Wire
from brp_ryu.control.planning.tags import Labels
from brp_ryu.control.sensing.channels import YOUNG_SECONDS
from brp_ryu.control.sensing.snapshot import ChannelView, Snapshot
from brp_ryu.control.sensing.topology import Topology
from brp_ryu.dataplane.blueprint import ChannelRoute
from brp_ryu.model.demands import ChannelKey
from brp_ryu.model.links import Arc, End, ports_by_switch
from brp_ryu.routing import PlacedChannel

HEADROOM = 1.02  # on a measured rate, for our tag and the error of measuring
DECLARED_TOLERANCE = 1.05  # a declared rate stands until the measured one is this much higher
# With nothing else to go by, a channel is taken to fill this share of a link, up to this rate.
ASSUMED_SHARE, ASSUMED_RATE = 0.25, 5.0
GROUPS_SPARE = 2  # tags that channels leave to the groups
FIRST_REVIEW_SECONDS, LONGEST_REVIEW_SECONDS = 0.25, 30.0


class ChannelPlanner(Planner):
    """Owns the channels' trees.

    A join grafts and a leave prunes, so the other viewers' paths stay. A move builds the new tree
    under a new label, and the source's switch changes over with one rule.
    """

    def __init__(self, labels: Labels, groups: GroupPlanner, outbox: Outbox) -> None:
        self._labels, self._groups, self._outbox = labels, groups, outbox
        self._plans: dict[ChannelKey, ChannelPlan] = {}  # the oldest first
        self._published: Mapping[ChannelKey, ChannelPlan] | None = None
        self._unsound: dict[ChannelKey, None] = {}  # each of these two is an ordered set
        self._waiting: dict[ChannelKey, None] = {}  # for room, or for a label
        self._young: dict[ChannelKey, float] = {}  # with the time at which each was found
        self._network = NumberedArcs(Topology())
        self._loads = self._network.empty.copy()
        self._host_loads: defaultdict[End, float] = defaultdict(float)
        self._chance = random.Random(0)
        self._overloaded: set[Wire] = set()
        self._is_review_due = False
        self._reviewed_at, self._review_gap = -math.inf, FIRST_REVIEW_SECONDS

    @property
    def plans(self) -> Mapping[ChannelKey, ChannelPlan]:
        """The same object until one changes."""
        if self._published is None:
            self._published = dict(self._plans)
        return self._published

    @property
    def done(self) -> bool:
        return not (self._waiting or self._is_review_due)

    def depends_on(self, snapshot: Snapshot) -> tuple[object, ...]:
        return snapshot.wiring, snapshot.membership, snapshot.channels, self._groups.routes

    def inherit(self, found: Inheritance, now: float) -> None:
        for key in list(self._plans):
            self._drop(key)
        for key, route in found.multicast.channels.items():
            served = frozenset(End(s, port) for s, ports in route.members.items() for port in ports)
            tag = route.tag if route.tag and self._labels.keep(key.group, route.tag) else 0
            goal = ChannelGoal(served, 0.0, 0.0, False, 0.0)
            self._plans[key] = ChannelPlan(goal, route._replace(tag=tag), served, route.arcs)

    def retarget(self, now: float) -> Iterable[Progress]:
        """Take up the viewers and rates, and note which trees no longer suit them."""
        snapshot = self.snapshot
        views = self._wanted_channels()
        if not (views or self._plans):
            self._is_review_due = False
            return ()
        is_rewired = snapshot.wiring.topology is not self._network.topology
        if is_rewired:
            self._network = NumberedArcs(snapshot.wiring.topology)
        self._hand_over(views)
        has_news = is_rewired or self._plans.keys() != views.keys()
        for key in [key for key in self._plans if key not in views]:
            self._drop(key)
        self._young = {key: at for key, at in self._young.items() if now - at < YOUNG_SECONDS}
        self._young.update((key, now) for key in views if key not in self._plans)
        flooded, typical = self._groups.flooded, self._typical_rate()
        for key, view in views.items():
            old = self._plans.get(key)
            goal = self._goal(key, view, old, typical, key.group in flooded)
            if old is None or goal != old.goal:
                self._set(key, replace(old, goal=goal) if old else ChannelPlan(goal))
                has_news |= key in self._young  # its first rates are rough, and may mislead
            if old is None or is_rewired or _shape(goal) != _shape(old.goal):
                self._unsound[key], has_news = None, True
            elif old.arcs and old.route and not old.route.tag:
                self._unsound[key] = None
        if snapshot.wiring.unmanaged:
            self._freeze()
        self._loads, self._host_loads = self._network.empty.copy(), defaultdict(float)
        for key, plan in self._plans.items():
            self._book(key, plan, 1)
        self._note_overloads(has_news)
        return ()

    def repair(self) -> Iterator[Progress]:
        """Graft, prune, and go round failures. New channels are spread as they come."""
        any_broken, work = False, 0
        for key in [key for key in self._plans if key in self._unsound]:
            broken = not self._network.index.keys() >= self._plans[key].arcs
            any_broken, work = any_broken or broken, work + 1
            self._place(key)
            if work % self._network.tries == 0:
                yield Progress.WORKED
        if self._unsound:
            self._unsound.clear()
            self._note_overloads(has_news=True)
        if any_broken:
            yield from (Progress.MENDED, Progress.INSTALL)

    def improve(self, now: float) -> Iterator[Progress]:
        """Relieve overloads, and then let in what waits for room."""
        before = self.plans
        if not self._waiting and self._plans and now >= self._reviewed_at + self._review_gap:
            self._reviewed_at, self._is_review_due = now, False
            self._review_gap = min(2 * self._review_gap, LONGEST_REVIEW_SECONDS)
            if self._overloaded and not self._relieve() and self.snapshot.config.admission:
                self._evict()
            self._waiting = {key: None for key, plan in self._plans.items() if _lacks(plan)}
        for key in list(self._waiting)[: self._network.tries]:
            del self._waiting[key]
            self._place(key)
        if self.plans is not before:
            self._note_overloads(has_news=True)
            yield Progress.INSTALL

    def _wanted_channels(self) -> dict[ChannelKey, ChannelView]:
        """Those that are sent, and a stand-in for each declared one that has viewers and is not."""
        snapshot, config = self.snapshot, self.snapshot.config
        views = dict(snapshot.channels)
        if snapshot.finds_channels and any(entry.source is not None for entry in config.channels):
            sent = {ChannelKey(key.group, key.switch) for key in views}
            for group in snapshot.membership.members:
                if (switch := config.declared_source(group)) is None:
                    continue
                key, is_root = ChannelKey(group, switch), switch in snapshot.wiring.host_ports
                if is_root and key not in sent and group not in config.stream_groups:
                    views[key] = ChannelView(is_heavy=True)
        return views

    def _hand_over(self, wanted: Mapping[ChannelKey, ChannelView]) -> None:
        """A declared channel keeps its tree, and its place in the queue, as it starts and stops."""
        ended = {key[:2]: key for key in self._plans if key not in wanted}
        heirs = {}
        for key in wanted if ended else ():
            old = ended.get(key[:2])
            if old and key not in self._plans and None in (old.source, key.source):
                heirs[ended.pop(key[:2])] = key
                self._unsound[key] = None
        if heirs:
            self._plans = {heirs.get(key, key): plan for key, plan in self._plans.items()}
            self._waiting, self._published = {}, None

    def _typical_rate(self) -> float:
        views = self.snapshot.channels.values()
        if rates := [view.peak for view in views if view.is_heavy and view.peak]:
            return median(rates)
        return min(ASSUMED_SHARE * median(self._network.empty.capacity or [math.inf]), ASSUMED_RATE)

    def _goal(
        self,
        key: ChannelKey,
        view: ChannelView,
        old: ChannelPlan | None,
        typical: float,
        is_flooded: bool,
    ) -> ChannelGoal:
        snapshot, membership = self.snapshot, self.snapshot.membership
        has_tree = old is not None and old.route is not None
        wanting = membership.viewers(key, old.served if old and has_tree else None)
        reach = snapshot.wiring.topology.part_of[key.switch].switches
        viewers = frozenset(end for end in wanting if end.switch in reach)
        declared, fixed_state = snapshot.config.declared_rate(key.group), None
        if declared and (view.peak or 0.0) <= declared * DECLARED_TOLERANCE:
            rate = room = declared
        elif view.peak is not None:
            rate, room = view.peak, view.peak * HEADROOM
        else:
            rate = room = typical if view.is_heavy or has_tree else 0.0
        # Going back to the group's tree would be a move, so a channel that has a tree keeps it.
        stays = old is not None and has_tree and bool(old.served or view.peak is None)
        if is_flooded or membership.relearning:
            fixed_state = ChannelState.SHARED  # some members may not be known
        elif not (view.is_heavy or declared or stays):
            # Where some listeners have chosen other sources, the group's tree would not do.
            is_for_all = wanting == membership.listeners(key.group)
            fixed_state = ChannelState.LIGHT if is_for_all else None
        is_known = bool(declared) or view.peak is not None or not rate
        return ChannelGoal(viewers, rate, room, is_known, view.mean or 0.0, fixed_state)

    def _freeze(self) -> None:
        """No tree may change now. A channel with a new viewer takes its group's way instead."""
        for key, plan in list(self._plans.items()):
            is_stuck = key.switch in self.snapshot.wiring.unmanaged
            has_newcomer = plan.refused and not self.snapshot.config.admission
            if plan.route and not is_stuck and (has_newcomer or plan.goal.fixed_state):
                self._set(key, ChannelPlan(plan.goal, moves=plan.moves))
            elif (
                plan.route is None and self.snapshot.config.admission and not plan.goal.fixed_state
            ):
                self._set(key, replace(plan, route=ChannelRoute(0, frozenset(), {})))

    def _place(self, key: ChannelKey, barred: Wire | None = None) -> None:
        """Keep what still serves a viewer, and reach the others by the least loaded way."""
        old, network = self._plans[key], self._network
        goal, admission = old.goal, self.snapshot.config.admission
        self._book(key, old, -1)
        if goal.fixed_state:
            self._set(key, ChannelPlan(goal, moves=old.moves))
            return
        kept = network.ordered(key.switch, old.arcs - {barred})
        viewers = {end for end in goal.viewers if HostLink(end, True) != barred}
        if admission:
            viewers = {end for end in viewers if end in old.served or self._admits(key, end)}
        switches = {end.switch for end in viewers}
        tree = start = self._loads.prune(kept, switches)
        if barred is None and switches - network.reached(key.switch, start):
            tree = self._loads.grow(key.switch, switches, goal.room, start)
        if admission:
            fitting = (arc for arc in tree if arc in start or self._loads.fits([arc], goal.room))
            tree = self._loads.prune(network.ordered(key.switch, network.named(fitting)), switches)
        reached = network.reached(key.switch, tree)
        self._adopt(key, network.named(tree), frozenset(v for v in viewers if v.switch in reached))
        self._book(key, self._plans[key], 1)

    def _admits(self, key: ChannelKey, viewer: End) -> bool:
        goal = self._plans[key].goal
        has_room = self._host_loads[viewer] + goal.room <= self.snapshot.host_capacity(viewer)
        return goal.is_known and (has_room or viewer == key.at)

    def _adopt(self, key: ChannelKey, arcs: frozenset[Arc], served: frozenset[End]) -> None:
        old = self._plans[key]
        tag, tagged = old.route.tag if old.route else 0, old.tagged | arcs
        is_tree = len({arc.head.switch for arc in tagged}) == len(tagged)
        if not arcs:
            tag, tagged = 0, arcs
        elif not (tag and is_tree):
            tag, tagged = self._labels.take(key.group, GROUPS_SPARE) or 0, arcs
        if arcs and not tag and not self.snapshot.config.admission:
            self._set(key, ChannelPlan(old.goal, moves=old.moves))
            return
        if arcs and not tag:  # its group's tree might have no room for it
            arcs = tagged = frozenset()
            served = frozenset(end for end in served if end.switch == key.switch)
        stayed = {end.switch for end in served & old.served}
        moves = old.moves + (prune(old.arcs, stayed) != prune(arcs, stayed))
        route = ChannelRoute(tag, arcs, ports_by_switch(served))
        self._set(key, ChannelPlan(old.goal, route, served, tagged, moves))

    def _book(self, key: ChannelKey, plan: ChannelPlan, sign: int) -> None:
        tree = self._network.numbered(plan.arcs)
        (self._loads.add if sign > 0 else self._loads.remove)(tree, plan.goal.room)
        for end in plan.served - {key.at}:
            self._host_loads[end] += sign * plan.goal.room

    def _note_overloads(self, has_news: bool) -> None:
        """Only news, or a wire that is newly full, is worth another search at once."""
        before = self._overloaded
        self._overloaded = set(self._excess(self._plans)) if self._may_be_overloaded() else set()
        is_lacking = any(map(_lacks, self._plans.values()))
        if has_news or self._overloaded - before:
            self._review_gap = FIRST_REVIEW_SECONDS
            self._is_review_due = bool(self._overloaded) or is_lacking
        elif is_lacking:  # a rate may have fallen
            self._review_gap = min(self._review_gap, 4 * FIRST_REVIEW_SECONDS)

    def _may_be_overloaded(self) -> bool:
        hosts = self._host_loads.items()
        return self._loads.peak() > 1 or any(r > self.snapshot.host_capacity(e) for e, r in hosts)

    def _excess(self, plans: Mapping[ChannelKey, ChannelPlan]) -> dict[Wire, float]:
        """A young channel needs its headroom too. Left on a link that is just full, it would be
        moved much later, by a small error of measuring.
        """
        rates = {
            key: plan.goal.room if key in self._young else plan.goal.rate
            for key, plan in plans.items()
            if plan.goal.is_known
        }
        return {
            wire: excess for wire, (excess, _) in overloads(self.snapshot, plans, rates).items()
        }

    def _relieve(self) -> bool:
        """True if channels have moved. A move can reorder packets, so it must gain enough."""
        network, loads = self._network, self._network.empty.copy()
        keys = [key for key, plan in self._plans.items() if plan.arcs and plan.goal.is_known]
        channels = []
        for key in keys:
            plan = self._plans[key]
            switches = {end.switch for end in plan.served} - {key.switch}
            tree = network.ordered(key.switch, plan.arcs)
            channels.append(PlacedChannel(key.switch, switches, plan.goal.room, tree))
            loads.add(tree, plan.goal.room)
        if not (moves := relieve(loads, channels, network.tries, self._chance)):
            return False
        trees = {keys[index]: network.named(tree) for index, tree in moves.items()}
        trial = self._plans | {
            key: replace(self._plans[key], route=ChannelRoute(0, arcs, {}))
            for key, arcs in trees.items()
        }
        before, after = (sum(self._excess(plans).values()) for plans in (self._plans, trial))
        moved = sum(self._plans[key].goal.rate for key in trees)
        if before - after < min(before / 2, moved / 4):
            return False
        for key, arcs in trees.items():
            self._book(key, self._plans[key], -1)
            self._adopt(key, arcs, self._plans[key].served)
            self._book(key, self._plans[key], 1)
            self._outbox.remark(f"channel {key} is moved, to relieve an overload")
        return True

    def _evict(self) -> None:
        """Rates have grown since they were admitted. The youngest channel gives way."""
        means = {key: plan.goal.mean for key, plan in self._plans.items()}
        for wire, (_, keys) in list(overloads(self.snapshot, self._plans, means).items())[:1]:
            self._place(keys[-1], barred=wire)

    def _set(self, key: ChannelKey, plan: ChannelPlan) -> None:
        old = self._plans.get(key)
        if plan == old:
            return
        if old and old.route and old.route.tag not in (0, plan.route and plan.route.tag):
            self._labels.give_back(key.group, old.route.tag)
        self._plans[key], self._published = plan, None

    def _drop(self, key: ChannelKey) -> None:
        self._set(key, ChannelPlan(self._plans[key].goal))
        del self._plans[key]
        self._waiting.pop(key, None)
        self._published = None


def _shape(goal: ChannelGoal) -> tuple[object, ...]:
    """What a tree depends on. A mere change of rate moves nothing by itself."""
    return goal.viewers, goal.fixed_state, goal.is_known


def _lacks(plan: ChannelPlan) -> bool:
    """Does it wait for room, or for a label?"""
    return not plan.goal.fixed_state and (plan.route is None or bool(plan.refused))
