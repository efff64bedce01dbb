"""The order of an update: make before break.

Each step is worked out afresh from what the switches have confirmed. So an update that is
overtaken needs no undoing, and the changes of a step may land in any order across switches.

BUILD    Trees are built under tags that nothing sends on yet.
ENTER    When every tree is confirmed, the roots switch over.
ROUTE    A unicast route changes only when the whole path after it is confirmed, so it cannot loop.
DRAIN    An old tree is deleted when no root has sent on it for the drain time.
UNGROUP  A group goes last, since deleting it would take the flows that use it along.
"""

import math
from collections import defaultdict
from collections.abc import Container, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import chain, islice

from brp_ryu.dataplane.blueprint import Blueprint
from brp_ryu.dataplane.ledger import Ledger, SwitchChange
from brp_ryu.dataplane.order import Stage, phase
from brp_ryu.dataplane.rules import Change, Flow, Group
from brp_ryu.dataplane.tables import carried_tag

# Routes and clean-up go in slices this large, so that a repair never queues behind much.
BULK_PER_STEP = 1500


@dataclass
class Step:
    changes: dict[int, list[Change]] = field(default_factory=dict)
    broadcast_ready: bool = True  # the roots send on the wanted trees
    routes_ready: bool = True
    retry_at: float = math.inf  # when something that is draining can go


def next_step(ledger: Ledger, blueprint: Blueprint, blocked: Container[int], now: float) -> Step:
    """The next changes for the switches that are not `blocked`."""
    free, listening, building, entering, routes = (
        list(ledger.pending(stage, blocked))
        for stage in (Stage.FREE, Stage.LISTEN, Stage.BUILD, Stage.ENTER, Stage.ROUTE)
    )
    building = listening + building
    step = Step(broadcast_ready=not (building or entering), routes_ready=not (routes or free))
    chosen = free + (building or entering)
    if not building:
        chosen += islice(_safe_routes(ledger, blueprint, blocked, routes), BULK_PER_STEP)
    chosen += islice(_leftovers(ledger, blueprint.tags(), blocked, step, now), BULK_PER_STEP)
    step.changes = _by_switch(chosen)
    return step


def listening_step(ledger: Ledger, blocked: Container[int]) -> Step:
    """Only what discovery needs, while the rest of the tables must stay as found."""
    return Step(_by_switch(ledger.pending(Stage.LISTEN, blocked)), broadcast_ready=False)


def _safe_routes(
    ledger: Ledger, blueprint: Blueprint, blocked: Container[int], routes: Iterable[SwitchChange]
) -> Iterator[SwitchChange]:
    def is_confirmed(switch: int, flow: Flow) -> bool:
        attached = switch in ledger.installed and switch not in blocked
        return attached and not ledger.is_pending(switch, flow.key)

    for switch, change in routes:
        flow = change.rule
        assert isinstance(flow, Flow)
        hops = blueprint.routes[flow.field("eth_dst") or 0].hops
        arc = hops.get(switch)
        while arc and is_confirmed(arc.head.switch, flow):
            arc = hops.get(arc.head.switch)
        if arc is None:
            yield switch, change


def _leftovers(
    ledger: Ledger, wanted_tags: Container[int], blocked: Container[int], step: Step, now: float
) -> Iterator[SwitchChange]:
    """What has drained. Sets `step.retry_at` for what has not."""

    def drained(tag: int | None) -> bool:
        # An unwanted rule under a wanted tag is a stale one that no frame reaches.
        at = now if tag is None or tag in wanted_tags else ledger.drained_at(tag)
        if at > now:
            step.retry_at = min(step.retry_at, at)
        return at <= now

    flows = (
        (switch, change)
        for tag, places in ledger.draining().items()
        if drained(tag)
        for (switch, _), change in places.items()
        if switch not in blocked
    )
    groups = (
        (switch, change)
        for switch, change in ledger.pending(Stage.UNGROUP, blocked)
        if isinstance(change.rule, Group)
        and not ledger.group_in_use(switch, change.rule.id)
        and drained(carried_tag(change.rule))
    )
    return chain(flows, groups)


def _by_switch(changes: Iterable[SwitchChange]) -> dict[int, list[Change]]:
    batches = defaultdict(list)
    for switch, change in changes:
        batches[switch].append(change)
    return {switch: sorted(batch, key=phase) for switch, batch in batches.items()}
