"""Forwarding, healing and a file transfer, slow enough for user-mode Linux's one processor.

scripts/test-kernel runs them on the kernel datapath.
"""

import networkx as nx
import pytest

from brp_ryu.lab import Lab
from brp_ryu.lab.meter import Meter
from mininet_scripts.file_broadcast import is_copy, random_file, start_brp, totals_of
from testkit.networks import equal_links
from tests.live.frames import assert_exactly_once

pytestmark = [pytest.mark.kernel, pytest.mark.full]

PER_SECOND = 200
SLOW = {"rate": PER_SECOND * 110 * 8 / 1e6, "payload": 64}  # 110 bytes with the headers


@pytest.fixture(scope="module")
def lab():
    """One for all the tests, because every process is slow to start there."""
    with Lab(equal_links(nx.cycle_graph(3), capacity=2), "duplex") as lab:
        yield lab


def test_broadcast_arrives_exactly_once_and_unicast_works(lab):
    assert_exactly_once(lab)
    assert lab.net.pingAll(timeout=5) == 0


def test_a_file_arrives_over_both_trees_at_the_rate_that_the_controller_gives(lab, tmp_path):
    original = random_file(tmp_path / "original", megabytes=1)
    exits = [near for neighbour in (2, 3) for near, _ in lab.layout.between(1, neighbour)]
    before = [lab.sent(plug).bytes for plug in exits]
    copies = {host: tmp_path / f"copy{host}" for host in (2, 3)}
    receivers = [start_brp(lab, host, "recv", "-o", copy) for host, copy in copies.items()]
    sent = totals_of(start_brp(lab, 1, "send", original, "--receivers", len(copies)))
    assert all(totals_of(receiver)["complete"] for receiver in receivers)
    assert sent["complete"] and sent["rate"] == pytest.approx(0.97 * 4)
    assert all(is_copy(copy, original) for copy in copies.values())
    one, other = (lab.sent(plug).bytes - count for plug, count in zip(exits, before, strict=True))
    assert one == pytest.approx(other, rel=0.2) and one + other > original.stat().st_size


def test_a_cut_heals_and_the_link_comes_back_without_loss(lab):
    before = lab.sent(1).packets
    with Meter(lab, 1, **SLOW) as meter:
        meter.flow(0.5)
        lab.set_link(1, 2, up=False)
        lab.wait_converged()
        meter.flow(1)  # Open vSwitch may cache a rule for a second
        healed_at = lab.sent(1).packets - before
        assert lab.installed_rate(1) == 2
        assert lab.net.pingAll(timeout=5) == 0
        meter.flow(1)
        lab.set_link(1, 2, up=True)
        lab.wait_converged()
        meter.flow(2)  # past the deletion of the old trees
    assert lab.installed_rate(1) == 4
    for result in meter.results.values():
        assert result.duplicates == 0
        assert max(result.lost, default=0) < healed_at < result.sent - 2 * PER_SECOND
