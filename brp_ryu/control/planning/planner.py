"""Decides which planning is done now, and which can wait."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from enum import Enum, auto
from typing import NamedTuple, Protocol

from brp_ryu.control.messages import Planned
from brp_ryu.control.outbox import Outbox
from brp_ryu.control.planning.blank import blank_blueprint
from brp_ryu.control.planning.book import DemandPlan, PlanBook
from brp_ryu.control.planning.broadcast import BroadcastPlanner, MeasuredRate
from brp_ryu.control.planning.demands import broadcast_demands, stream_demands
from brp_ryu.control.planning.detours import DetourPlanner
from brp_ryu.control.planning.groups import GroupPlanner
from brp_ryu.control.planning.jobs import BroadcastJobs
from brp_ryu.control.planning.plans import Plans
from brp_ryu.control.planning.quotas import tag_supply
from brp_ryu.control.planning.shared_tree import SharedTree
from brp_ryu.control.planning.shares import Shares, fair_shares
from brp_ryu.control.planning.streams import StreamPlanner
from brp_ryu.control.planning.tags import Tags
from brp_ryu.control.planning.unicast import RoutePlanner
from brp_ryu.control.sensing.snapshot import Snapshot
from brp_ryu.dataplane.blueprint import Blueprint, Detour, Reminders
from brp_ryu.dataplane.rules import Key
from brp_ryu.model.demands import DemandKey
from brp_ryu.model.trees import TaggedTree

# Work that can wait is done in slices of about this many rules, each after the last is installed.
RULES_PER_TURN = 3000
# A dying switch takes its links down one by one. Each repair should find the switches idle.
CALM_SECONDS = 0.2
# Inherited streams keep their trees until their senders have shown themselves.
SENDERS_SECONDS = 1.5


class Holdings(Protocol):
    """What the planner may ask about the switches' tables."""

    def holds_tag(self, tag: int) -> bool: ...

    def holds_rule(self, switch: int, key: Key) -> bool: ...


class Inheritance(NamedTuple):
    trees: Mapping[DemandKey, tuple[TaggedTree, ...]]
    routed: Mapping[int, set[int]]  # the switches with a route, by MAC address
    detours: list[Detour]


class Pause(Enum):
    """Where pressing work may stop on a large network."""

    BREATHE = auto()  # until the next turn of the event loop
    INSTALL = auto()  # until what has been planned so far is in the switches


class Planner:
    """Turns snapshots into plans. It never touches the sensors or the switches.

    `follow` does what cannot wait, so that the plans are sound for the snapshot. On a large network
    that takes several calls, and `plans` stay as they were meanwhile. `improve` makes them better,
    a slice at a time. While a switch is unmanaged, nothing that it would have to hold is changed.
    """

    def __init__(self, outbox: Outbox, holdings: Holdings, measured: MeasuredRate) -> None:
        self.plans = Plans()
        self._measured = measured
        self._tags = Tags(holdings.holds_tag)
        self._root_book, self._stream_book = PlanBook(self._tags), PlanBook(self._tags)
        self._jobs = BroadcastJobs(outbox)
        self._shared = SharedTree(self._tags)
        self._broadcast = BroadcastPlanner(self._root_book, self._jobs)
        self._groups = GroupPlanner(self._tags)
        self._streams = StreamPlanner(self._stream_book, self._root_book, outbox)
        self._unicast = RoutePlanner()
        self._detours = DetourPlanner(holdings.holds_rule)
        self._snapshot = Snapshot()
        self._blank = Blueprint()
        self._roots: frozenset[DemandKey] = frozenset()
        self._pressing: Iterator[Pause] | None = None
        self._pause = Pause.BREATHE
        self._calm_at = self._streams_free_at = 0.0
        self._published: tuple[object, ...] = ()
        self._shared_out: tuple[object, ...] = ()
        self._shares = self._followed_shares = Shares()

    @property
    def busy(self) -> bool:
        """Is pressing work left that needs nothing but another call of `follow`?"""
        return self._pressing is not None and self._pause is Pause.BREATHE

    @property
    def is_pressed(self) -> bool:
        """Are the published plans known to be out of date?"""
        return self._pressing is not None

    @property
    def finished(self) -> bool:
        if self._pressing is not None or not self._unicast.finished:
            return False
        planners = (self._shared, self._broadcast, self._groups, self._streams, self._detours)
        load_followed = self._shares.flows == self._followed_shares.flows
        return self._is_held or (load_followed and all(planner.finished for planner in planners))

    def is_calm(self, now: float) -> bool:
        return now >= self._calm_at and self._pressing is None

    def inherit(self, snapshot: Snapshot, found: Inheritance, now: float) -> None:
        """Start from what the switches already do."""
        tags = [tree.tag for trees in found.trees.values() for tree in trees]
        trees = found.trees if len(set(tags)) == len(tags) else {}
        self._root_book.inherit({key: own for key, own in trees.items() if key.stream is None})
        self._stream_book.inherit({key: own for key, own in trees.items() if key.stream})
        self._detours.inherit(found.detours)
        self._unicast.inherit(snapshot, found.routed)
        self._streams_free_at = now + SENDERS_SECONDS if self._stream_book.plans else now
        self._snapshot, before = snapshot, Snapshot()
        # In one go: a blueprint that lacked some of these plans would delete their rules.
        for _ in self._catch_up(before, now):
            pass
        self._pressing = None
        self._publish()

    def follow(self, snapshot: Snapshot, installed: bool, now: float) -> None:
        """`installed` says that the switches carry the plans that were published last."""
        if self._pressing is None or (self._pause is Pause.INSTALL and self._is_rewired(snapshot)):
            if snapshot is self._snapshot:
                return
            before, self._snapshot = self._snapshot, snapshot
            self._pressing = self._catch_up(Snapshot() if self._pressing else before, now)
        elif self._pause is Pause.INSTALL and not installed:
            return
        self._press()

    def improve(self, now: float) -> None:
        """Call it with the switches idle. Unicast and streams come first, then the rest."""
        if self._pressing is not None:
            return
        if not self._unicast.finished:
            self._unicast.improve(2 * RULES_PER_TURN)
        elif self._is_held:
            return
        elif self.is_calm(now):
            if now >= self._streams_free_at and self._streams.has_solution:
                revision = self._stream_book.revision
                self._pressing = (Pause.BREATHE for _ in self._streams.improve())
                self._press()
                if revision != self._stream_book.revision:
                    return
            self._improve_the_rest(now)
        self._publish()

    def start_jobs(self, now: float) -> None:
        if self._pressing is None and not self._is_held:
            if now >= self._streams_free_at:
                self._streams.start_job()
            self._broadcast.start_job()

    def finish_job(self, result: Planned) -> None:
        if result.for_streams:
            self._streams.finish_job(result)
        else:
            self._jobs.finish(result)

    @property
    def _is_held(self) -> bool:
        return bool(self._snapshot.wiring.unmanaged)

    def _press(self) -> None:
        for pause in self._pressing or ():
            self._pause = pause
            if self._snapshot.wiring.is_large:
                if pause is Pause.INSTALL:
                    self._publish()
                return
        self._pressing = None
        self._publish()

    def _is_rewired(self, snapshot: Snapshot) -> bool:
        return snapshot.wiring.topology is not self._snapshot.wiring.topology

    def _improve_the_rest(self, now: float) -> None:
        self._shared.renew()
        if not self._groups.finished:  # they waited for tags
            list(self._groups.renew())
            self._retarget_streams(now)
            list(self._streams.repair())
        revision = self._root_book.revision
        self._broadcast.improve(RULES_PER_TURN)
        if not self._snapshot.wiring.is_large or revision == self._root_book.revision:
            if self._shares.flows != self._followed_shares.flows:
                self._followed_shares = self._shares
                self._detours.follow_load(self._shares.load())
            self._detours.improve(RULES_PER_TURN, now)

    def _catch_up(self, before: Snapshot, now: float) -> Iterator[Pause]:
        snapshot = self._snapshot
        rewired = snapshot.wiring is not before.wiring
        listening = (snapshot.audience, snapshot.senders, snapshot.stream_roots)
        if not rewired and listening == (before.audience, before.senders, before.stream_roots):
            self._unicast.retarget(snapshot)
            return
        yield Pause.BREATHE
        if rewired:
            self._tags.allowed = snapshot.config.tree_tags
            self._blank = blank_blueprint(snapshot)
            self._shared.retarget(snapshot.wiring.topology)
        self._groups.retarget(snapshot, tag_supply(snapshot.config) // 4)
        for _ in self._groups.regraft():
            yield Pause.BREATHE
        self._retarget_streams(now)
        demands = broadcast_demands(snapshot)
        self._roots = frozenset(demand.key for demand in demands)
        self._broadcast.retarget(
            snapshot, demands, self._groups.tags_wanted + self._streams.tags_wanted
        )
        streams_broke = roots_broke = False
        if not self._is_held:
            yield Pause.BREATHE
            for broken in self._streams.repair():
                streams_broke |= broken
                yield Pause.BREATHE
            if streams_broke:
                yield Pause.INSTALL
            self._shared.renew()
            for _ in self._groups.renew():
                yield Pause.BREATHE
            self._retarget_streams(now)  # a group that found no tag takes its streams along
            list(self._streams.repair())
            for _ in self._broadcast.repair(self._measured):
                roots_broke = True
                yield Pause.BREATHE
        if rewired:
            self._detours.retarget(snapshot, self._blank.exits)
            yield Pause.BREATHE
        self._unicast.retarget(snapshot)
        if streams_broke or roots_broke:
            self._calm_at = now + CALM_SECONDS

    def _retarget_streams(self, now: float) -> None:
        snapshot, groups = self._snapshot, self._groups.routes
        lingering = self._stream_book.plans if now < self._streams_free_at or self._is_held else ()
        demands = stream_demands(snapshot, groups, lingering)
        supply = tag_supply(snapshot.config) // 2
        self._streams.retarget(snapshot, replace(self._blank, groups=groups), demands, supply)

    def _publish(self) -> None:
        snapshot, groups, shared = self._snapshot, self._groups.routes, self._shared.current
        trees_state = (self._root_book.revision, self._stream_book.revision, shared.tag, groups)
        state = (snapshot.version, trees_state, self._unicast.routes, self._detours.detours)
        if (*state, self._broadcast.goals) == self._published:
            return
        self._published = (*state, self._broadcast.goals)
        plans = self._root_book.plans | self._stream_book.plans
        audience = snapshot.audience
        blueprint = replace(
            self._blank,
            shared_tree=shared,
            trees={key: plan.trees for key, plan in plans.items()},
            routes=self._unicast.routes,
            reports_misses=self._unicast.reports_misses,
            groups=groups,
            reminders=Reminders(audience.routers, audience.vlans),
            senders=frozenset(snapshot.senders),
            detours=self._detours.detours,
        )
        self._share_out(blueprint, plans)
        shares = self._shares.by_sender
        self.plans = Plans(snapshot, blueprint, plans, self._roots, self._broadcast.goals, shares)

    def _share_out(self, blueprint: Blueprint, plans: Mapping[DemandKey, DemandPlan]) -> None:
        snapshot = self._snapshot
        keys = (s.demand if s.demand in plans else DemandKey(s.at.switch) for s in snapshot.senders)
        trees = [blueprint.trees.get(key, blueprint.shared_tree) for key in keys]
        inputs = (snapshot.senders, snapshot.wiring, blueprint.groups, trees)
        if inputs != self._shared_out:
            self._shared_out, self._shares = inputs, fair_shares(snapshot, blueprint, plans)
