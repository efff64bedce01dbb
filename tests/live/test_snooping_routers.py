"""Snooping beside routers, which are scripted, and beside Linux bridges that query."""

import contextlib
import os
import struct

import networkx as nx
import pytest

from brp_ryu.lab import Lab, LabError, wait_until
from brp_ryu.lab.processes import run
from testkit import cabling
from testkit import multicast_frames as frames
from testkit.multicast_frames import IGMP, Packet, block
from testkit.networks import equal_links, network
from testkit.pauses import ride_out_pauses
from testkit.stations import Playout, Router, Stations, TaggedMember, flush, wait_for_delivery
from testkit.stream_commands import lan_commands
from tests.tiers import first_in_ci

LINE = equal_links(nx.path_graph(3))
LISTED = "3:20"
SIGNS = {
    "query": frames.query,
    "hello": frames.pim_hello,
    "advertisement": frames.router_advertisement,
}


@pytest.fixture(scope="module")
def shared():
    config = {"flood_unregistered": False, "router_ports": [LISTED]}
    with Lab(LINE, config=config, hosts={1: 16, 2: 16, 3: 20}) as lab:
        ride_out_pauses(lab)
        yield Stations(lab)


def routers_at(lab, station):
    """The VLAN and IP version of each router that the controller knows on its port."""
    here = (str(station.plug.switch), station.plug.port)
    routers = lab.status()["routers"]
    return {(r["vlan"], r["ip_version"]) for r in routers if (r["switch"], r["port"]) == here}


def wait_for_router(lab, station):
    port = {"switch": str(station.plug.switch), "port": station.plug.port}
    wait_until(lambda: port in lab.status()["router_ports"], 5, f"a router at {station.plug}")


def wait_for_join(station, group, vlan=0):
    wait_until(lambda: group in station.heard("join", vlan), 5, f"{station} to hear of {group}")


@pytest.mark.parametrize("ip_version", [4, 6])
@pytest.mark.parametrize("sign", SIGNS)
def test_a_router_hears_joins_and_gets_the_groups_of_its_family(stations, sign, ip_version):
    lab, number = stations.lab, f"{list(SIGNS).index(sign) + 1}{ip_version}"
    groups = {4: f"239.7.0.{number}", 6: f"ff15::7:{number}"}
    sender, member, router = stations.at(1, 2, 3)
    router.say(SIGNS[sign](ip_version))
    wait_for_router(lab, router)
    member.join(*groups.values())
    wait_for_join(router, groups[ip_version])
    expected = {member: groups.values(), router: [groups[ip_version]]}
    wait_for_delivery(sender, list(groups.values()), expected)
    assert routers_at(lab, router) == {(0, ip_version)}
    assert not sender.heard("join")
    events = [event["text"] for event in lab.status()["events"]]
    assert any("router" in text and str(router.plug) in text for text in events)


def test_a_listed_router_that_never_speaks_hears_joins_and_leaves(stations):
    groups = ["239.7.1.1", "ff15::7:101"]
    (member,), router = stations.at(2), stations.named("h3x20")
    assert str(router.plug) == LISTED
    member.join(*groups)
    wait_until(lambda: router.heard("join") >= set(groups), 5, "the joins")
    member.leave(*groups)
    wait_until(lambda: router.heard("leave") >= set(groups), 5, "the leaves")


def test_a_router_in_a_vlan_hears_the_joins_of_that_vlan(stations):
    lab, group = stations.lab, "239.7.2.1"
    trunk, router = stations.at(2, 3)
    router.say(frames.pim_hello(4), vlan=30)
    wait_for_router(lab, router)
    TaggedMember(trunk, 31, group)
    TaggedMember(trunk, 30, group)
    wait_for_join(router, group, vlan=30)
    assert routers_at(lab, router) == {(30, 4)} and not router.heard("join", vlan=31)


def test_a_recorder_of_100_routed_channels_keeps_them_when_a_viewer_leaves(stations):
    lab, groups = stations.lab, block("239.7.3.0", 100)
    uplink, recorder, viewer = stations.at(1, 2, 3)
    router = Router(uplink)
    wait_for_router(lab, uplink)
    # A late repeat of its first reports must not come to the recorder's aid.
    recorder.configure(igmpv3_unsolicited_report_interval=1)
    recorder.join(*groups)
    viewer.join(*groups)
    wait_for_delivery(uplink, groups, {recorder: groups, viewer: groups})
    with Playout(uplink, groups, per_second=4) as playout:
        viewer.leave(*groups)
        wait_until(lambda: uplink.heard("leave") >= set(groups), what="the leaves")
        playout.flow(3)  # past the router's wait for an answer
    assert len(set(groups) - router.forwards()) == 0
    assert playout.lost(recorder) == {}


@pytest.mark.full
def test_routed_channels_are_back_when_the_uplink_to_a_core_switch_is(stations):
    """The core forgets our members, and the router does not query again for two minutes."""
    lab, group = stations.lab, "239.7.8.1"
    uplink, member = stations.at(1, 3)
    (plug,) = cabling.add_bridge(lab, [1], [uplink.name], "mcast_snooping 1", name="core")
    cabling.wait_for_host_ports(lab, [plug])
    cabling.wait_healthy(lab)  # the router queries only once, so the port's rules must be in place
    Router(uplink)
    member.configure(igmpv3_unsolicited_report_interval=1)
    member.join(group)
    wait_for_join(uplink, group)
    with Playout(uplink, [group]) as playout:
        playout.flow(2)  # past the queries that a new router brings
    uplink.messages.clear()
    cabling.replug(lab, plug)
    wait_for_join(uplink, group)
    wait_for_delivery(uplink, [group], {member: [group]}, timeout=3)


def test_igmp_of_other_kinds_reaches_every_host_once(stations):
    speaker, *others = stations.at(1, 2, 3)
    others[0].join("239.7.4.1")
    wait_for_delivery(speaker, ["239.7.4.1"], {others[0]: ["239.7.4.1"], others[1]: []})
    packets = {
        "DVMRP probe": Packet("224.0.0.4", IGMP, struct.pack("!BB4xBBI", 0x13, 1, 255, 3, 7)),
        "mtrace query": Packet("224.0.0.2", IGMP, struct.pack("!BB22x", 0x1F, 32)),
        "mtrace response": Packet("224.0.1.32", IGMP, struct.pack("!BB22x", 0x1E, 32)),
        "router advertisement": frames.router_advertisement(4),
        "IPv6 router advertisement": frames.router_advertisement(6),
        "router solicitation": Packet("224.0.0.2", IGMP, struct.pack("!B3x", 0x31)),
        "PIM hello": frames.pim_hello(4),
        "unknown, to a joined group": Packet("239.7.4.1", IGMP, struct.pack("!B7x", 0x7E)),
        "unknown, to all hosts": Packet("224.0.0.1", IGMP, struct.pack("!B7x", 0x7E)),
    }
    sent = {name: speaker.say(packet) for name, packet in packets.items()}

    def copies():
        return {name: [other.frames[frame] for other in others] for name, frame in sent.items()}

    with contextlib.suppress(LabError):
        wait_until(lambda: all(map(all, copies().values())), 5)
    flush(speaker, others)
    assert copies() == {name: [1, 1] for name in sent}
    assert not any(speaker.frames[frame] for frame in sent.values())


def test_mtrace_to_one_router_reaches_it(stations):
    asker, router = stations.at(1, 3)
    router.announce()
    request = Packet(router.addresses[4], IGMP, struct.pack("!BB22x", 0x1F, 32))
    frame = router.mac + frames.frame(request, asker.mac, asker.addresses[4])[6:]
    asker.send(frame)
    wait_until(lambda: router.frames[frame], 5, "the request")


def make_querying_bridge(station, options=""):
    """The host becomes a hypervisor whose bridge queries every second."""
    timers = "mcast_query_interval 100 mcast_startup_query_interval 100"
    with station.lab.inside(station.name):
        run("sysctl", "-q", "net.ipv6.conf.default.accept_dad=0")
        cabling.ip(
            f"link add br0 type bridge mcast_querier 1 {timers} {options}",
            f"address flush dev {station.interface}",
            f"link set {station.interface} master br0",
            f"address add {station.addresses[4]}/16 dev br0",
            "link set br0 up",
        )


def queries_from(bridge, listener, ip_version):
    general = [m for m in list(listener.messages) if m.kind == "query" and m.group is None]
    return [m for m in general if (m.mac, m.ip_version) == (bridge.mac, ip_version)]


def test_a_bridge_that_queries_without_an_ipv4_address_is_no_ipv4_router(stations):
    lab, groups = stations.lab, ["239.7.5.1", "ff15::7:501"]
    sender, member, bridge = stations.at(1, 2, 3)
    make_querying_bridge(bridge)
    wait_until(lambda: queries_from(bridge, member, 4) and queries_from(bridge, member, 6))
    assert queries_from(bridge, member, 4)[0].source == "0.0.0.0"
    wait_for_router(lab, bridge)
    member.join(*groups)
    wait_for_delivery(sender, groups, {member: groups, bridge: groups[1:]}, timeout=5)


@pytest.mark.full
def test_a_bridge_that_queries_from_a_real_address_wins_the_election():
    """In a lab of its own, where no router with a lower address queries."""
    with Lab(LINE) as lab, Stations(lab) as stations:
        listener, bridge = stations.at(2, 3)
        make_querying_bridge(bridge, "mcast_query_use_ifaddr 1")
        bridge.messages.clear()
        cabling.replug(lab, bridge.plug)
        wait_until(lambda: len(bridge.messages) >= 4, what="the queries that a new port gets")
        listener.messages.clear()
        for ip_version in (4, 6):
            wait_until(
                lambda v=ip_version: len(queries_from(bridge, listener, v)) >= 3,
                8,
                f"the bridge to go on with its IPv{ip_version} queries",
            )
        assert queries_from(bridge, listener, 4)[0].source == bridge.addresses[4]


@pytest.mark.parametrize("core", first_in_ci(1, ["mcast_snooping 1", "mcast_snooping 0"]))
def test_a_router_behind_a_core_switch_that_joins_two_parts(core):
    parts, groups = network((1, 2, 20), (3, 4, 20)), ["239.7.6.1", "239.7.6.2"]
    with Lab(parts, hosts={4: 2}, connect=False) as lab, Stations(lab) as stations:
        left, right, uplink = stations.at(1, 4, 4)
        plugs = cabling.add_bridge(lab, [2, 3], [uplink.name], core)
        lab.connect()
        wait_until(lambda: uplink.announce() or cabling.roles(lab, plugs) == ["host", "host"])
        cabling.wait_healthy(lab)
        router = Router(uplink)
        wait_until(lambda: len(lab.status()["router_ports"]) == 2, what="the router")
        left.join(groups[0])
        right.join(groups[1])
        wait_until(lambda: router.forwards() >= set(groups), 5, "the router to hear the joins")
        wait_for_delivery(uplink, groups, {left: groups[:1], right: groups[1:]})
        with Playout(uplink, groups[:1]) as playout:
            playout.flow(1.5)
        assert playout.lost(left) == {}
        # A host reports twice, and answers a few queries. A report that circled would be many more.
        assert sum(message.group in groups for message in list(uplink.messages)) < 20


@pytest.mark.parametrize("narrow", first_in_ci(1, ["switch link", "host link"]))
def test_a_router_that_has_not_joined_does_not_slow_a_stream(tmp_path, narrow):
    from brp_ryu.lab import emulation  # which needs Mininet

    graph = network((1, 2, 60), (1, 3, 5 if narrow == "switch link" else 60))
    config = {"host_links": [{"port": "3:1", "capacity": 5}]} if narrow == "host link" else {}
    content = os.urandom(8_000_000)
    (tmp_path / "file").write_bytes(content)
    with Lab(graph, config=config) as lab, Stations(lab) as stations:
        ride_out_pauses(lab)
        (router,) = stations.at(3)
        emulation.shape({router.plug.interface: 5} if config else {})
        router.say(frames.query(4))
        wait_for_router(lab, router)
        start = lan_commands(lab, tmp_path)
        receiver = start(2, "recv", "-o", "copy")
        sender = start(1, "send", "file", "--receivers", 1)
        rates = set()

        def has_ended():
            rates.update(each["rate"] for each in lab.status()["streams"][0]["senders"])
            return sender.poll() is not None

        wait_until(has_ended, 60, "the sender")
        sender.finish()
        receiver.finish()
    assert (tmp_path / "copy").read_bytes() == content
    assert max(rates) > 55
