"""The order of an update: make before break.

Each step is worked out afresh from what the switches have confirmed. So an update that is
overtaken needs no undoing, and the changes of a step may land in any order across switches.

BUILD      Trees are built under labels that nothing sends on yet.
ENTER      When every tree is confirmed, the roots switch over.
ROUTE      A unicast route changes only when the whole path after it is confirmed: it cannot loop.
UNROUTE    A route that is no longer needed goes when the host's new routes are all in place.
PROTECT    Once traffic flows, the hops of new detours are laid.
ARM        Then the fast-failover groups are pointed at them.
UNPROTECT  An old detour goes when no group has pointed at it for the drain time.
DRAIN      An old tree is deleted when no root has sent on it for the drain time.
UNGROUP    A group goes last, since deleting it would take the flows that use it along.
"""

import math
from collections import defaultdict
from collections.abc import Container, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import chain, islice

from brp_ryu.dataplane.blueprint import Blueprint
from brp_ryu.dataplane.ledger import Ledger, SwitchChange
from brp_ryu.dataplane.order import Stage, phase
from brp_ryu.dataplane.rules import Change, Flow, Group, Key, Verb
from brp_ryu.dataplane.tables import carried_label

# No step is much larger than this, so that the event loop is never held for long.
CHANGES_PER_STEP = 2500
# Routes and clean-up go in smaller slices, so that a repair never queues behind much.
BULK_PER_STEP = 1200
TREES_TOGETHER = 16  # whose old flows a switch deletes in one batch


@dataclass
class Step:
    changes: dict[int, list[Change]] = field(default_factory=dict)
    broadcast_ready: bool = True  # the roots send on the wanted trees
    complete: bool = True  # nothing but clean-up is left
    retry_at: float = math.inf  # when something that is draining can go


def next_step(ledger: Ledger, blueprint: Blueprint, blocked: Container[int], now: float) -> Step:
    """The next changes for the switches that are not `blocked`."""

    def awaits(*stages: Stage) -> bool:
        return any(next(ledger.pending(stage, blocked), None) for stage in stages)

    building, entering = awaits(Stage.LISTEN, Stage.BUILD), awaits(Stage.ENTER)
    routes = [] if building else [*islice(_safe_routes(ledger, blueprint, blocked), BULK_PER_STEP)]
    # A route that waits for an unmanaged switch may wait for ever, and flooding stands in for it.
    routing = any(verb is not Verb.DELETE for _, (verb, _) in routes)
    protecting = awaits(Stage.PROTECT, Stage.ARM)
    step = Step(broadcast_ready=not (building or entering))
    step.complete = step.broadcast_ready and not (routing or protecting or awaits(Stage.FREE))
    stages = [Stage.FREE]
    if building:
        stages += [Stage.LISTEN, Stage.BUILD]
    elif entering:
        stages.append(Stage.ENTER)
    elif not routing:
        stages.append(Stage.PROTECT if awaits(Stage.PROTECT) else Stage.ARM)
    chosen = _whole_switches(ledger, stages, blocked) + routes
    leftovers = _leftovers(ledger, blueprint.labels, blocked, step, now)
    if step.broadcast_ready:
        chosen += islice(leftovers, BULK_PER_STEP)
    else:
        chosen += islice(leftovers, max(BULK_PER_STEP - len(chosen), 0))
    step.changes = _by_switch(chosen)
    return step


def listening_step(ledger: Ledger, blocked: Container[int]) -> Step:
    """Only what discovery needs, while the rest of the tables must stay as found."""
    changes = _by_switch(_whole_switches(ledger, [Stage.LISTEN], blocked))
    return Step(changes, broadcast_ready=False, complete=False)


def _whole_switches(
    ledger: Ledger, stages: list[Stage], blocked: Container[int]
) -> list[SwitchChange]:
    """A switch gets all of a stage at once, since its flows may need its groups."""
    chosen: list[SwitchChange] = []
    for stage in stages:
        limit = len(chosen) + CHANGES_PER_STEP // len(stages)
        for switch, change in ledger.pending(stage, blocked):
            if len(chosen) >= limit and switch != chosen[-1][0]:
                break
            chosen.append((switch, change))
    return chosen


def _safe_routes(
    ledger: Ledger, blueprint: Blueprint, blocked: Container[int]
) -> Iterator[SwitchChange]:
    def is_confirmed(switch: int, flow: Flow) -> bool:
        attached = switch in ledger.installed and switch not in blocked
        return attached and not ledger.is_pending(switch, flow.key)

    changing = set()
    for switch, change in ledger.pending(Stage.ROUTE, blocked):
        flow = change.rule
        assert isinstance(flow, Flow)
        changing.add(flow.key)
        hops = blueprint.routes[flow.field("eth_dst") or 0].hops
        arc = hops.get(switch)
        while arc and is_confirmed(arc.head.switch, flow):
            arc = hops.get(arc.head.switch)
        if arc is None:
            yield switch, change
    for switch, change in ledger.pending(Stage.UNROUTE, blocked):
        if change.rule.key not in changing:
            yield switch, change


def _leftovers(
    ledger: Ledger, wanted: Container[int | None], blocked: Container[int], step: Step, now: float
) -> Iterator[SwitchChange]:
    """What has drained. Sets `step.retry_at` for what has not."""

    def has_passed(moment: float) -> bool:
        if moment > now:
            step.retry_at = min(step.retry_at, moment)
        return moment <= now

    def drained(label: int | None) -> bool:
        # An unwanted rule under a wanted label is a stale one that no frame reaches.
        return label is None or label in wanted or has_passed(ledger.drained_at(label))

    trees = (places for label, places in ledger.draining().items() if drained(label))
    flows = _switch_by_switch(trees, blocked)
    groups = (
        (switch, change)
        for switch, change in ledger.pending(Stage.UNGROUP, blocked)
        if isinstance(change.rule, Group)
        and not ledger.group_in_use(switch, change.rule.id)
        and drained(carried_label(change.rule))
    )
    detours_drained = step.complete and has_passed(ledger.detours_drained_at)
    return chain(flows, groups, ledger.pending(Stage.UNPROTECT, blocked) if detours_drained else ())


def _switch_by_switch(
    trees: Iterator[Mapping[int, Mapping[Key, Change]]], blocked: Container[int]
) -> Iterator[SwitchChange]:
    """A tree has one flow on each switch, and a batch costs more than a change in it does."""
    while together := list(islice(trees, TREES_TOGETHER)):
        for switch in dict.fromkeys(chain(*together)):
            for places in together if switch not in blocked else ():
                for change in places.get(switch, {}).values():
                    yield switch, change


def _by_switch(changes: Iterable[SwitchChange]) -> dict[int, list[Change]]:
    batches = defaultdict(list)
    for switch, change in changes:
        batches[switch].append(change)
    return {switch: sorted(batch, key=phase) for switch, batch in batches.items()}
