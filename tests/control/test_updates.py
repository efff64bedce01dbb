"""Healing, hitless changes, restarts and running out of tags, on the simulated fabric."""

import random
from ipaddress import ip_address

import networkx as nx
import pytest

from brp_ryu.control.sensing import snapshot
from brp_ryu.dataplane.rules import Purpose
from brp_ryu.dataplane.tables import TREE_ARRIVALS
from brp_ryu.model.config import StreamConfig
from brp_ryu.model.streams import DEFAULT_STREAM
from testkit.networks import equal_links, random_network
from testkit.sim import checks
from testkit.sim.fabric import packet
from testkit.sim.simulation import Simulation, started

MODES = ["acyclic", "duplex"]


def mesh(**options):
    return started(random_network(random.Random(5), 5, 7), **options)


def tables(sim):
    return {number: dict(switch.rules) for number, switch in sim.fabric.switches.items()}


def demand_every_delivery(sim, hosts=None):
    sim.after_each_change = lambda: checks.assert_exactly_once(
        sim, hosts, lanes=[sim.random.randrange(256)]
    )


@pytest.mark.parametrize("mode", MODES)
def test_added_links_and_switches_and_new_settings_lose_nothing(mode):
    sim = Simulation(random_network(random.Random(5), 5, 7), mode=mode)
    late_link = next(iter(sim.capacities))[0]
    sim.set_carrier(late_link, False)
    sim.connect(1, 2, 3, 4).settle()
    early = [host for host in sim.hosts if host.switch != 5]
    sim.announce_hosts()
    sim.settle()
    demand_every_delivery(sim, early)
    sim.set_carrier(late_link, True)
    sim.settle()
    sim.connect(5).settle()
    sim.announce_hosts()
    demand_every_delivery(sim)
    sim.capacities[next(iter(sim.capacities))] = 3
    for next_mode in (mode, "tree", *MODES):
        sim.reload(mode=next_mode)
        sim.settle()
    checks.assert_optimal(sim)
    checks.assert_no_leftovers(sim)


@pytest.mark.parametrize("mode", MODES)
def test_lanes_that_avoid_a_failed_link_keep_delivering(mode):
    sim = mesh(mode=mode, snooping=False, detours=False)
    host = sim.hosts[0]
    used = [sim.fabric.walk(host, checks.sprayed(host, lane)).crossed for lane in range(256)]
    end = next(end for end in used[0] if any(end not in crossed for crossed in used))
    link = {end, sim.fabric.peers[end]}
    safe = [lane for lane, crossed in enumerate(used) if not link & set(crossed)]

    def safe_lanes_deliver():
        for lane in safe[::7]:
            assert len(sim.fabric.walk(host, checks.sprayed(host, lane)).copies) == 4

    sim.after_each_change = safe_lanes_deliver
    sim.set_carrier(end, False)
    sim.pump()
    checks.assert_exactly_once(sim)  # healed before any time has passed
    checks.assert_optimal(sim.settle())


def test_old_trees_stay_for_the_drain_time():
    sim = mesh()
    before = tables(sim)
    sim.reload(mode="tree")
    sim.settle(drain=False)
    sim.run(1.0)
    for number, rules in before.items():
        carrying = {key for key, rule in rules.items() if rule.purpose is Purpose.TREE}
        assert carrying <= sim.fabric.switches[number].rules.keys()
    sim.run(0.5)
    checks.assert_no_leftovers(sim)
    assert sim.status()["tags"]["used"] == 1


def test_only_differences_are_sent():
    sim = mesh()
    before = sim.changes
    sim.reload()
    sim.settle()
    assert sim.changes == before
    sim.send(sim.hosts[0], packet(0x020000AAAAAA))
    sim.settle()
    assert sim.changes == before + 5 + 1  # a route on each switch, and the source rule


def test_duplex_starts_acyclic_and_upgrades():
    sim = Simulation(equal_links(nx.cycle_graph(6)), mode="duplex")
    sim.jobs_paused = True
    sim.connect().run(3)
    checks.assert_exactly_once(sim)
    assert (sim.root(1)["state"], sim.root(1)["installed_rate"]) == ("interim", 20)
    assert sim.status()["health"]["state"] == "converging"
    sim.jobs_paused = False
    demand_every_delivery(sim)
    sim.settle()
    assert (sim.root(1)["state"], sim.root(1)["installed_rate"]) == ("optimal", 40)


@pytest.mark.parametrize("mode", MODES)
def test_a_restart_keeps_the_trees_while_switches_trickle_back(mode):
    sim = mesh(mode=mode)
    before = sim.view().plans.blueprint.trees
    changes = sim.changes
    demand_every_delivery(sim)
    sim.restart(connect=False)
    for switch in sim.fabric.switches:
        sim.connect(switch).run(1.5)
    sim.settle()
    assert sim.view().plans.blueprint.trees == before
    assert len(sim.status()["hosts"]) == 5
    assert sim.changes - changes == 2 * 2 * 4  # only the idle shared tree has a new tag
    checks.assert_no_leftovers(sim)


def test_a_restart_does_not_wait_for_ever_for_a_dead_switch():
    sim = started(equal_links(nx.cycle_graph(5)))
    sim.fabric.switches[3].wipe()
    sim.restart(connect=False)
    sim.connect(1, 2, 4, 5).settle(limit=11)
    sim.hosts = [host for host in sim.hosts if host.switch != 3]
    checks.assert_optimal(sim)


@pytest.mark.parametrize("found", ["empty", "stale", "unchanged"])
def test_a_reconnecting_switch_is_reconciled(found):
    sim = mesh()
    switch = sim.fabric.switches[2]
    old = dict(switch.rules)
    if found == "stale":
        sim.reload(mode="duplex")
        sim.settle()
    sim.disconnect(2)
    sim.run(2)
    switch.replace({} if found == "empty" else old)
    sim.after_each_change = lambda: checks.assert_at_most_once(sim)
    sim.connect(2).settle()
    sim.announce_hosts()
    checks.assert_optimal(sim.settle())
    checks.assert_no_leftovers(sim)


def test_a_switch_that_never_answers_is_routed_around_once_the_trees_must_change():
    sim = started(equal_links(nx.complete_graph(4)), mode="acyclic")
    sim.frozen.add(4)
    sim.reload(mode="duplex")
    sim.run(2.9)
    assert "switch 4 is disconnected: it does not answer barriers" in sim.log
    checks.assert_exactly_once(sim)
    end = next(a for a, b in sim.capacities if {a.switch, b.switch} == {1, 2})
    sim.set_carrier(end, False)
    sim.hosts = [host for host in sim.hosts if host.switch != 4]
    checks.assert_optimal(sim.settle())
    assert "switch 4 is routed around, as the trees must change" in sim.log


@pytest.mark.parametrize("dead", [{3}, {3, 4}])
def test_switches_that_lose_power_hold_nobody_up(dead):
    sim = started(equal_links(nx.complete_graph(5)), mode="duplex")
    sim.frozen.update(dead)
    sim.hosts = [host for host in sim.hosts if host.switch not in dead]
    sim.after_each_change = lambda: checks.assert_at_most_once(sim, [1])
    for a, b in sim.capacities:
        if (a.switch in dead) != (b.switch in dead):
            sim.set_carrier(a, False)
            sim.pump()
    checks.assert_exactly_once(sim)  # no time has passed, so no barrier has timed out
    checks.assert_optimal(sim.settle())


def test_a_switch_that_returns_is_reached_before_the_optimum_is_ready():
    sim = started(equal_links(nx.circular_ladder_graph(4)), mode="duplex")
    ends = [end for cable in sim.capacities for end in cable if end.switch == 3]
    for end in ends:
        sim.set_carrier(end, False)
    sim.settle()
    sim.jobs_paused = True
    for end in ends:
        sim.set_carrier(end, True)
    sim.run(2)
    assert all(plan.spans for plan in sim.view().plans.by_demand.values() if plan.receivers is None)
    checks.assert_exactly_once(sim)


def test_a_stall_of_every_switch_is_no_failure():
    sim = mesh()
    changes = sim.changes
    sim.frozen.update(sim.fabric.switches)
    sim.run(6)
    sim.frozen.clear()
    sim.run(3)
    assert sim.status()["health"]["state"] == "converged" and sim.changes == changes


def test_parts_broadcast_alone_and_merge():
    sim = started(equal_links(nx.barbell_graph(3, 0)), mode="duplex")
    (bridge,) = (a for a, b in sim.capacities if {a.switch, b.switch} == {3, 4})
    sim.after_each_change = lambda: checks.assert_at_most_once(sim, [9])
    sim.set_carrier(bridge, False)
    checks.assert_optimal(sim.settle())
    assert "the network is split into 2 parts" in sim.status()["health"]["reasons"]
    sim.set_carrier(bridge, True)
    checks.assert_optimal(sim.settle())
    assert sim.status()["health"]["state"] == "converged"


@pytest.mark.parametrize(
    ("max_tags", "other_trees", "state"),
    [(4093, 5, "optimal"), (62, 5, "optimal"), (32, 2, "reduced"), (12, 1, "shared")],
)
def test_short_of_tags_streams_keep_theirs(max_tags, other_trees, state):
    streams = (StreamConfig(DEFAULT_STREAM, source=4),)
    graph = equal_links(nx.complete_graph(6))
    sim = started(graph, mode="duplex", max_tags=max_tags, streams=streams)
    assert (sim.root(4)["state"], len(sim.root(4)["trees"])) == ("optimal", 5)
    assert (sim.root(1)["state"], len(sim.root(1)["trees"])) == (state, other_trees)
    warned = "few-trees" in {warning["code"] for warning in sim.status()["warnings"]}
    assert warned == (state != "optimal")

    def within_the_limit():
        checks.assert_at_most_once(sim, [3])
        assert sim.status()["tags"]["used"] <= max_tags

    sim.after_each_change = within_the_limit
    for ends in list(sim.capacities)[:3]:  # faster than tags drain
        sim.set_carrier(ends[0], False)
        sim.run(0.1)
    checks.assert_exactly_once(sim.settle())
    assert sim.root(4)["state"] == "optimal"


def test_a_large_network_heals_its_stream_first_and_the_rest_at_once():
    streams = (StreamConfig(DEFAULT_STREAM, source=60),)
    graph = equal_links(nx.grid_2d_graph(8, 8, periodic=True))
    sim = Simulation(graph, streams=streams).connect().settle()
    root = next(host for host in sim.hosts if host.switch == 60)
    end = next(iter(sim.fabric.walk(root, packet()).crossed))
    sim.set_carrier(end, False)
    sim.pump(work=1)
    assert sim.root(60)["state"] == "optimal"
    sim.settle()
    assert {entry["state"] for entry in sim.status()["roots"]} == {"optimal"}
    checks.assert_exactly_once(sim, lanes=[0], senders=[root, sim.hosts[0]])


def test_a_large_network_installs_one_repair_before_it_plans_for_joins_but_not_failures(
    monkeypatch,
):
    monkeypatch.setattr(snapshot, "LARGE_NETWORK", 0)
    sim = started(equal_links(nx.cycle_graph(4)), mode="duplex")
    first, second = ip_address("239.1.1.1"), ip_address("239.1.1.2")
    sim.frozen.add(3)
    for group in (first, second):
        sim.programs.join(sim.hosts[:1], group)
        sim.run(0.1)
    assert {first, second} & sim.view().plans.blueprint.groups.keys() == {first}
    sim.set_carrier(next(iter(sim.fabric.peers)), False)
    sim.run(0.05)
    assert len(sim.view().plans.snapshot.wiring.topology.capacities) == 3
    sim.frozen.clear()
    assert checks.channel_walk(sim.settle(), sim.hosts[2], second).copies[sim.hosts[0]] == 1


def test_a_switch_that_dies_in_a_large_networks_repair_holds_up_no_join(monkeypatch):
    monkeypatch.setattr(snapshot, "LARGE_NETWORK", 0)
    sim = started(equal_links(nx.cycle_graph(4)), mode="duplex")
    sim.frozen.add(3)
    sim.programs.join(sim.hosts[:1], ip_address("239.1.1.1"))
    sim.run(0.1)
    for end in [end for end in sim.fabric.peers if end.switch == 3]:
        sim.set_carrier(end, False)
    sim.run(0.5)
    for group in map(ip_address, ("239.1.1.2", "239.1.1.3")):
        sim.programs.join(sim.hosts[:1], group)
        sim.run(0.1)
        assert group in sim.view().plans.blueprint.groups


def test_a_busy_root_keeps_its_unbroken_trees_while_idle_ones_share():
    sim = Simulation(equal_links(nx.grid_2d_graph(4, 5, periodic=True)), mode="duplex")
    tags = {tree["tag"] for tree in sim.connect().settle().root(17)["trees"]}
    sim.flow(2, next(h for h in sim.hosts if h.switch == 17), [(packet(), 0, 16)])
    sim.set_carrier(next(iter(sim.capacities))[0], False)
    sim.pump()
    assert len(tags & {tree["tag"] for tree in sim.root(17)["trees"]}) >= 2
    assert sim.root(16)["state"] == "shared"
    checks.assert_exactly_once(sim, lanes=[0, 1, 2, 3])


def test_the_leftover_check_finds_a_rule_that_the_controller_thinks_it_wants():
    sim = mesh()
    checks.assert_no_leftovers(sim)
    leaked = TREE_ARRIVALS.flow(in_port=2, vlan_vid=999)
    sim.controller._driver._reconciler.ledger.want("a leak", {1: [leaked]})
    assert leaked.key in sim.settle().fabric.switches[1].rules
    with pytest.raises(AssertionError):
        checks.assert_no_leftovers(sim)
