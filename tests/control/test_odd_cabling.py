"""Bridges, segments, loops that no probe crosses, and addresses in two places."""

import networkx as nx
import pytest

from brp_ryu.control import messages as m
from brp_ryu.dataplane.tables import INGRESS
from brp_ryu.model.config import LinkConfig
from testkit.networks import equal_links, network
from testkit.sim import checks
from testkit.sim.fabric import LLDP, packet
from testkit.sim.hosts import mac_of
from testkit.sim.simulation import Simulation, started

RING = equal_links(nx.cycle_graph(4))
LINE = equal_links(nx.path_graph(4))
HALVES = network((1, 2, 20), (3, 4, 20))


def roles(sim, ends):
    return [sim.view().snapshot.wiring.port(end).role.value for end in ends]


def start(sim):
    sim.after_each_change = lambda: checks.assert_at_most_once(sim, [0])
    sim.connect().settle()
    for _ in range(2):
        sim.announce_hosts()
        sim.run(0.5)
    return sim.settle()


def test_a_cable_that_eats_lldp_is_a_full_link():
    sim = Simulation(RING, mode="duplex", links=(), default_capacity=20.0)
    for end in next(iter(sim.capacities)):
        sim.fabric.filters[end] = lambda pkt: pkt["eth_type"] == LLDP
    start(sim).run(10)
    checks.assert_optimal(sim)
    assert sim.warnings() == {} and sim.health() == "converged"


def test_a_bridge_without_hosts_is_a_link_that_unicast_avoids():
    sim = Simulation(LINE, mode="duplex", default_capacity=20.0)
    bridge = sim.fabric.bridge([1, 4])
    checks.assert_exactly_once(start(sim))
    assert sim.root(1)["installed_rate"] == 40 and list(sim.warnings()) == ["bridged-link"]
    first, last = sim.hosts[0], sim.hosts[3]
    assert bridge.ends[0] not in sim.fabric.walk(first, packet(mac_of(first), mac_of(last))).crossed


def test_of_two_bridges_that_unicast_needs_one_stays_idle_until_the_other_fails():
    sim = Simulation(HALVES, mode="duplex")
    first, second = sim.fabric.bridge([1, 3]), sim.fabric.bridge([2, 4])
    checks.assert_exactly_once(start(sim))
    assert not set(second.ends) & set(sim.fabric.walk(sim.hosts[0], packet()).crossed)
    sim.set_carrier(first.ends[0], False)
    checks.assert_exactly_once(sim.settle())


@pytest.mark.parametrize("switches", [[1, 3], [1, 2, 4], [2, 2]])
def test_a_segment_is_served_by_one_port_and_then_by_another(switches):
    sim = Simulation(RING, mode="duplex")
    bridge = sim.add_bridge(switches, hosts=2)
    checks.assert_exactly_once(start(sim))
    assert roles(sim, bridge.ends) == ["host"] + ["blocked"] * (len(switches) - 1)
    assert list(sim.warnings()) == ["shared-segment"] and sim.health() == "converged"
    changes = sim.changes
    sim.run(60)
    assert sim.changes == changes
    sim.set_carrier(bridge.ends[0], False)
    sim.run(1)
    checks.assert_exactly_once(sim.settle())


def test_a_silent_host_on_a_bridged_link_is_asked_for_and_found():
    sim = Simulation(LINE)
    bridge = sim.fabric.bridge([1, 4], hosts=1)
    start(sim).frames_to_hosts.clear()
    assert roles(sim, bridge.ends) == ["link", "link"]
    sim.send(sim.hosts[1], packet(mac_of(sim.hosts[1])))
    sim.pump()
    (silent,) = bridge.hosts
    assert [frame[12:14] for end, frame in sim.frames_to_hosts if end == silent] == [b"\x08\x06"]
    sim.send(silent, packet(mac_of(silent), mac_of(sim.hosts[1])))
    sim.hosts.append(silent)
    checks.assert_exactly_once(sim.settle())


def test_a_segment_alone_joins_two_parts_and_yields_to_a_cable():
    sim = Simulation(LINE)
    bridge = sim.add_bridge([1, 2, 4], hosts=1)
    (middle,) = (a for a, b in sim.capacities if (a.switch, b.switch) == (2, 3))
    sim.set_carrier(middle, False)
    checks.assert_exactly_once(start(sim))
    assert roles(sim, bridge.ends) == ["host", "blocked", "host"] and sim.health() == "converged"
    for up in (True, False):
        sim.set_carrier(middle, up)
        sim.run(1)
        sim.announce_hosts()
        checks.assert_exactly_once(sim.settle())
        assert roles(sim, bridge.ends).count("host") == (1 if up else 2)


def test_a_spanning_tree_bridge_is_known_before_it_forwards():
    sim = Simulation(RING)
    bridge = sim.add_bridge([1, 3], hosts=1)
    bridge.forwarding = False
    start(sim)
    assert roles(sim, bridge.ends) == ["host", "host"]
    bpdu = bytes.fromhex("0180c2000000 020000000099 0026 4242030000 000000 8000020000000099")
    for end in bridge.ends:
        sim.tell(m.PacketIn(*end, INGRESS, bpdu + bytes(30)))
    sim.run(30)
    bridge.forwarding = True
    checks.assert_exactly_once(sim)
    sim.run(20)
    checks.assert_exactly_once(sim)


def test_a_port_named_in_a_link_is_never_a_host_port():
    sim = Simulation(RING)
    ends = next(iter(sim.capacities))
    sim.fabric.silent.update(ends)
    start(sim).run(60)
    assert roles(sim, ends) == ["unknown", "unknown"]
    assert "the config names it in a link" in sim.status()["health"]["reasons"][0]
    sim.reload(links=(*sim.config.links, LinkConfig((sim.hosts[0], (9, None)), 5)))
    assert roles(sim.settle(), sim.hosts[:1]) == ["unknown"]


@pytest.mark.parametrize("cause", ["pinned", "eats probes", "eats all of ours", "one way"])
def test_a_loop_through_host_ports_ends_within_a_second_and_is_retried(cause):
    sim = Simulation(RING)
    ends = sim.fabric.cable(1, 3)
    eaten = {
        "eats probes": lambda pkt: pkt["eth_type"] != 0x0806,
        "eats all of ours": lambda pkt: pkt["eth_src"] >> 16 == 0x02627270,
    }
    if cause in eaten:
        sim.fabric.filters.update(dict.fromkeys(ends, eaten[cause]))
    else:
        sim.reload(host_ports=frozenset(ends))
    sim.fabric.silent.update(ends)
    start(sim).after_each_change = lambda: None
    sim.fabric.silent = {ends[0]} if cause == "one way" else set()
    assert sim.send(sim.hosts[1], packet(mac_of(sim.hosts[1])), laps=6).looped
    sim.run(0.8)
    checks.assert_exactly_once(sim)
    assert sim.status()["health"]["reasons"] == [
        f"frames loop between host ports {ends[0]} and {ends[1]}, so {ends[1]} is blocked"
    ]
    assert "moving-address" not in sim.warnings()
    if cause != "eats all of ours":
        sim.run(30)
        checks.assert_exactly_once(sim)
    sim.fabric.silent.update(ends)
    sim.run(6)
    assert roles(sim, ends) == ["host", "host"] and sim.health() == "converged"


@pytest.mark.parametrize(("vlans", "turns"), [((10, 20), 1), ((10, 10), 3)])
def test_an_address_in_two_places_is_flooded_to_until_it_settles(vlans, turns):
    sim = started(RING, mode="duplex")
    twin, places, asker = 0x0200000000AA, sim.hosts[:2], sim.hosts[2]

    def both_speak():
        for place, vlan in zip(places, vlans, strict=True):
            sim.send(place, packet(twin, vlans=(vlan,)))
            sim.run(0.1)

    for _ in range(turns):
        both_speak()
    changes = sim.changes
    for _ in range(40):
        assert sim.fabric.walk(asker, packet(mac_of(asker), twin)).copies.keys() >= set(places)
        both_speak()
        sim.run(1.8)
    assert sim.changes - changes <= 6
    assert "02:00:00:00:00:aa" in sim.warnings()["moving-address"] and sim.health() == "converged"
    for _ in range(14):
        sim.send(places[0], packet(twin, vlans=vlans[:1]))
        sim.run(5)
    assert sim.fabric.walk(asker, packet(mac_of(asker), twin)).copies == {places[0]: 1}
    assert sim.warnings() == {}


def test_a_network_with_the_same_ids_and_other_ports_starts_afresh():
    sim = started(equal_links(nx.path_graph(3)), links=())
    for switch in list(sim.inbox):
        sim.disconnect(switch)
    sim.fabric = Simulation(nx.empty_graph([1]), hosts=3).fabric
    sim.fabric.switches[1].addresses = 1
    sim.hosts = [sim.hosts[0]._replace(port=port) for port in (1, 2, 3)]
    sim.connect().run(1)
    checks.assert_exactly_once(sim)
    assert sim.health() == "converged"


def looping_between_pinned_ports():
    sim = Simulation(RING)
    ends = sim.fabric.cable(1, 3)
    sim.reload(host_ports=frozenset(ends))
    sim.fabric.silent.update(ends)
    start(sim).after_each_change = lambda: None
    sim.fabric.silent = set()
    return sim, ends


def loops(sim):
    return sim.send(sim.hosts[1], packet(mac_of(sim.hosts[1])), laps=6).looped


@pytest.mark.parametrize("stalled", ["controller", "switches"])
def test_a_block_outlasts_a_stall(stalled):
    sim, ends = looping_between_pinned_ports()
    assert loops(sim)
    sim.run(0.8)
    if stalled == "controller":
        sim.now += 6
    else:
        sim.frozen.update(sim.fabric.switches)
        sim.run(6)
        sim.frozen.clear()
    sim.run(1)
    assert [entry for entry in sim.log if "blocked" in entry] == [
        f"frames loop between host ports {ends[0]} and {ends[1]}, so {ends[1]} is blocked"
    ]
    checks.assert_exactly_once(sim)


def test_a_loop_ends_while_its_block_waits_for_a_slow_switch():
    sim, ends = looping_between_pinned_ports()
    sim.frozen.add(4)
    sim.fabric.silent.update(ends)
    sim.send(sim.hosts[0], packet(0x0200000000AA))  # its route is never confirmed
    sim.run(0.1)
    sim.fabric.silent.clear()
    assert loops(sim)
    sim.run(0.5)
    assert not loops(sim)
    sim.frozen.clear()
    sim.run(2)
    checks.assert_exactly_once(sim)
    assert not any(switch.mutes for switch in sim.fabric.switches.values())
