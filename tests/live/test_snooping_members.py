"""Members keep their groups: in VLANs, behind bridges, and beside hosts of other versions.

Groups that nobody has joined are not flooded here, so a delivered packet proves a membership.
"""

import time

import networkx as nx
import pytest

from brp_ryu.lab import Lab, wait_until
from brp_ryu.lab.processes import run
from testkit import cabling
from testkit.multicast_frames import block
from testkit.networks import equal_links
from testkit.pauses import ride_out_pauses
from testkit.stations import Playout, Stations, TaggedMember, delivered, wait_for_delivery
from testkit.stream_commands import BRP
from tests.tiers import first_in_ci

LINE = equal_links(nx.path_graph(3))
STRICT = {"flood_unregistered": False}
HUB = "mcast_snooping 0"
# The controller gives up a member 2 s after a leave.
PAST_A_LEAVE = 3
# A new port, or a new VLAN, is queried twice. A late answer would mend what a test has broken.
PAST_FIRST_QUERIES = 2.5


@pytest.fixture(scope="module")
def shared():
    with Lab(LINE, config=STRICT, hosts={1: 14, 2: 14, 3: 14}) as lab:
        ride_out_pauses(lab)
        yield Stations(lab)


@pytest.mark.parametrize("group", first_in_ci(1, ["239.1.0.1", "ff15::1:1"]))
def test_a_tagged_member_is_back_after_its_uplink_is_replugged(stations, group):
    sender, member = stations.at(1, 3)
    TaggedMember(member, 10, group)
    wait_for_delivery(sender, [group], {member: [group]}, vlan=10)
    cabling.replug(stations.lab, member.plug)
    wait_for_delivery(sender, [group], {member: [group]}, timeout=5, vlan=10)


@pytest.mark.parametrize("speaks", first_in_ci(1, [True, False]))
def test_a_tagged_member_that_joined_before_the_controller_started(speaks):
    """If the member is silent, only the sender's frames show that the VLAN exists."""
    group = "239.1.0.2"
    with Lab(LINE, connect=False) as lab, Stations(lab) as stations:
        sender, untagged, tagged = stations.at(1, 2, 3)
        TaggedMember(tagged, 10, group)
        lab.connect()
        lab.wait_converged()
        untagged.join(group)
        wait_until(lambda: any(g["group"] == group for g in lab.status()["groups"]))
        lab.wait_converged()
        if speaks:
            tagged.announce(vlan=10)
        wait_for_delivery(sender, [group], {tagged: [group]}, timeout=5, vlan=10)


@pytest.mark.full
def test_the_last_of_twenty_vlans_on_a_trunk_keeps_its_group(stations):
    group, vlans = "239.1.0.3", range(101, 121)
    sender, trunk = stations.at(1, 2)
    *others, last = (TaggedMember(trunk, vlan, group) for vlan in vlans)
    wait_for_delivery(sender, [group], {trunk: [group]}, vlan=vlans[-1])
    with Playout(sender, [group], vlan=vlans[-1]) as playout:
        playout.flow(PAST_FIRST_QUERIES)
        for member in others:
            member.leave()
        playout.flow(PAST_A_LEAVE)
    assert playout.lost(trunk) == {}
    last.leave()
    wait_for_delivery(sender, [group], {trunk: []}, vlan=vlans[-1])


@pytest.mark.parametrize("version", first_in_ci(1, [3, 2]))
def test_a_guest_that_moves_between_hypervisors_keeps_its_groups(stations, version):
    """The guest sees no change of carrier, so its kernel reports nothing by itself."""
    lab, groups = stations.lab, [f"239.1.4.{version}", f"ff15::4:{version}"]
    sender, guest = stations.at(1, 3)
    guest.configure(force_igmp_version=version, force_mld_version=version - 1)
    # Nor may a late repeat of its first reports come to its aid.
    guest.configure(igmpv2_unsolicited_report_interval=1, igmpv3_unsolicited_report_interval=1)
    guest.configure(mldv1_unsolicited_report_interval=1, mldv2_unsolicited_report_interval=1)
    old, new = f"old{version}v", f"new{version}v"
    uplinks = cabling.add_bridge(lab, [3], [guest.name], name=old)
    uplinks += cabling.add_bridge(lab, [2], name=new)
    cabling.wait_for_host_ports(lab, uplinks)
    guest.join(*groups)
    wait_for_delivery(sender, groups, {guest: groups})
    with Playout(sender, groups) as playout:
        playout.flow(PAST_FIRST_QUERIES)
    cabling.ip(f"link set {guest.plug.interface} master {new}")
    guest.announce()
    wait_for_delivery(sender, groups, {guest: groups}, timeout=3)


def test_a_version_1_host_keeps_its_groups_when_a_neighbour_leaves(stations):
    """It takes up to 10 s to answer any query, so with ten groups some answer is late."""
    lab, groups = stations.lab, block("239.1.5.1", 10)
    sender, old, neighbour = stations.at(1, 2, 2)
    old.configure(force_igmp_version=1)
    neighbour.configure(force_igmp_version=2)
    uplinks = cabling.add_bridge(lab, [2], [old.name, neighbour.name], HUB, name="hub")
    cabling.wait_for_host_ports(lab, uplinks)
    old.join(*groups)
    wait_for_delivery(sender, groups, {old: groups})
    with Playout(sender, groups) as playout:
        neighbour.join(*groups)
        wait_until(lambda: old.heard("join") >= set(groups))
        neighbour.leave(*groups)
        playout.flow(PAST_A_LEAVE)
    # A host that was not the last to report a group sends no leave for it.
    assert len(old.heard("leave")) > 5
    assert playout.lost(old) == {}


@pytest.mark.full
@pytest.mark.parametrize("version", [3, 2])
def test_a_host_that_checks_source_addresses_answers_our_queries(stations, version):
    lab, group = stations.lab, f"239.1.6.{version}"
    sender, member = stations.at(1, 3)
    member.configure(rp_filter=1, force_igmp_version=version)
    member.configure(igmpv2_unsolicited_report_interval=1, igmpv3_unsolicited_report_interval=1)
    uplinks = cabling.add_bridge(lab, [3], [member.name], HUB, name=f"strict{version}v")
    cabling.wait_for_host_ports(lab, uplinks)
    member.join(group)
    wait_for_delivery(sender, [group], {member: [group]})
    cabling.replug(lab, uplinks[0])
    wait_for_delivery(sender, [group], {member: [group]}, timeout=5)


def test_events_and_why_tell_what_the_packets_show(stations):
    lab, group = stations.lab, "239.1.7.1"
    sender, member, other = stations.at(1, 2, 3)
    member.join(group)
    wait_for_event(lab, f"port {member.plug} joined {group}")
    wait_for_delivery(sender, [group], {member: [group], other: []})
    with Playout(sender, [group], size=1000):
        wait_for_event(lab, sender.addresses[4], group)
        wait_until(lambda: "is sent to this port" in why(member, group), what="the channel")
        # The command calls the switches by their names.
        assert why(member, group).splitlines()[:2] == [
            f"Port s{member.plug} gets {group}:",
            f"  a host at port s{member.plug} has joined {group}",
        ]
        assert why(other, group).splitlines()[:2] == [
            f"Port s{other.plug} does not get {group}:",
            f"  no host at port s{other.plug} has joined {group}",
        ]
    member.leave(group)
    wait_for_event(lab, f"port {member.plug} left {group}")
    wait_for_delivery(sender, [group], {member: []})
    wait_until(lambda: "does not get" in why(member, group), 3, "the answer to change")


def test_a_storm_of_joins_does_not_fill_the_log(stations):
    lab, groups = stations.lab, block("239.1.8.0", 500)
    sender, member = stations.at(1, 2)
    before, started = lab.controller.log().count("\n"), time.monotonic()
    member.join(*groups)
    wait_until(lambda: delivered(sender, groups[-1:], [member])[member])
    lines = lab.controller.log().splitlines()[before:]
    assert any("joined 239.1." in line for line in lines)
    assert len(lines) < 100 + 10 * (time.monotonic() - started)


def why(station, group):
    return run(*BRP, "status", "--why", station.plug, group)


def wait_for_event(lab, *words):
    """In the API, and in the log."""

    def found():
        texts = (event["text"] for event in lab.status()["events"])
        return next((text for text in texts if all(word in text for word in words)), None)

    text = wait_until(found, 10, f"an event with {words}")
    wait_until(lambda: text in lab.controller.log(), what=f"{text!r} in the log")
