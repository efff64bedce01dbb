"""Is the broadcast healthy, and what has the operator probably got wrong?"""

from collections import Counter
from collections.abc import Iterator
from typing import Any

from brp_ryu.control.controller import Controller
from brp_ryu.control.discovery import name
from brp_ryu.control.network import Network
from brp_ryu.control.topology import Capacities
from brp_ryu.dataplane.layout import FLOOD_GROUP, pushed_tags
from brp_ryu.dataplane.rules import Group, arguments

VETH_SPEED = 10_000.0
NAMES_SHOWN = 8


def health(controller: Controller) -> dict[str, Any]:
    """Degraded outranks converging: it is the one that needs a person."""
    network = controller.network
    connected = bool(network.discovery.switches)
    settled = connected and controller.progress.settled()
    reasons = list(_faults(controller, settled))
    state = "degraded" if reasons else "converged" if settled else "converging"
    if not connected:
        reasons.append("no switch is connected")
    return {"state": state, "settled": settled, "reasons": reasons}


def warnings(controller: Controller) -> list[dict[str, str]]:
    network = controller.network
    found = [*_capacity_warnings(network), *_unsprayed_flows(controller)]
    if controller.progress.settled():
        found += [*_unseen_links(network), *_plan_warnings(network)]
    return [{"code": code, "text": text} for code, text in found]


def _faults(controller: Controller, settled: bool) -> Iterator[str]:
    network, discovery = controller.network, controller.network.discovery
    expected = controller.missing | (network.config.switches if settled else set())
    for switch in sorted(expected - discovery.switches.keys()):
        yield f"switch {switch} is not connected"
    for link, cause in discovery.lost.items():
        yield f"link {name(link)} is down: {cause}"
    for link in sorted(discovery.links.keys() - discovery.usable):
        yield f"link {name(link)} is flapping"
    for fallback in network.fallbacks.active.values():
        yield fallback.text
    if settled:
        explained = {end for link in (*discovery.links, *discovery.lost) for end in link}
        for port in discovery.ports():
            if port.info.up and not port.is_host and port.end not in explained:
                yield f"port {port.end} is unused: it led to a switch, but probes do not cross it"
        if len(network.topology.parts) > 1:
            yield f"the network is split into {len(network.topology.parts)} parts"


def _capacity_warnings(network: Network) -> Iterator[tuple[str, str]]:
    capacities = network.capacities.values()
    if capacities and all(capacity == (VETH_SPEED, "port speed") for capacity in capacities):
        yield (
            "port-speeds",
            "every link reports 10 Gbit/s, as virtual links do whatever their shaping; "
            "unless that is right, set links or default_capacity in the config",
        )
    if assumed := [name(link) for link, c in network.capacities.items() if c.source == "assumed"]:
        yield "assumed-capacity", f"no speed is known for {_some(assumed)}: assuming 1000 Mbit/s"


def _unseen_links(network: Network) -> Iterator[tuple[str, str]]:
    lookup, discovery = Capacities(network.config), network.discovery
    seen = {entry for link in (*discovery.links, *discovery.lost) for entry in lookup.entries(link)}
    unseen = [str(entry) for entry in network.config.links if entry not in seen]
    if unseen and discovery.switches:
        yield "unseen-link", f"LLDP has not found these configured links: {_some(unseen)}"


def _plan_warnings(network: Network) -> Iterator[tuple[str, str]]:
    planner = network.planner
    if short := [str(root) for root in network.host_ports if network.is_short_of_trees(root)]:
        yield (
            "few-trees",
            f"tags or table space ran short (max_tags, tree_rules), so these roots have fewer "
            f"trees or share one: {_some(short)}",
        )
    for part in network.topology.parts if network.config.mode == "acyclic" else ():
        routings = [plan.routing for plan in planner.plans.values() if plan.part is part]
        optimum = max((routing.optimum for routing in routings if routing), default=None)
        if optimum and optimum <= part.single_tree_rate and (cut := part.minimum_cut) > optimum:
            yield (
                "duplex-would-help",
                f"acyclic mode gains nothing over one tree here ({optimum:g} Mbit/s); "
                f"mode: duplex would reach {cut:g}",
            )


def _unsprayed_flows(controller: Controller) -> Iterator[tuple[str, str]]:
    network = controller.network
    for root, plan in network.planner.plans.items():
        group = network.ledger.installed.get(root, {}).get(FLOOD_GROUP)
        if not isinstance(group, Group) or len(set(pushed_tags(group))) < 2:
            continue
        by_tag: Counter[int] = Counter()
        for position, bucket in enumerate(group.buckets):
            for tag in arguments(bucket.actions, "vlan_vid"):
                by_tag[tag] += round(
                    1000 * (controller.network.traffic.flood_buckets.rate(root, position) or 0)
                )
        tag, kbits = by_tag.most_common(1)[0]
        room = sum(plan.rate * tree.lanes / 256 for tree in plan.trees if tree.tag == tag)
        if room and kbits / 1000 > room / 2 and kbits > 0.9 * by_tag.total():
            yield (
                "unsprayed-flow",
                f"{kbits / 1000:.3g} Mbit/s from switch {root} is not sprayed, so it rides one "
                f"tree of {room:.3g}; sent through brp send it could use {plan.rate:.3g}",
            )


def _some(names: list[str]) -> str:
    more = len(names) - NAMES_SHOWN
    return ", ".join(names[:NAMES_SHOWN]) + (f" and {more} more" if more > 0 else "")
