"""Warnings about the usual mistakes, as (code, text)."""

from collections import defaultdict
from collections.abc import Iterator

from brp_ryu.control.discovery import name
from brp_ryu.control.network import Network
from brp_ryu.control.topology import Capacities
from brp_ryu.dataplane.layout import FLOOD_GROUP, pushed_tags
from brp_ryu.dataplane.rules import Group, arguments
from brp_ryu.model.limits import LANES
from brp_ryu.text import list_some

VETH_SPEED = 10_000.0


def warnings(network: Network, settled: bool) -> list[tuple[str, str]]:
    found = [*_capacity_warnings(network), *_unsprayed_flows(network)]
    found += [("config", warning) for warning in network.config.warnings]
    return [*found, *_unseen_links(network), *_plan_warnings(network)] if settled else found


def _capacity_warnings(network: Network) -> Iterator[tuple[str, str]]:
    capacities = network.capacities.values()
    if capacities and all(capacity == (VETH_SPEED, "port speed") for capacity in capacities):
        yield (
            "port-speeds",
            "every link reports 10 Gbit/s, as virtual links do whatever their shaping; "
            "unless that is right, set links or default_capacity in the config",
        )
    if assumed := [name(link) for link, c in network.capacities.items() if c.source == "assumed"]:
        yield (
            "assumed-capacity",
            f"no speed is known for {list_some(assumed)}: assuming 1000 Mbit/s",
        )


def _unseen_links(network: Network) -> Iterator[tuple[str, str]]:
    lookup, discovery = Capacities(network.config), network.discovery
    seen = {entry for link in (*discovery.links, *discovery.lost) for entry in lookup.entries(link)}
    unseen = [str(entry) for entry in network.config.links if entry not in seen]
    if unseen and discovery.switches:
        yield "unseen-link", f"LLDP has not found these configured links: {list_some(unseen)}"


def _plan_warnings(network: Network) -> Iterator[tuple[str, str]]:
    planner = network.planner
    if short := [str(root) for root in network.host_ports if network.is_short_of_trees(root)]:
        yield (
            "few-trees",
            f"tags or table space ran short (max_tags, tree_rules), so these roots have fewer "
            f"trees or share one: {list_some(short)}",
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


def _unsprayed_flows(network: Network) -> Iterator[tuple[str, str]]:
    for root, plan in network.planner.plans.items():
        group = network.ledger.installed.get(root, {}).get(FLOOD_GROUP)
        if not isinstance(group, Group) or len(set(pushed_tags(group))) < 2:
            continue
        rates: defaultdict[int, float] = defaultdict(float)
        for position, bucket in enumerate(group.buckets):
            for tag in arguments(bucket.actions, "vlan_vid"):
                rates[tag] += network.traffic.flood_buckets.rate(root, position) or 0.0
        for tree in plan.trees:
            rate, room = rates[tree.tag], plan.rate * tree.lanes / LANES
            if rate > room / 2 and rate > 0.9 * sum(rates.values()):
                yield (
                    "unsprayed-flow",
                    f"{rate:.3g} Mbit/s from switch {root} is not sprayed, so it rides one tree "
                    f"of {room:.3g}; sent through brp send it could use {plan.rate:.3g}",
                )
