"""Networks as people really wire them."""

import os
import time

import networkx as nx
import pytest

from brp_ryu.lab import Lab, wait_until
from brp_ryu.lab.meter import Meter
from brp_ryu.lab.processes import run
from brp_ryu.lab.taps import Taps
from testkit import cabling
from testkit.cabling import roles, wait_for_reason, wait_healthy, warnings
from testkit.networks import equal_links, network
from tests.live.frames import GENTLE, assert_clean, assert_exactly_once, plain, wait_for_copies

RING = equal_links(nx.cycle_graph(4))
LINE = equal_links(nx.path_graph(4))
UNLISTED = {"links": [], "default_capacity": 20}


def test_a_ring_closed_by_a_linux_bridge_and_with_ports_that_speak_lldp():
    with Lab(LINE, "duplex", config=UNLISTED, connect=False) as lab:
        plugs = cabling.add_bridge(lab, [1, 4])
        for plug in lab.layout.between(2, 3)[0]:
            run("ovs-vsctl", "set", "Interface", plug.interface, "lldp:enable=true")
        lab.connect()
        status = lab.wait_converged(links=4)
        assert roles(lab, plugs) == ["link", "link"] and lab.installed_rate(1) == 40
        assert [link["id"] for link in status["links"] if link["bridged"]] == ["1:3-4:3"]
        assert_exactly_once(lab)
        assert lab.net.pingAll(timeout=3) == 0
        assert lab.status()["health"]["state"] == "converged"


@pytest.mark.parametrize(
    ("switches", "stp"), [pytest.param([1, 3], False, marks=pytest.mark.kernel), ([1, 2, 3], True)]
)
def test_a_bridge_with_a_host_on_several_switches(switches, stp):
    options = "stp_state 1 forward_delay 200 hello_time 100" if stp else ""
    with Lab(RING, "duplex", hosts={4: 2}) as lab:
        # Each new address costs an upcall, and user-mode Linux drops those when it is busy.
        with Meter(lab, 2, receivers=[1, 3, 4], addresses=16, **GENTLE) as meter:
            plugs = cabling.add_bridge(lab, switches, ["h4x2"], options)
            # The host on the bridge has said nothing, and is asked for from outside.
            ping = f"ping -c 1 -w 2 {lab.address('h4x2')}"
            wait_until(lambda: " 0% packet loss" in lab.net["h2"].cmd(ping), 30, "the host")
            wait_healthy(lab)
            meter.flow(0.5)
        assert_clean(meter.results)
        assert sorted(roles(lab, plugs)) == ["blocked"] * (len(plugs) - 1) + ["host"]
        assert lab.net.pingAll(timeout=3) == 0
        cabling.stop_snooping()
        assert_exactly_once(lab)
        assert warnings(lab) == ["shared-segment"]
        wait_until(lambda: "share a segment" in lab.controller.log())
        assert lab.controller.log().count("share a segment") == 1
        assert lab.status()["counters"]["rule_changes"] < 1000

        serving = plugs[roles(lab, plugs).index("host")]
        cabling.set_up([serving], up=False)
        wait_until(lambda: "host" in roles(lab, set(plugs) - {serving}))
        wait_healthy(lab)
        assert_exactly_once(lab)


def test_switches_that_only_a_segment_joins():
    with Lab(network((1, 2, 20), (3, 4, 20)), "duplex", hosts={4: 2}, connect=False) as lab:
        plugs = cabling.add_bridge(lab, [1, 2, 3], ["h4x2"])
        lab.connect()
        wait_until(lambda: roles(lab, plugs) == ["host", "blocked", "host"])
        wait_healthy(lab)
        assert lab.net.pingAll(timeout=3) == 0
        with Meter(lab, 2, **GENTLE) as meter:
            meter.flow(0.5)
        assert_clean(meter.results)
        cabling.stop_snooping()
        assert_exactly_once(lab)
        assert warnings(lab) == ["shared-segment"]


def wait_until_quiet(lab, plug):
    def storm_is_over():
        before = lab.sent(plug).packets
        time.sleep(0.2)  # the span over which packets are counted
        return lab.sent(plug).packets - before < 5

    wait_until(storm_is_over)


@pytest.mark.full
def test_a_loop_ends_while_its_block_waits_for_a_silent_switch():
    from brp_ryu.lab import emulation  # which needs Mininet

    config = {"host_ports": ["1:4", "3:4"], "switch_timeout": 30}
    with Lab(RING, config=config) as lab, Taps(lab) as taps:
        plugs = cabling.add_cable(lab, 1, 3)
        for plug in plugs:
            emulation.drop(plug, 1)
        cabling.set_up(plugs)
        wait_until(lambda: roles(lab, plugs) == ["host", "host"])
        lab.wait_converged()
        lab.set_control_connection(4, up=False)
        taps.send(2, plain(bytes.fromhex("0200000000aa")))  # its route is never confirmed
        wait_until(lambda: "02:00:00:00:00:aa" in lab.ofctl("dump-flows", 1))
        for plug in plugs:
            emulation.drop(plug, 0)
        taps.send(2, plain(taps.mac(2)))
        wait_for_reason(lab, "frames loop")
        wait_until(lambda: "priority=1450,in_port=4 actions=drop" in lab.ofctl("dump-flows", 1))
        wait_until_quiet(lab, plugs[0])
        lab.set_control_connection(4, up=True)
        lab.wait_converged()
        wait_until(lambda: "priority=1450,in_port=4 " not in lab.ofctl("dump-flows", 1))
        assert_exactly_once(lab)


@pytest.mark.kernel
def test_a_cable_between_pinned_ports_is_blocked_at_the_first_broadcast():
    with Lab(RING, config={"host_ports": ["1:4", "3:4"]}, connect=False) as lab:
        plugs = cabling.add_cable(lab, 1, 3)
        if os.environ.get("BRP_DATAPATH") == "kernel":
            # At full speed on user-mode Linux's one processor, ovs-vswitchd stops reading OpenFlow.
            slow = ["root", "tbf", "rate", "100kbit", "burst", "1600", "limit", "3000"]
            for plug in plugs:
                run("tc", "qdisc", "replace", "dev", plug.interface, *slow)
        cabling.set_up(plugs)
        lab.connect()
        lab.wait_converged()
        with Taps(lab) as taps:
            taps.send(2, plain(taps.mac(2)))
            assert "between host ports 1:4 and 3:4" in wait_for_reason(lab, "frames loop")
        wait_until_quiet(lab, plugs[0])
        assert lab.wait_converged()["health"]["state"] == "degraded"
        assert_exactly_once(lab)
        assert lab.net.pingAll(timeout=3) == 0
        cabling.set_up(plugs, up=False)
        wait_healthy(lab)


def test_an_address_on_the_switchs_own_port_one_in_two_vlans_and_ports_set_aside():
    with Lab(RING, "duplex", config={"vlan_range": "100-2047"}) as lab, Taps(lab) as taps:
        cabling.ip("address add 10.0.9.9/16 dev s3", "link set s3 up")
        wait_until(lambda: roles(lab, [(3, 0xFFFFFFFE)]) == ["host"])
        wait_healthy(lab)
        assert " 0% packet loss" in lab.net["h1"].cmd("ping -c 3 -i 0.05 -w 5 10.0.9.9")
        assert "dl_vlan=2047" in lab.ofctl("dump-flows", 1)

        twin = bytes.fromhex("0200000000aa")
        for turn in range(30):
            host, vlan = (1, 10) if turn % 2 else (2, 20)
            request = plain(twin, taps.mac(4), vlan=vlan)
            taps.send(host, request)
            wait_for_copies(taps, [request], ["h4"])
            if turn == 1:
                wait_until(lambda: "moving-address" in warnings(lab))
                lab.wait_converged()
            if turn:
                reply = plain(taps.mac(4), twin, vlan=vlan)
                taps.send(4, reply)
                wait_for_copies(taps, [reply], [f"h{host}"])

        ((near, _),) = lab.layout.between(1, 2)
        for setting, undo in (("no-forward", "forward"), ("no-receive", "receive")):
            lab.ofctl("mod-port", 1, near.port, setting)
            wait_for_reason(lab, f"port {near} is set to {setting}")
            lab.wait_converged(links=3)
            assert_exactly_once(lab)
            lab.ofctl("mod-port", 1, near.port, undo)
            lab.wait_converged()


@pytest.mark.parametrize(
    ("before", "after", "hosts"),
    [(2, nx.path_graph([1, 2]), {1: 2, 2: 2}), (3, nx.empty_graph([1]), {1: 3})],
    ids=["linear,2 then linear,2,2", "linear,3 then single,3"],
)
def test_mininet_is_restarted_under_a_running_controller(before, after, hosts):
    nx.set_edge_attributes(after, 20, "capacity")
    with Lab(equal_links(nx.path_graph(before)), config=UNLISTED) as lab:
        assert lab.net.pingAll(timeout=3) == 0
        lab.rebuild(after, hosts)
        lab.connect()
        # Far less than the 15 s for which a former link's port is distrusted.
        status = lab.wait_converged(timeout=8)
        assert status["health"]["state"] == "converged"
        assert lab.net.pingAll(timeout=3) == 0
