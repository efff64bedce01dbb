"""The groups' and channels' part of the status, and why a port gets a group or does not."""

from collections import defaultdict
from collections.abc import Iterator

from brp_ryu.control.planning.channel_plans import ChannelPlan, ChannelState, overloads
from brp_ryu.control.planning.shares import HostLink, Wire, capacity_of
from brp_ryu.control.report import View, loss
from brp_ryu.control.report.streams import Json, arcs_json, port_json
from brp_ryu.control.sensing.notices import Notice
from brp_ryu.model.demands import ChannelKey, DemandKey
from brp_ryu.model.limits import LANES
from brp_ryu.model.links import Arc, End
from brp_ryu.model.streams import GroupAddress, is_snooped
from brp_ryu.text import counted, list_some
from brp_ryu.wire.membership import ANY_SOURCE

MOST_OVERLOADS = 20  # that are named, the worst first
# A mean must be this far over a wire's capacity to be more than an error of measuring.
SURELY_OVER = 1.01


def groups_json(view: View) -> list[Json]:
    members, routes = view.snapshot.membership.members, view.plans.blueprint.groups
    return [
        {
            "group": str(group),
            "members": [port_json(end) for end in sorted(members[group])],
            "flooded": group not in routes,
        }
        for group in sorted(members, key=_address_order)
    ]


def routers_json(view: View) -> list[Json]:
    return [
        {**port_json(at), "vlan": vlan, "ip_version": ip_version}
        for (at, vlan), ip_version in sorted(view.snapshot.membership.routers)
    ]


def channels_json(view: View) -> list[Json]:
    channels = view.plans.channels
    keys = sorted(channels, key=lambda key: _address_order(key.group))
    return [_channel(view, key, channels[key]) for key in keys]


def findings(view: View) -> Iterator[Notice]:
    """What is wrong with groups and channels now. Each is a warning, and some are faults too."""
    yield from _overloads(view)
    plans = view.plans.channels.items()
    if refused := [
        _refusal(key, plan) for key, plan in plans if plan.refused and plan.goal.is_known
    ]:
        text = f"admission has no room for {list_some(refused, 4)}"
        yield Notice("refused-channel", text, False)
    by_limit = defaultdict(list)
    for group, limit in view.snapshot.membership.overflow.items():
        by_limit[limit].append(str(group))
    if view.settled and view.snapshot.snooping and not view.snapshot.wiring.unmanaged:
        unrouted = view.plans.blueprint.flooded_groups.difference(view.snapshot.membership.overflow)
        by_limit["the tags that groups may have (max_tags)"] += sorted(map(str, unrouted))
    for limit, groups in by_limit.items():
        if limit and groups:
            text = f"joins exceed {limit}, so these groups are flooded: {list_some(groups, 4)}"
            yield Notice("too-many-groups", text, True)


def explain(view: View, group: GroupAddress, end: End) -> Json:
    """Whether the port gets the group, by the plans that are being installed, and why."""
    snapshot, route = view.snapshot, view.plans.blueprint.route_of(group)
    if not snapshot.wiring.is_host_port(end):
        port = snapshot.wiring.port(end)
        cause = f"is not a host port; it is {port.role.value}" if port else "is not known"
        return {"gets": False, "reasons": [f"port {end} {cause}"]}
    reasons = list(_wishes(view, group, end))
    is_flooded = route is None or not is_snooped(group)
    if is_flooded:
        reasons.append(f"{group} is flooded to every port: {_cause_of_flooding(view, group)}")
    gets = is_flooded or end in view.plans.snapshot.membership.listeners(group)
    channels = {key: plan for key, plan in view.plans.channels.items() if key.group == group}
    fates = [_fate(view, key, plan, end, gets) for key, plan in channels.items()]
    reasons += (text for _, text in fates)
    if fates:
        gets = any(arrives for arrives, _ in fates)
    elif (
        gets
        and not is_flooded
        and snapshot.finds_channels
        and group not in snapshot.config.stream_groups
    ):
        reasons.append(f"no sender of {group} has been seen")
    return {"gets": gets, "reasons": reasons}


def _address_order(group: GroupAddress) -> tuple[int, int]:
    return group.version, int(group)


def _channel(view: View, key: ChannelKey, plan: ChannelPlan) -> Json:
    return {
        "group": str(key.group),
        "source": None if key.source is None else str(key.source),
        "switch": str(key.switch),
        "port": key.port,
        "state": plan.state.value,
        "rate": plan.goal.rate,
        "measured_rate": view.channel_rates.get(key),
        "declared": view.plans.snapshot.config.declared_rate(key.group) is not None,
        "viewers": [
            port_json(end) for end in sorted(plan.goal.viewers - plan.refused) if end != key.at
        ],
        "refused_viewers": [port_json(end) for end in sorted(plan.refused)],
        "tree": arcs_json(plan.arcs),
        "moves": plan.moves,
        **loss.of_trees(view, key.switch, _ways(view, key, plan) if view.loss else ()),
    }


def _ways(view: View, key: ChannelKey, plan: ChannelPlan) -> list[tuple[float, frozenset[Arc]]]:
    """The trees that it may ride, with the chance of each."""
    plans = view.plans
    if route := plan.route or plans.blueprint.route_of(key.group):
        return [(1.0, route.arcs)]
    if trees := plans.blueprint.trees.get(DemandKey(key.switch)):
        return [(tree.lanes / LANES, tree.arcs) for tree in trees]
    return [(1.0, frozenset(arc for k in plans.blueprint.shared_tree.links for arc in k.arcs))]


def _overloads(view: View) -> Iterator[Notice]:
    """Peaks that do not fit may never come together, but means that do not fit are being lost."""
    snapshot, plans = view.plans.snapshot, view.plans.channels
    peaks = {key: plan.goal.rate for key, plan in plans.items() if plan.goal.is_known}
    worst = sorted(overloads(snapshot, plans, peaks).items(), key=lambda entry: -entry[1][0])
    for wire, (excess, keys) in worst[:MOST_OVERLOADS]:
        capacity = capacity_of(snapshot, wire)
        mean = sum(view.channel_rates.get(key) or 0.0 for key in keys)
        is_losing = mean > capacity * SURELY_OVER
        load = f"send {mean:.3g}" if is_losing else f"may send {capacity + excess:.3g}"
        text = (
            f"{_wire_text(wire)} is overloaded: it carries {capacity:g} Mbit/s, and "
            f"{counted(len(keys), 'channel')} {load}: {list_some(list(map(str, keys)))}"
        )
        yield Notice("overloaded-link", text, is_losing)


def _wire_text(wire: Wire) -> str:
    if isinstance(wire, HostLink):
        return f"the link of viewer {wire.at}"
    return f"link {wire.link}, toward switch {wire.head.switch},"


def _refusal(key: ChannelKey, plan: ChannelPlan) -> str:
    viewers = list_some([str(end) for end in sorted(plan.refused)], 3)
    return f"{key} (to {viewers})"


def _wishes(view: View, group: GroupAddress, end: End) -> Iterator[str]:
    membership = view.snapshot.membership
    wants = membership.members.get(group, {}).get(end)
    if wants is None:
        yield f"no host at port {end} has joined {group}"
    elif ANY_SOURCE in wants.sources:
        yield f"a host at port {end} has joined {group}"
    elif wants.sources:
        sources = list_some(sorted(map(str, wants.sources)))
        yield f"hosts at port {end} have joined {group} only for the sources {sources}"
    else:
        yield f"port {end} was a member of {group} when this controller took over"
    if end in view.snapshot.wiring.joining_ports:
        yield f"port {end} gets every group, since it leads to another part of the network"
    elif end in membership.router_ports.get(group.version, ()):
        yield f"port {end} gets every IPv{group.version} group, since it leads to a router"


def _cause_of_flooding(view: View, group: GroupAddress) -> str:
    snapshot, membership = view.snapshot, view.snapshot.membership
    if not is_snooped(group):
        return "it is link-local"
    if not snapshot.snooping:
        return "a switch has refused snooping" if snapshot.config.snooping else "snooping is off"
    if limit := membership.overflow.get(group):
        return f"it exceeds {limit}"
    if membership.relearning or group in membership.overflow:
        return "the hosts are still being asked for their groups"
    if snapshot.wiring.unmanaged and group in membership.members:
        return "its tree cannot change while a switch has no control connection"
    if group in membership.members or not snapshot.config.floods_unregistered:
        return "no tag is free for its tree"
    return "nobody has joined it, and flood_unregistered is on"


def _fate(
    view: View, key: ChannelKey, plan: ChannelPlan, end: End, gets_group: bool
) -> tuple[bool, str]:
    """Whether one channel reaches the port, and the same in words."""
    parts = view.plans.snapshot.wiring.topology.part_of
    if end == key.at:
        return False, f"{key} is sent from this port"
    if parts.get(end.switch) is not parts[key.switch]:
        return False, f"{key} is sent in another part of the network"
    if plan.state is ChannelState.MEASURING and end in plan.refused:
        return False, f"{key} is held back until admission has measured its rate"
    if end in plan.refused:
        return False, f"{key} is refused, since admission has no room for it on the way here"
    arrives = end in plan.served if plan.route else gets_group
    return arrives, f"{key} is {'' if arrives else 'not '}sent to this port"
