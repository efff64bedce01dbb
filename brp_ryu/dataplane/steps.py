"""The order of an update: make before break.

Each step is worked out afresh from what the switches have confirmed. So an update that is
overtaken needs no undoing, and the changes of a step may land in any order across switches.

1. Trees are built under tags that nothing sends on yet.
2. When every tree is confirmed, the roots switch over.
3. A unicast route changes only when the whole path after it is confirmed, so it cannot loop.
4. An old tree is deleted when no root has sent on it for the drain time.
"""

from collections import defaultdict
from collections.abc import Container, Mapping
from dataclasses import dataclass, field

from brp_ryu.dataplane.layout import Purpose, carried_tag, purpose
from brp_ryu.dataplane.ledger import Ledger
from brp_ryu.dataplane.rules import Change, Flow, Group, Key

# Routes and clean-up go in slices this large, so that a repair never queues behind much.
BULK_PER_STEP = 1500

_Changes = list[tuple[int, Change]]


@dataclass
class Step:
    changes: dict[int, list[Change]] = field(default_factory=dict)
    broadcast_ready: bool = True  # the roots send on the wanted trees
    routes_ready: bool = True
    retry_at: float = float("inf")  # when something that is draining can go


def next_step(
    ledger: Ledger,
    blocked: Container[int],
    next_hops: Mapping[Key, Mapping[int, int]],
    wanted_tags: Container[int],
    now: float,
) -> Step:
    """The next changes for the switches that are not `blocked`."""
    step = Step()
    free: _Changes = []
    building: _Changes = []
    entering: _Changes = []
    routes: _Changes = []
    leftovers: _Changes = []

    def drained(tag: int | None) -> bool:
        # An unwanted rule under a wanted tag is a stale one that no frame reaches.
        at = now if tag is None or tag in wanted_tags else ledger.drained_at(tag)
        if at > now:
            step.retry_at = min(step.retry_at, at)
        return at <= now

    for tag, places in ledger.surplus.items():
        if len(leftovers) < BULK_PER_STEP and drained(tag):
            leftovers += [
                (at, Change("delete", ledger.installed[at][key]))
                for at, key in places
                if at not in blocked
            ]
    for switch, change in _differences(ledger, blocked):
        role = purpose(change.rule)
        if change.verb == "delete" and isinstance(change.rule, Group):
            # Deleting a group would take the flows that use it along.
            if not ledger.group_in_use(switch, change.rule.id) and drained(
                carried_tag(change.rule)
            ):
                leftovers.append((switch, change))
        elif role is Purpose.ENTRY:
            entering.append((switch, change))
        elif change.verb == "delete" or role is Purpose.SOURCE:
            free.append((switch, change))
        elif role is Purpose.HOST_PORT:
            entering.append((switch, change))
        elif role is Purpose.ROUTE:
            routes.append((switch, change))
        else:
            building.append((switch, change))

    step.broadcast_ready = not (building or entering)
    step.routes_ready = not (routes or free)
    chosen = free + (building or entering)
    if not building:
        chosen += _safe_routes(ledger, blocked, next_hops, routes)
    chosen += leftovers
    step.changes = _by_switch(chosen)
    return step


def base_step(ledger: Ledger, blocked: Container[int]) -> Step:
    """Only what discovery needs, while the rest of the tables must stay as found."""
    changes = [
        (switch, change)
        for switch, change in _differences(ledger, blocked)
        if change.verb != "delete" and purpose(change.rule) is Purpose.BASE
    ]
    return Step(_by_switch(changes), broadcast_ready=False)


def phase(change: Change) -> int:
    """Order within one switch. The sender puts a barrier between phases."""
    verb, rule = change
    if verb == "delete":
        # Entries go last, after those that replace them. The rest frees room first.
        if isinstance(rule, Flow):
            return 5 if purpose(rule) is Purpose.ENTRY else 0
        return 1
    if isinstance(rule, Group):
        return 2
    return 4 if purpose(rule) is Purpose.HOST_PORT else 3


def _differences(ledger: Ledger, blocked: Container[int]) -> _Changes:
    changes = []
    for switch, keys in ledger.differing.items():
        if switch in blocked:
            continue
        wanted, installed = ledger.wanted[switch], ledger.installed[switch]
        for key in keys:
            if (rule := wanted.get(key)) is None:
                changes.append((switch, Change("delete", installed[key])))
            else:
                changes.append((switch, Change("modify" if key in installed else "add", rule)))
    return changes


def _safe_routes(
    ledger: Ledger,
    blocked: Container[int],
    next_hops: Mapping[Key, Mapping[int, int]],
    routes: _Changes,
) -> _Changes:
    safe = []
    for switch, change in routes:
        key = change.rule.key
        hops = next_hops[key]
        after = hops.get(switch)
        while after in ledger.differing and not (
            after in blocked or key in ledger.differing[after]
        ):
            after = hops.get(after)
        if after is None:
            safe.append((switch, change))
            if len(safe) == BULK_PER_STEP:
                break
    return safe


def _by_switch(changes: _Changes) -> dict[int, list[Change]]:
    batches = defaultdict(list)
    for switch, change in changes:
        batches[switch].append(change)
    return {switch: sorted(batch, key=phase) for switch, batch in batches.items()}
