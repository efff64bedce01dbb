"""What a numbered stream sees of each event. How long it takes is for benchmarks/healing.py."""

import signal

import networkx as nx
import pytest

from brp_ryu.lab import Lab, wait_until
from brp_ryu.lab.meter import Meter, lanes_avoiding, measure
from brp_ryu.lab.processes import run
from brp_ryu.lab.taps import Taps
from testkit.networks import equal_links, shipped
from tests.live.frames import GENTLE, assert_clean, assert_exactly_once, plain
from tests.tiers import first_in_ci

RING = equal_links(nx.cycle_graph(4))
MESH = equal_links(nx.complete_graph(4))


def assert_healed(results, since_seconds=0.3):
    for result in results.values():
        assert result.duplicates == 0
        assert max(result.lost, default=0) < result.sent - 500 * since_seconds


def drained(lab, links=None):
    """The status once every host is learned and the old trees are deleted."""
    lab.wait_converged(links)
    assert lab.net.pingAll(timeout=3) == 0

    def tidy():
        status = lab.wait_converged(links)
        return status if len(status["hosts"]) == 4 and not status["pending_changes"] else None

    return wait_until(tidy)


def carrying(lab, links=None):
    """The same, once the controller has also made room for the stream's sender."""
    wait_until(lambda: lab.status()["streams"][0]["senders"])
    return drained(lab, links)


def test_a_link_going_down_costs_only_the_trees_that_used_it():
    with Lab(MESH, "duplex") as lab:
        (link,) = ("-".join(map(str, ends)) for ends in lab.layout.between(1, 2))
        safe = lanes_avoiding(lab.plan(1), link)
        assert 0 < len(safe) < 256
        with Meter(lab, 1, **GENTLE) as meter:
            meter.flow(0.3)
            lab.set_link(1, 2, up=False)
            assert lab.wait_converged()["health"]["state"] == "degraded"
            meter.flow(0.5)
        assert_healed(meter.results)
        assert not safe & {n % 256 for result in meter.results.values() for n in result.lost}
        assert lab.installed_rate(1) == 40
        assert_exactly_once(lab)
        assert lab.net.pingAll(timeout=3) == 0


def test_a_switch_going_down_and_coming_back():
    with Lab(RING, "duplex") as lab:
        with Meter(lab, 1, receivers=[3, 4], **GENTLE) as meter:
            lab.set_switch(2, up=False)
            lab.wait_converged()
            meter.flow(0.5)
        assert_healed(meter.results)
        with Meter(lab, 1, receivers=[3, 4], **GENTLE) as meter:
            lab.set_switch(2, up=True)
            lab.wait_converged()
            meter.flow(1.5)
        assert_clean(meter.results)
        assert_exactly_once(lab)


@pytest.mark.parametrize("both_ways", first_in_ci(1, [False, True]))
def test_a_link_that_silently_drops_everything(both_ways):
    with Lab(RING, "duplex") as lab:
        with Meter(lab, 1, **GENTLE) as meter:
            lab.drop(1, 2, both_ways=both_ways)
            lab.wait_converged(links=3)
            meter.flow(0.5)
            lab.drop(1, 2, share=0)
            lab.wait_converged()
        assert meter.results["h2"].lost
        assert_healed(meter.results)


def test_new_links_capacities_and_modes_lose_nothing():
    with Lab(MESH) as lab:
        lab.set_link(1, 3, up=False)
        lab.wait_converged()
        with Meter(lab, 1, **GENTLE) as meter:
            lab.set_link(1, 3, up=True)
            lab.wait_converged()
            for mode in ("duplex", "tree", "acyclic", "duplex"):
                lab.set_mode(mode)
                meter.flow(0.2)
            lab.controller.config["links"][0]["capacity"] = 8
            lab.controller.reload()
            lab.wait_converged()
            meter.flow(1.5)  # past the deletion of the old trees
        assert lab.installed_rate(1) == pytest.approx(48, rel=0.03)
        assert_clean(meter.results)


def test_a_bad_reload_keeps_the_old_config():
    with Lab(RING, "duplex") as lab:
        lab.controller.config_path.write_text("mode: tree\nlnks: []\n")
        lab.controller.send_signal(signal.SIGHUP)
        (error,) = wait_until(lambda: lab.status()["errors"])
        assert "brp.yaml:2: unknown key 'lnks'" in error["text"]
        assert (lab.status()["mode"], lab.installed_rate(1)) == ("duplex", 40)


@pytest.mark.full
def test_a_flapping_link_is_damped():
    with Lab(RING, "duplex") as lab:

        def state():
            return lab.status()["links"][0]["state"]

        # After five failures it is held for 16 s, which outlasts the rest of this test.
        for comes_back_as in ("up", *["damped"] * 4):
            lab.set_link(1, 2, up=False)
            wait_until(lambda: state() == "down")
            lab.set_link(1, 2, up=True)
            assert wait_until(lambda: state() != "down" and state()) == comes_back_as
        drained(lab, links=3)
        with Meter(lab, 1, **GENTLE) as meter:
            changes = carrying(lab, links=3)["counters"]["rule_changes"]
            for _ in range(5):
                for up in (False, True):
                    lab.set_link(1, 2, up)
                    wait_until(lambda up=up: state() == ("damped" if up else "down"))
                    meter.flow(0.1)
            assert lab.status()["counters"]["rule_changes"] == changes
        assert_clean(meter.results)


@pytest.mark.full
def test_partition_and_merge():
    with Lab(RING, "duplex") as lab:
        for a, b in ((1, 2), (3, 4)):
            lab.set_link(a, b, up=False)
        lab.wait_converged()
        assert_exactly_once(lab, parts=[["h1", "h4"], ["h2", "h3"]])
        with Meter(lab, 1, **GENTLE) as meter:
            for a, b in ((1, 2), (3, 4)):
                lab.set_link(a, b, up=True)
            lab.wait_converged()
            meter.flow(0.5)
        assert_healed(meter.results)
        assert meter.results["h4"].lost == []
        assert_exactly_once(lab)


@pytest.mark.full
def test_a_killed_controller_comes_back_without_loss():
    with Lab(MESH, "duplex") as lab:
        drained(lab)
        before = lab.plan(1)
        with Meter(lab, 1, **GENTLE) as meter:
            from_nothing = carrying(lab)["counters"]["rule_changes"]
            lab.controller.process.kill()
            lab.controller.process.wait()
            meter.flow(0.5)
            lab.controller.start()
            status = lab.wait_converged()
            meter.flow(1.5)
        assert_clean(meter.results)
        kept = [(tree["tag"], tree["arcs"]) for tree in lab.plan(1)["trees"]]
        assert kept == [(tree["tag"], tree["arcs"]) for tree in before["trees"]]
        # Rules read back equal to those wanted: only the shared and the group's tree get new tags.
        assert len(status["hosts"]) == 4
        assert lab.status()["counters"]["rule_changes"] < from_nothing / 5


@pytest.mark.parametrize("found", first_in_ci(1, ["stale", "empty", "unchanged"]))
def test_a_reconnecting_switch_is_reconciled_and_others_rules_are_kept(found):
    with Lab(MESH, "duplex") as lab:

        def connected():
            return sum(switch["connected"] for switch in lab.status()["switches"])

        lab.connect(2, port=9)  # nothing listens there, in the lab's namespace
        wait_until(lambda: connected() == 3)
        if found == "empty":
            lab.ofctl("del-flows", 2)
            lab.ofctl("del-groups", 2)
        elif found == "stale":
            stale = "cookie=0x6272700100000000,priority=1200,in_port=2,dl_vlan=999,actions=output:1"
            lab.ofctl("add-flow", 2, stale)
            lab.ofctl("add-flow", 2, "cookie=0x6272700900000000,table=7,tcp6,actions=dec_ttl")
            lab.controller.reload(mode="acyclic")
        lab.ofctl("add-group", 2, "group_id=5,type=all,bucket=output:1")
        lab.ofctl("add-flow", 2, "cookie=0x77,priority=9000,dl_type=0x88b6,actions=group:5")
        lab.connect(2)
        wait_until(lambda: connected() == 4)
        lab.wait_converged()
        assert_exactly_once(lab)

        def tidy():
            ours = lab.status()["switches"][1]
            flows, groups = lab.ofctl("dump-flows", 2), lab.ofctl("dump-groups", 2)
            assert "cookie=0x77" in flows and "group_id=5," in groups
            counts = (flows.count("cookie=0x627270"), groups.count("group_id=") - 1)
            gone = "dl_vlan=999" not in flows and "table=7" not in flows
            return gone and counts == (ours["flows"], ours["groups"])

        wait_until(tidy)


def test_a_host_that_moves():
    with Lab(RING) as lab, Taps(lab) as taps:
        mover = bytes.fromhex("020000000042")
        for place in (1, 3, 1):
            taps.send(place, plain(mover))
            frames = []

            def reached(place=place, frames=frames):
                frames.append(plain(taps.mac(2), mover))
                taps.send(2, frames[-1])
                return len(frames) > 1 and taps.copies(frames[-2]) == {f"h{place}": 1}

            wait_until(reached, 5)


@pytest.mark.full
def test_saturated_links_are_not_taken_for_dead():
    with Lab(shipped("triple")) as lab:
        before = lab.plan("s1")["trees"]
        assert max(result.loss for result in measure(lab, "s1", 96, 6).values()) > 0.2
        # Every link is in some tree, and a tree that broke even for a moment has a new tag.
        assert [tree["tag"] for tree in lab.plan("s1")["trees"]] == [tree["tag"] for tree in before]
        assert {link["state"] for link in lab.status()["links"]} == {"up"}


def test_a_full_table_falls_back_to_one_whole_tree():
    with Lab(MESH, "tree") as lab:
        limit = lab.ofctl("dump-flows", 2, "table=0").count("cookie=") + 2
        run(
            *("ovs-vsctl", "--id=@t", "create", "Flow_Table", f"flow_limit={limit}"),
            *("overflow_policy=refuse", "--", "set", "Bridge", "s2", "flow_tables=0=@t"),
        )
        with Meter(lab, 1, **GENTLE) as meter:
            lab.set_mode("duplex")
            meter.flow(1.5)
        assert_clean(meter.results)
        status = lab.status()
        assert {root["state"] for root in status["roots"]} == {"shared"}
        assert "switch 2 refused to add a flow in table 0" in lab.controller.log()
        assert "TABLE_FULL" in status["health"]["reasons"][0]
        assert_exactly_once(lab)


@pytest.mark.full
def test_running_out_of_tags():
    stream = {"name": "default", "group": "239.66.0.1", "spray": "239.66.16.0/20", "source": 3}
    with Lab(MESH, "duplex", config={"max_tags": 10, "streams": [stream]}) as lab:
        status = lab.status()
        assert [root["state"] for root in status["roots"]] == [
            "shared",
            "shared",
            "optimal",
            "shared",
        ]
        assert "few-trees" in {warning["code"] for warning in status["warnings"]}
        assert_exactly_once(lab)
