"""The controller's state as JSON-ready values. API version 1.

Switch ids are strings, since JavaScript cannot hold 64 bits. Rates are Mbit/s.
"""

from collections.abc import Iterable
from typing import Any

from brp_ryu.control.outbox import LogEntry
from brp_ryu.control.planning.plans import Plans
from brp_ryu.control.planning.repair import lanes_by_arc
from brp_ryu.control.report import advice, health
from brp_ryu.control.report.view import View
from brp_ryu.dataplane.tables import ROOT_GROUPS
from brp_ryu.model.demands import DemandKey
from brp_ryu.model.limits import LANES
from brp_ryu.model.links import Arc, Link
from brp_ryu.model.trees import TaggedTree
from brp_ryu.wire.ethernet import mac_text

VERSION = 1
Json = dict[str, Any]


def status(view: View) -> Json:
    snapshot, installation = view.snapshot, view.installation
    return {
        "version": VERSION,
        "mode": snapshot.config.mode,
        "health": health.health(view),
        "warnings": [{"code": code, "text": text} for code, text in advice.warnings(view)],
        "switches": [_switch(view, switch) for switch in sorted(snapshot.wiring.switches)],
        "links": [_link(view, link) for link in sorted(snapshot.wiring.links)],
        "hosts": [
            {"mac": mac_text(mac), "switch": str(at.switch), "port": at.port}
            for mac, host in snapshot.hosts.items()
            for at in host.places
        ],
        "roots": [_root(view, root) for root in view.roots()],
        "streams": [
            {
                "name": configured.stream.name,
                "group": str(configured.stream.group),
                "spray": str(configured.stream.spray),
                "port": configured.stream.port,
                "source": None if configured.source is None else str(configured.source),
            }
            for configured in snapshot.config.streams
        ],
        "tags": {"used": installation.tags_held, "limit": len(snapshot.config.tree_tags)},
        "pending_changes": installation.pending_changes,
        "counters": {
            "rule_changes": installation.changes_sent,
            "rejected_probes": view.rejected_probes,
            "throttled_packet_ins": view.throttled_packet_ins,
        },
        "events": _events(view.events, view.now),
        "errors": _events(view.errors, view.now),
    }


def root_status(view: View, root: int) -> Json | None:
    """A root's entry in the status, with the arcs of each tree."""
    if root not in view.roots():
        return None
    summary = _root(view, root)
    for entry, tree in zip(summary["trees"], _trees(view.plans, root), strict=True):
        entry["arcs"] = [
            {"from": str(arc.tail.switch), "to": str(arc.head.switch), "link": _link_id(arc.link)}
            for arc in sorted(tree.arcs)
        ]
    return {"version": VERSION, **summary}


def _switch(view: View, switch_id: int) -> Json:
    switch = view.snapshot.wiring.switches[switch_id]
    flows, groups = view.installation.rule_counts.get(switch_id, (0, 0))
    return {
        "id": str(switch_id),
        "name": switch.name,
        "flows": flows,
        "groups": groups,
        "ports": [
            {
                "number": number,
                "name": port.info.name,
                "role": port.role.value,
                "fault": port.fault or None,
                "sent_rate": view.traffic.ports.rate(switch_id, number),
                "sent_bytes": view.traffic.ports.total(switch_id, number),
            }
            for number, port in sorted(switch.ports.items())
        ],
    }


def _link(view: View, link: Link) -> Json:
    seen = view.snapshot.wiring.links[link]
    return {
        "id": _link_id(link),
        "state": seen.state.value,
        "bridged": seen.bridged,
        "capacity": seen.capacity.rate if seen.capacity else None,
        "capacity_source": seen.capacity.source if seen.capacity else None,
        "ends": [
            {
                "switch": str(switch),
                "port": port,
                "sent_rate": view.traffic.ports.rate(switch, port),
            }
            for switch, port in link
        ],
    }


def _root(view: View, root: int) -> Json:
    plans = view.plans
    plan, part = plans.of_root(root), plans.snapshot.wiring.topology.part_of[root]
    solution = plan.solution if plan else None
    trees, rate = _trees(plans, root), plans.root_rate(root)
    groups = tuple(ROOT_GROUPS.id(tree.tag) for tree in trees)
    rates = [view.traffic.groups.rate(root, group, among=groups) for group in groups]
    total = None if not trees or None in rates else sum(filter(None, rates))
    short = plans.is_short_of_trees(DemandKey(root))
    if solution and not short:
        limiting = set(solution.limiting)
    else:
        limiting = {
            arc.link
            for arc, lanes in lanes_by_arc(tree.shape for tree in trees).items()
            if part.capacities.get(arc.link, 0) * LANES / lanes <= rate * (1 + 1e-9)
        }
    if plan is None:
        state = "shared"
    elif solution is None:
        state = "interim"
    else:
        state = "reduced" if short else "optimal"
    return {
        "root": str(root),
        "state": state,
        "has_stream": root in view.snapshot.stream_roots,
        "optimum": float(solution.optimum) if solution else None,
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
                "bytes": view.traffic.groups.total(root, group),
                "bytes_total": view.traffic.tree_totals.get((DemandKey(root), position)),
            }
            for position, (tree, group, measured) in enumerate(
                zip(trees, groups, rates, strict=True)
            )
        ],
    }


def _trees(plans: Plans, root: int) -> tuple[TaggedTree, ...]:
    if plan := plans.of_root(root):
        return plan.trees
    part, shared = plans.snapshot.wiring.topology.part_of[root], plans.blueprint.shared_tree
    arcs: list[Arc] = []
    stack = [(root, root)]
    while stack:
        parent, switch = stack.pop()
        for arc in part.exits[switch]:
            if arc.head.switch != parent and arc.link in shared.links:
                arcs.append(arc)
                stack.append((switch, arc.head.switch))
    return (TaggedTree(shared.tag, LANES, frozenset(arcs)),) if arcs and shared.tag else ()


def _link_id(link: Link) -> str:
    return f"{link[0]}-{link[1]}"


def _events(entries: Iterable[LogEntry], now: float) -> list[Json]:
    return [
        {"serial": serial, "age": round(now - at, 3), "level": level, "text": text}
        for serial, at, level, text in entries
    ]
