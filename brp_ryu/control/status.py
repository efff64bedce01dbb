"""The controller's state as JSON-ready values. API version 1.

Switch ids are strings, since JavaScript cannot hold 64 bits. Rates are Mbit/s.
"""

from collections.abc import Iterable
from typing import Any

from brp_ryu.control import advice, health
from brp_ryu.control.controller import Controller
from brp_ryu.control.hosts import mac_text
from brp_ryu.control.outbox import Entry
from brp_ryu.control.repair import lanes_by_arc
from brp_ryu.dataplane.layout import root_group
from brp_ryu.dataplane.rules import Arc, Tree, Wire, wire
from brp_ryu.model.limits import LANES

VERSION = 1
Json = dict[str, Any]


def status(controller: Controller, now: float) -> Json:
    network = controller.network
    return {
        "version": VERSION,
        "mode": network.config.mode,
        "health": health.health(controller),
        "warnings": [
            {"code": code, "text": text}
            for code, text in advice.warnings(network, controller.progress.settled())
        ],
        "switches": [_switch(controller, switch) for switch in sorted(network.discovery.switches)],
        "links": [
            _link(controller, link)
            for link in sorted({*network.discovery.links, *network.discovery.lost})
        ],
        "hosts": [
            {"mac": mac_text(mac), "switch": str(at.switch), "port": at.port}
            for mac, (at, _) in network.hosts.table.items()
        ],
        "roots": [_root(controller, root) for root in network.roots()],
        "streams": [
            {
                "name": configured.stream.name,
                "group": str(configured.stream.group),
                "spray": str(configured.stream.spray),
                "port": configured.stream.port,
                "source": None if configured.source is None else str(configured.source),
            }
            for configured in network.config.streams
        ],
        "tags": {"used": network.ledger.tags_held(), "limit": network.config.max_tags},
        "pending_changes": network.pending_changes(),
        "counters": {
            "rule_changes": network.updater.changes_sent,
            "rejected_probes": network.discovery.rejected_probes,
            "throttled_packet_ins": controller.throttle.dropped,
        },
        "events": _events(controller.outbox.events, now),
        "errors": _events(controller.outbox.errors, now),
    }


def root_status(controller: Controller, root: int) -> Json | None:
    """A root's entry in the status, with the arcs of each tree."""
    if root not in controller.network.roots():
        return None
    summary = _root(controller, root)
    for entry, tree in zip(summary["trees"], _trees(controller, root), strict=True):
        entry["arcs"] = [
            {"from": str(a.switch), "to": str(b.switch), "link": _link_id(wire(a, b))}
            for a, b in sorted(tree.arcs)
        ]
    return {"version": VERSION, **summary}


def _switch(controller: Controller, switch_id: int) -> Json:
    switch = controller.network.discovery.switches[switch_id]
    rules = controller.network.ledger.installed[switch_id]
    groups = sum(isinstance(key, int) for key in rules)
    return {
        "id": str(switch_id),
        "name": switch.name,
        "flows": len(rules) - groups,
        "groups": groups,
        "ports": [
            {
                "number": number,
                "name": port.info.name,
                "role": port.role,
                "sent_rate": controller.network.traffic.ports.rate(switch_id, number),
                "sent_bytes": controller.network.traffic.ports.total(switch_id, number),
            }
            for number, port in sorted(switch.ports.items())
        ],
    }


def _link(controller: Controller, link: Wire) -> Json:
    network = controller.network
    known = link in network.discovery.links
    capacity = network.capacities.get(link) if known else None
    return {
        "id": _link_id(link),
        "state": "up" if link in network.discovery.usable else "damped" if known else "down",
        "capacity": capacity.rate if capacity else None,
        "capacity_source": capacity.source if capacity else None,
        "ends": [
            {
                "switch": str(end.switch),
                "port": end.port,
                "sent_rate": controller.network.traffic.ports.rate(*end),
            }
            for end in link
        ],
    }


def _root(controller: Controller, root: int) -> Json:
    network = controller.network
    plan, part = network.planner.plans.get(root), network.topology.part_of[root]
    routing = plan.routing if plan else None
    trees, rate = _trees(controller, root), network.planner.rate(root)
    groups = tuple(root_group(tree.tag) for tree in trees)
    rates = [controller.network.traffic.groups.rate(root, group, among=groups) for group in groups]
    total = None if not trees or None in rates else sum(filter(None, rates))
    if routing and not network.is_short_of_trees(root):
        limiting = set(routing.limiting)
    else:
        load = lanes_by_arc((tree.lanes, tree.arcs) for tree in trees)
        limiting = {
            wire(*arc)
            for arc, lanes in load.items()
            if part.capacities.get(wire(*arc), 0) * LANES / lanes <= rate * (1 + 1e-9)
        }
    if plan is None:
        state = "shared"
    elif routing is None:
        state = "interim"
    else:
        state = "reduced" if network.is_short_of_trees(root) else "optimal"
    return {
        "root": str(root),
        "state": state,
        "has_stream": root in network.streams.roots(network.config),
        "optimum": float(routing.optimum) if routing else None,
        "installed_rate": rate,
        "single_tree_rate": part.single_tree_rate,
        "measured_rate": total,
        "limiting_links": sorted(_link_id(link) for link in part.capacities if link in limiting),
        "trees": [
            {
                "tag": tree.tag,
                "lanes": tree.lanes,
                "weight": rate * tree.lanes / LANES,
                "planned_share": tree.lanes / LANES,
                "measured_share": (measured or 0.0) / total if total else None,
                "measured_rate": measured,
                "bytes": controller.network.traffic.groups.total(root, group),
            }
            for tree, group, measured in zip(trees, groups, rates, strict=True)
        ],
    }


def _trees(controller: Controller, root: int) -> tuple[Tree, ...]:
    planner = controller.network.planner
    if root in planner.plans:
        return planner.plans[root].trees
    part = controller.network.topology.part_of[root]
    arcs: list[Arc] = []
    stack = [(root, root)]
    while stack:
        parent, switch = stack.pop()
        for near, far in part.exits[switch]:
            if far.switch != parent and wire(near, far) in planner.shared_tree:
                arcs.append((near, far))
                stack.append((switch, far.switch))
    return (
        (Tree(planner.shared_tag, LANES, frozenset(arcs)),) if arcs and planner.shared_tag else ()
    )


def _link_id(link: Wire) -> str:
    return f"{link[0]}-{link[1]}"


def _events(entries: Iterable[Entry], now: float) -> list[Json]:
    return [
        {"serial": serial, "age": round(now - at, 3), "level": level, "text": text}
        for serial, at, level, text in entries
    ]
