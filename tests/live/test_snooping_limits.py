"""Many groups and quick changes, and what happens past a limit."""

import networkx as nx
import pytest

from brp_ryu.lab import Lab
from testkit import cabling
from testkit.multicast_frames import block
from testkit.networks import equal_links
from testkit.pauses import ride_out_pauses
from testkit.stations import Playout, Stations, flush, wait_for_delivery
from tests.tiers import first_in_ci

LINE = equal_links(nx.path_graph(3))
STRICT = {"flood_unregistered": False}


@pytest.fixture(scope="module")
def shared():
    with Lab(LINE, config=STRICT, hosts={1: 4, 2: 8, 3: 4}) as lab:
        ride_out_pauses(lab)
        yield Stations(lab)


def test_the_257th_group_brings_its_viewer_no_other(stations):
    lab, (*groups, last) = stations.lab, block("239.2.0.0", 257)
    sender, viewer, *others = stations.at(1, 3, 2, 2, 2, 2)
    expected = {other: groups[n::4] for n, other in enumerate(others)}
    for other, joined in expected.items():
        other.join(*joined)
    wait_for_delivery(sender, groups, expected)
    viewer.join(last)
    wait_for_delivery(sender, [*groups, last], {**expected, viewer: [last]})
    # Nor do the others cross the link to the viewer's switch, which may be narrow.
    link = lab.layout.between(2, 3)[0][0]
    before = lab.sent(link).bytes
    for group in groups[:100]:
        sender.cast(group, size=1000)
    flush(sender, [viewer])
    assert lab.sent(link).bytes - before < 10_000


def test_a_host_that_leaves_70_groups_gets_none(stations):
    groups = block("239.2.2.0", 70)
    sender, member = stations.at(1, 2)
    member.join(*groups)
    wait_for_delivery(sender, groups, {member: groups})
    member.leave(*groups)
    wait_for_delivery(sender, groups, {member: []}, timeout=6)


@pytest.mark.parametrize("first", first_in_ci(1, ["239.2.4.0", "ff15::2:0"]))
def test_400_joins_in_as_many_reports_are_all_served(stations, first):
    groups = block(first, 400)
    sender, member, other = stations.at(1, 2, 3)
    member.configure(force_igmp_version=2, force_mld_version=1)
    # The kernel repeats each report within this many milliseconds, which would hide a lost one.
    member.configure(igmpv2_unsolicited_report_interval=1_000_000)
    member.configure(mldv1_unsolicited_report_interval=1_000_000)
    member.join(*groups)
    wait_for_delivery(sender, groups, {member: groups, other: []})


@pytest.mark.full
@pytest.mark.parametrize(
    ("count", "config"),
    [
        (600, {"max_groups": 1000, "max_groups_per_port": 1000}),
        (600, {"max_tags": 40}),
        (4000, {}),
    ],
)
def test_each_of_many_groups_reaches_only_its_member(count, config):
    groups, unjoined = block("239.3.0.0", count), block("239.4.0.0", 5)
    ring = equal_links(nx.cycle_graph(4))
    with Lab(ring, config=STRICT | config, hosts={3: 2}) as lab, Stations(lab) as stations:
        ride_out_pauses(lab)
        sender, *members = stations.at(1, 2, 3, 3, 4)
        expected = {member: groups[n::4] for n, member in enumerate(members)}
        for member, joined in expected.items():
            member.join(*joined)
        wait_for_delivery(sender, groups + unjoined, expected, timeout=40)
        status = lab.wait_converged()
        assert len(status["groups"]) == count and not any(g["flooded"] for g in status["groups"])
        assert "too-many-groups" not in cabling.warnings(lab)


@pytest.mark.parametrize("limit", first_in_ci(1, ["max_groups", "max_groups_per_port"]))
def test_past_a_limit_only_the_extra_group_is_flooded_until_there_is_room(limit):
    *fitting, extra, unjoined = groups = block("239.5.0.1", 6)
    with Lab(LINE, config=STRICT | {limit: 4}) as lab, Stations(lab) as stations:
        sender, member, other = stations.at(1, 2, 3)
        member.join(*fitting)
        wait_for_delivery(sender, groups, {member: fitting, other: []})
        member.join(extra)
        wait_for_delivery(sender, groups, {member: [*fitting, extra], other: [extra]})
        cabling.wait_for_reason(lab, limit)
        assert lab.controller.get("/health")["state"] == "degraded"
        assert "too-many-groups" in cabling.warnings(lab)
        assert not lab.controller.get(f"/api/v1/groups/{unjoined}/ports/{member.plug}")["gets"]
        assert lab.controller.get(f"/api/v1/groups/{extra}/ports/{other.plug}")["gets"]

        with Playout(sender, [extra]) as playout:
            member.leave(fitting.pop())
            wait_for_delivery(sender, groups, {member: [*fitting, extra], other: []})
            playout.flow(0.3)
        assert playout.lost(member) == {}
        cabling.wait_healthy(lab)
        assert "too-many-groups" not in cabling.warnings(lab)


@pytest.mark.parametrize("fast_leave", first_in_ci(1, [["3:1"], True, False]))
def test_changing_channel_hurts_a_recording_only_without_fast_leave(fast_leave):
    from brp_ryu.lab import emulation  # which needs Mininet

    *others, recorded = channels = block("239.6.0.1", 13)
    with Lab(LINE, config=STRICT | {"fast_leave": fast_leave}) as lab, Stations(lab) as stations:
        ride_out_pauses(lab)
        sender, viewer = stations.at(1, 3)
        # Each channel is 30 frames of 1,042 bytes a second, or 0.25 Mbit/s.
        emulation.shape({viewer.plug.interface: 3.1 * 0.25})
        viewer.join(recorded)
        wait_for_delivery(sender, channels, {viewer: [recorded]})
        with Playout(sender, channels, per_second=30, size=1000) as playout:
            # In each round the recording's packet is sent last, when a full queue drops it.
            for channel in others:
                viewer.join(channel)
                playout.flow(1 / 3)
                viewer.leave(channel)
        lost = playout.lost(viewer)
        assert (recorded in lost) == (not fast_leave)
        if fast_leave:
            assert all(lost[channel] < len(playout.sent[channel]) for channel in others)
