"""Switches that lose rules or stay mute, and other controllers."""

import networkx as nx
import pytest

from brp_ryu.control import messages as m
from brp_ryu.dataplane.rules import Flow, Group, Purpose
from brp_ryu.dataplane.tables import INGRESS
from brp_ryu.model.links import CONTROLLER_PORT, PortInfo
from brp_ryu.wire.probes import Beacon, ProbeKind, probe_frame, self_test_frame
from testkit.networks import equal_links
from testkit.sim import checks
from testkit.sim.fabric import packet
from testkit.sim.simulation import Simulation, started

MESH = equal_links(nx.complete_graph(4))
LOSSES = {
    "every flow": lambda rule: isinstance(rule, Flow),
    "every group": lambda rule: isinstance(rule, Group) or "group" in dict(rule.actions),
    "the host port": lambda rule: rule.purpose is Purpose.HOST_PORT,
}


@pytest.mark.parametrize("lost", LOSSES)
def test_deleted_rules_are_back_within_three_seconds(lost):
    sim = started(MESH, mode="duplex")
    switch = sim.fabric.switches[2]
    before = dict(switch.rules)
    switch.replace({key: rule for key, rule in before.items() if not LOSSES[lost](rule)})
    sim.run(2)
    assert switch.rules == before and sim.health() == "converged"
    assert any(line.startswith("switch 2 has") and "missing rule" in line for line in sim.log)


@pytest.mark.parametrize("prompt", ["a reload", "nothing"])
def test_an_altered_rule_is_mended(prompt):
    sim = started(MESH)
    switch = sim.fabric.switches[3]
    before = dict(switch.rules)
    tree = next(r for r in before.values() if isinstance(r, Flow) and r.purpose is Purpose.TREE)
    switch.replace({**before, tree.key: tree._replace(actions=())})
    if prompt == "a reload":
        sim.reload()
    sim.run(0.1 if prompt == "a reload" else 61)
    assert switch.rules == before
    assert "switch 3 has 1 altered rule; mending it" in sim.log


def test_groups_lost_just_before_an_update_cost_no_fallback():
    sim = started(MESH)
    switch = sim.fabric.switches[2]
    switch.replace({k: r for k, r in switch.rules.items() if not LOSSES["every group"](r)})
    sim.reload(mode="duplex")
    checks.assert_optimal(sim.settle())
    assert sim.status()["errors"] == []


def test_no_port_of_a_switch_without_packet_ins_becomes_a_host_port():
    sim = Simulation(MESH, links=(), host_ports=frozenset([(2, 1)]))
    sim.fabric.switches[2].sends_packet_ins = False
    sim.after_each_change = lambda: checks.assert_at_most_once(sim, [0])
    sim.connect().run(20)
    assert {port["role"] for port in sim.status()["switches"][1]["ports"]} == {"unknown"}
    assert "switch 2 does not pass packet-outs" in sim.status()["health"]["reasons"][0]
    sim.fabric.switches[2].sends_packet_ins = True
    sim.run(1)
    checks.assert_exactly_once(sim.settle())
    assert sim.health() == "converged"


def test_a_port_that_is_set_not_to_forward_is_down_and_shown():
    sim = started(MESH)
    sim.tell(m.PortChanged(1, PortInfo(1, False, condition="set to no-forward")))
    assert sim.settle().status()["health"]["reasons"] == ["port 1:1 is set to no-forward"]


@pytest.mark.parametrize("rival_is_older", [True, False])
def test_of_two_controllers_the_younger_yields(rival_is_older):
    sim = started(MESH)
    rival = Beacon(-5.0 if rival_is_older else 5.0, b"12345678", "process 7 on ops")
    frame = self_test_frame(b"its key", 1, rival, 0.0)
    sim.tell(m.PacketIn(*sim.hosts[0], INGRESS, frame))  # a host cannot make us yield
    assert sim.settle().health() == "converged"
    sim.tell(m.PacketIn(1, CONTROLLER_PORT, INGRESS, frame))
    changes = sim.changes
    sim.reload(mode="duplex")
    sim.run(2)
    assert (sim.changes == changes) == rival_is_older
    (reason,) = sim.status()["health"]["reasons"]
    assert "process 7 on ops" in reason and ("this one yields" in reason) == rival_is_older
    sim.run(2)
    checks.assert_optimal(sim.settle())
    assert sim.health() == "converged"


@pytest.mark.parametrize(
    ("limit", "code"), [("max_hosts", "host-table-full"), ("max_hosts_per_port", "crowded-port")]
)
def test_a_limit_on_hosts_warns_while_it_bites(limit, code):
    sim = started(MESH, mode="duplex", **{limit: 6})
    for number in range(8):
        sim.send(sim.hosts[0], packet(0x0A0000000000 + number))
    assert list(sim.settle().warnings()) == [code]
    sim.run(61)
    assert sim.warnings() == {}


def test_only_the_configured_vlans_are_used():
    sim = started(MESH, mode="duplex", vlan_range=(100, 160), unicast_tag=130)
    for ends in list(sim.capacities)[:3] * 2:
        sim.set_carrier(ends[0], not sim.fabric.is_up(ends[0]))
        sim.settle()
    checks.assert_optimal(sim)
    rules = [rule for switch in sim.fabric.switches.values() for rule in switch.rules.values()]
    pushed = {tag for rule in rules for kind, tag in rule.actions if kind == "vlan_vid"}
    assert 130 in pushed and pushed <= set(range(100, 161))


def test_a_trees_byte_total_never_falls_at_a_replan():
    sim, totals = started(MESH, mode="duplex"), []
    for ends in [None, *list(sim.capacities)[:2]]:
        if ends:
            sim.set_carrier(ends[0], False)
        sim.settle().flow(2, sim.hosts[0], [(packet(), 0, 8)])
        sim.run(1.1)
        totals.append(sim.root(1)["trees"][0]["bytes_total"])
    assert totals == [2_000_000, 4_000_000, 6_000_000]


@pytest.mark.parametrize("own", [True, False])
def test_foreign_probes_mean_an_older_release_but_our_own_late_ones_do_not(own):
    sim = started(MESH)
    near, far = next(iter(sim.capacities))
    key = sim.controller._key if own else b"its key"
    for _ in range(3):
        sim.tell(m.PacketIn(*far, INGRESS, probe_frame(key, ProbeKind.LLDP, near, sim.now - 3)))
        sim.run(0.5)
    reasons = sim.status()["health"]["reasons"]
    assert any("an older release" in reason for reason in reasons) != own


def test_a_switch_whose_answer_is_queued_behind_its_other_messages_is_kept():
    sim = started(MESH)
    sim.frozen.add(4)
    for _ in range(10):
        sim.tell(m.PortCounts(4, {}))
        sim.run(0.5)
    assert not any("disconnected" in line for line in sim.log)
    sim.run(3)
    assert "switch 4 is disconnected: it does not answer barriers" in sim.log
