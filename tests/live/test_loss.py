"""Links that lose frames, are full, flap, or fail BFD. benchmarks/alarms.py has the long run."""

import networkx as nx
import pytest

from brp_ryu.lab import Lab, wait_until
from brp_ryu.lab.meter import Meter
from brp_ryu.lab.processes import run
from testkit.cabling import reasons, wait_for_reason, wait_healthy
from testkit.networks import equal_links, network
from tests.live.frames import GENTLE, assert_clean, assert_exactly_once

RING = equal_links(nx.cycle_graph(4))
LEAF = network((1, 2, 20), (2, 3, 20), (3, 4, 20), (4, 2, 20))


def first_link(lab):
    """The one from switch 1 to switch 2."""
    return lab.status()["links"][0]


@pytest.mark.parametrize("both_ways", [True, pytest.param(False, marks=pytest.mark.full)])
def test_a_lossy_link_is_routed_around_and_comes_back(both_ways):
    with Lab(RING, "duplex") as lab:
        with Meter(lab, 1, **GENTLE) as meter:
            meter.flow(5 * (not both_ways))  # four readings show its rate without loss
            lab.drop(1, 2, 0.5, both_ways)
            wait_for_reason(lab, "is lossy", 30)
        lab.wait_converged(links=3)
        with Meter(lab, 1, **GENTLE) as meter:
            assert first_link(lab)["state"] == "faulty" and first_link(lab)["loss"] > 0.2
            assert lab.status()["streams"][0]["loss"] in (0, None)
            meter.flow(0.5)
            lab.drop(1, 2, 0)
            wait_until(lambda: first_link(lab)["state"] == "up", 30)
            wait_healthy(lab)
        assert_clean(meter.results)


@pytest.mark.full
def test_a_leafs_only_uplink_is_used_although_it_flaps_or_loses_frames():
    with Lab(LEAF, "duplex") as lab:
        for _ in range(6):
            for up, state in ((False, "down"), (True, "up")):
                lab.set_link(1, 2, up)
                wait_until(lambda state=state: first_link(lab)["state"] == state, 3)
        lab.wait_converged()
        assert_exactly_once(lab)
        assert "is flapping; it stays in use" in reasons(lab)[0]
        lab.drop(1, 2, 0.3)
        assert "no other way" in wait_for_reason(lab, "is lossy", 30)
        with Meter(lab, 1, **GENTLE) as meter:
            meter.flow(5)
            reported = lab.status()["streams"][0]["loss"]
        assert meter.results["h3"].loss == pytest.approx(0.3, abs=0.08)
        assert reported == pytest.approx(0.3, abs=0.15)


@pytest.mark.full
@pytest.mark.parametrize("told", [2, 100, None])
def test_a_full_link_is_reported_and_stays_in_use(told):
    """The operator may have told the links' capacity, a wrong one, or none."""
    config = {"links": [], **({"default_capacity": told} if told else {})}
    with Lab(equal_links(nx.cycle_graph(3), 2), "tree", config=config) as lab:
        # A queue that counts frames drops small probes as readily as data.
        for plug in (plug for cable in lab.layout.cables for plug in cable[:2]):
            shaper = run("tc", "qdisc", "show", "dev", plug.interface).split()[2]
            run(*f"tc qdisc add dev {plug.interface} parent {shaper}1 pfifo limit 10".split())
        with Meter(lab, 1, 4) as meter:
            wait_for_reason(lab, "full", 30)
            meter.flow(15)
            status = lab.status()
        assert max(link["loss"] for link in status["links"]) > 0.35
        assert status["streams"][0]["loss"] > 0.35
        assert status["streams"][0]["overloaded_links"] or told != 2
        assert min(result.loss for result in meter.results.values()) > 0.35
        assert "lossy" not in lab.controller.log() and "is down" not in lab.controller.log()


def test_bfd_on_one_switch_before_its_neighbours_is_named_and_cuts_no_flow():
    with Lab(RING, "duplex") as lab:
        for neighbour in (2, 4):
            ((near, _),) = lab.layout.between(1, neighbour)
            bfd = ("bfd:enable=true", "bfd:min_tx=50", "bfd:min_rx=50")
            run("ovs-vsctl", "set", "Interface", near.interface, *bfd)
        wait_until(lambda: sum("BFD runs at that end only" in r for r in reasons(lab)) == 2)
        lab.wait_converged(links=3)
        assert_exactly_once(lab)
        lab.enable_bfd()
        wait_healthy(lab)
        assert all(link["protected"] for link in lab.wait_converged()["links"])
        assert_exactly_once(lab)
