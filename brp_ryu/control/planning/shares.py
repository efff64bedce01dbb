"""Each sender's fair rate on the trees that it has now."""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping
from typing import NamedTuple

from brp_ryu.control.planning.demands import sender_weights
from brp_ryu.control.planning.repair import lanes_by_arc, prune
from brp_ryu.control.sensing.fallbacks import Scope
from brp_ryu.control.sensing.snapshot import Snapshot
from brp_ryu.dataplane.blueprint import Blueprint
from brp_ryu.model.demands import DemandKey, SenderKey
from brp_ryu.model.limits import LANES
from brp_ryu.model.links import Arc, End
from brp_ryu.model.trees import Shape


class HostLink(NamedTuple):
    at: End
    outward: bool  # from the switch to the host


class StreamMaximum(NamedTuple):
    stream: str


Resource = Arc | HostLink | StreamMaximum


class Share(NamedTuple):
    rate: float  # for each of the senders behind the port; 0 if nothing is known to limit it
    limits: tuple[Resource, ...] = ()


class Shares(NamedTuple):
    by_sender: Mapping[SenderKey, Share]
    load: Mapping[Arc, float]  # Mbit/s, of all senders together


def listeners_of(snapshot: Snapshot, blueprint: Blueprint, sender: SenderKey) -> list[End]:
    """The ports that get this sender's frames."""
    route = blueprint.groups.get(snapshot.config.stream_named(sender.stream).stream.group)
    ports = snapshot.wiring.host_ports if route is None else route.members
    reach = snapshot.wiring.topology.part_of[sender.at.switch].switches
    ends = (End(switch, port) for switch in ports.keys() & reach for port in ports[switch])
    return [end for end in ends if end != sender.at]


def ceilings_of(
    snapshot: Snapshot, blueprint: Blueprint, sender: SenderKey
) -> dict[Resource, float]:
    """All but the links between switches that bound this sender, with their capacities."""
    configured = snapshot.config.stream_named(sender.stream)
    listeners = listeners_of(snapshot, blueprint, sender)
    if configured.stream.group not in blueprint.groups:
        # Flooding reaches every port, and an idle machine's slow link should hold nobody back.
        listeners = [end for end in listeners if end in snapshot.config.host_links]
    links = [HostLink(sender.at, False), *(HostLink(end, True) for end in listeners)]
    ceilings: dict[Resource, float] = {link: snapshot.host_capacity(link.at) for link in links}
    ceilings[StreamMaximum(sender.stream)] = configured.max_rate or math.inf
    return {resource: rate for resource, rate in ceilings.items() if rate < math.inf}


def shapes_in_use(snapshot: Snapshot, blueprint: Blueprint, key: DemandKey) -> list[Shape]:
    """The trees that a stream's frames from this switch take, whether planned for it or not."""
    route = blueprint.groups.get(snapshot.config.stream_named(key.stream or "").stream.group)
    part = snapshot.wiring.topology.part_of[key.source]
    trees = blueprint.trees.get(key if route else DemandKey(key.source), ())
    if trees and key.source in snapshot.limited(Scope.SPRAY):
        # Its one flow may be hashed onto any of them.
        return [Shape(LANES, frozenset(arc for tree in trees for arc in tree.arcs))]
    if trees:
        return [tree.shape for tree in trees]
    if route is None:
        return [Shape(LANES, part.directed(blueprint.shared_tree.links, key.source))]
    return [Shape(LANES, prune(part.directed(route.tree.links, key.source), route.members))]


def fair_shares(
    snapshot: Snapshot, blueprint: Blueprint, root_rates: Mapping[int, float]
) -> Shares:
    """Weighted max-min fairness. A sender that nobody listens to holds no capacity, and is told
    its root's broadcast rate.
    """
    capacities: dict[Hashable, float] = {}
    usage: dict[SenderKey, dict[Hashable, float]] = {}
    shares = {}
    for sender, count in snapshot.senders.items():
        ceilings = ceilings_of(snapshot, blueprint, sender)
        if not listeners_of(snapshot, blueprint, sender):
            rates = filter(None, [root_rates.get(sender.at.switch), *ceilings.values()])
            shares[sender] = Share(min(rates, default=0.0) / count)
            continue
        links = snapshot.wiring.topology.part_of[sender.at.switch].arc_capacities
        lanes = lanes_by_arc(shapes_in_use(snapshot, blueprint, sender.demand))
        usage[sender] = {arc: n / LANES for arc, n in lanes.items() if arc in links}
        capacities.update((arc, links[arc]) for arc in lanes if arc in links)
        usage[sender].update(dict.fromkeys(ceilings, 1.0))
        capacities.update(ceilings.items())
    load: defaultdict[Arc, float] = defaultdict(float)
    for sender, rate, limits in _fill(usage, sender_weights(snapshot), capacities):
        named = tuple(
            limit for limit in limits if isinstance(limit, Arc | HostLink | StreamMaximum)
        )
        shares[sender] = Share(rate / snapshot.senders[sender], named)
        for resource, part in usage[sender].items():
            if isinstance(resource, Arc):
                load[resource] += rate * part
    return Shares(shares, dict(load))


def _fill(
    usage: Mapping[SenderKey, Mapping[Hashable, float]],
    weights: Mapping[SenderKey, float],
    capacities: Mapping[Hashable, float],
) -> Iterable[tuple[SenderKey, float, list[Hashable]]]:
    """Raise every rate in proportion to its weight, and fix each when something it uses is full."""
    room = dict(capacities)
    pressure: defaultdict[Hashable, float] = defaultdict(float)
    users: defaultdict[Hashable, int] = defaultdict(int)
    for sender, uses in usage.items():
        for resource, part in uses.items():
            pressure[resource] += weights[sender] * part
            users[resource] += 1
    rising = dict(usage)
    while users:
        levels = {resource: room[resource] / pressure[resource] for resource in users}
        level = min(levels.values())
        full = [resource for resource, own in levels.items() if own <= level * (1 + 1e-9)]
        for sender, uses in list(rising.items()):
            if limits := [resource for resource in full if resource in uses]:
                del rising[sender]
                yield sender, level * weights[sender], limits
                for resource, part in uses.items():
                    room[resource] -= level * weights[sender] * part
                    pressure[resource] -= weights[sender] * part
                    users[resource] -= 1
                    if not users[resource]:
                        del users[resource]
    for sender in rising:
        yield sender, 0.0, []
