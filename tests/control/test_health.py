"""Health states and warnings about the usual mistakes."""

import networkx as nx
import pytest

from brp_ryu.control import messages as m
from brp_ryu.model.config import LinkConfig
from brp_ryu.model.links import PortInfo
from testkit.networks import equal_links, shipped
from testkit.sim import checks
from testkit.sim.fabric import packet
from testkit.sim.simulation import Simulation, started

RING = equal_links(nx.cycle_graph(4))
TRIPLE = nx.convert_node_labels_to_integers(shipped("triple"), 1)


def test_health_tells_converged_from_converging_from_degraded():
    sim = Simulation(RING, switches=frozenset([1, 2, 3, 4]))
    assert sim.status()["health"]["reasons"] == ["no switch is connected"]
    sim.connect(1, 2, 3).pump()
    assert sim.status()["health"]["state"] == "converging"
    assert sim.settle().status()["health"]["reasons"] == ["switch 4 is not connected"]
    assert sim.connect(4).settle().status()["health"]["state"] == "converged"
    sim.set_carrier(next(iter(sim.capacities))[0], False)
    assert sim.settle().status()["health"] == {
        "state": "degraded",
        "settled": True,
        "reasons": ["link 1:2 – 2:2 is down: port 1:2 is down"],
    }
    sim.reload()
    assert sim.settle().status()["health"]["state"] == "converged"


def test_the_next_controller_misses_a_dead_switch_too_unless_its_loss_was_accepted():
    sim = started(RING, mode="duplex")
    sim.disconnect(4)
    for end in [end for end in sim.fabric.peers if end.switch == 4]:
        sim.set_carrier(end, False)

    def next_controllers_reasons():
        sim.settle().restart(connect=False)
        return sim.connect(1, 2, 3).settle().status()["health"]["reasons"]

    missed = [f"port {end} is down: it led to a switch" for end in ("1:3", "3:3")]
    assert next_controllers_reasons() == next_controllers_reasons() == missed
    sim.reload()
    assert sim.settle().health() == "converged"
    assert next_controllers_reasons() == []


def test_a_switch_that_returns_is_converged_only_when_its_listeners_are_served_again():
    sim = started(RING, mode="duplex")
    sim.programs.join(sim.hosts[2:])
    sim.settle().fabric.switches[4].wipe()
    sim.disconnect(4)
    sim.run(3)
    checks.assert_exactly_once(sim.connect(4).settle(drain=False))


def test_the_status_can_be_read_between_any_event_and_the_replan():
    sim = started(RING, mode="duplex")
    sim.fabric.switches[2].wipe()
    sim.disconnect(2)
    sim.tell(m.Reloaded(sim.config))
    assert [root["root"] for root in sim.status()["roots"]] == ["1", "3", "4"]
    assert sim.root(2) is None and sim.root(1)["trees"]


def test_a_good_network_has_no_warnings():
    assert started(TRIPLE).warnings() == {}


def test_veth_speeds_are_doubted():
    sim = Simulation(RING, links=(), mode="duplex").connect()
    for end in sim.fabric.peers:
        sim.tell(m.PortChanged(end.switch, PortInfo(end.port, True, 10_000.0)))
    assert list(sim.settle().warnings()) == ["port-speeds"]
    sim.run(10)
    assert sum("every link reports 10 Gbit/s" in line for line in sim.log) == 1


def test_a_configured_link_that_lldp_never_saw_is_named():
    sim = started(RING, mode="duplex")
    sim.reload(links=(*sim.config.links, LinkConfig(((1, None), (3, 9)), 5)))
    assert sim.settle().warnings() == {
        "unseen-link": "LLDP has not found these configured links: 1 – 3:9"
    }


def test_duplex_is_suggested_only_where_it_helps():
    assert "mode: duplex would reach 40" in started(RING).warnings()["duplex-would-help"]
    assert started(equal_links(nx.path_graph(3))).warnings() == {}


@pytest.mark.parametrize(
    ("mbits", "warned"), [((12, 0, 0), True), ((12, 12, 12), False), ((1, 0, 0), False)]
)
def test_a_heavy_flow_on_one_tree_is_noticed(mbits, warned):
    sim = started(TRIPLE)
    lanes = [tree["lanes"] for tree in sim.root(1)["trees"]]
    flows = [(packet(), sum(lanes[:tree]), rate) for tree, rate in enumerate(mbits)]
    sim.flow(8, sim.hosts[0], flows)
    assert ("unsprayed-flow" in sim.warnings()) == warned


def test_tree_traffic_comes_from_the_counters():
    sim = started(RING, mode="duplex")
    sim.flow(8, sim.hosts[0], [(packet(), 0, 6), (packet(), 255, 2)])
    root = sim.root(1)
    assert root["measured_rate"] == pytest.approx(8)
    assert [tree["measured_share"] for tree in root["trees"]] == pytest.approx([0.75, 0.25])
