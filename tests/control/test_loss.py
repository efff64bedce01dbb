"""Lossy, full, flapping and lifeless links. tests/live/test_loss.py has them on real switches."""

import math
from collections import Counter
from ipaddress import IPv4Address

import networkx as nx
import pytest

from brp_ryu.control import messages as m
from brp_ryu.control.controller import TICK_SECONDS
from brp_ryu.dataplane.tables import FAILOVER_GROUPS
from brp_ryu.web import metrics
from testkit.networks import equal_links, network
from testkit.sim import checks
from testkit.sim.simulation import Simulation
from tests.tiers import first_in_ci

RING = equal_links(nx.cycle_graph(4))
LEAF = network((1, 2, 20), (2, 3, 20), (3, 4, 20), (4, 2, 20))
FRAME = 1000


class Loaded(Simulation):
    """The first link's first direction carries `offer(now)` Mbit/s, through a queue and a cable.

    The queue passes `true_capacity`, and loses the excess: probes and data alike. `leak` is lost
    at the same place, as by netem: before the port's counter, or with `in_the_line` after it.
    `dirt` is lost on the cable, and of long frames only.
    """

    def __init__(self, graph=RING, speed=0.0, in_the_line=False, **settings):
        self.speed, self.in_the_line, self.counts = speed, in_the_line, Counter()
        super().__init__(graph, mode="duplex", **settings)
        self.tail, self.head = next(iter(self.capacities))
        self.offer, self.true_capacity = lambda now: 0.0, 20.0
        self.leak = self.dirt = 0.0
        self.counts_damage = self.counts_drops = False
        self.counts_arrivals = True
        self.fabric.filters[self.tail] = lambda _: self.random.random() >= self._passing()
        self.connect().settle().announce_hosts()
        self.settle().run(3)

    def link(self):
        return self.status()["links"][0]

    def reasons(self):
        return self.status()["health"]["reasons"]

    def run(self, seconds, work=None):
        for _ in range(round(seconds / TICK_SECONDS)):
            frames = self._offered() * 125_000 * TICK_SECONDS / FRAME
            sent = frames * self._passing()
            self.counts.update(offered=frames, sent=sent, damaged=sent * self.dirt)
            group = FAILOVER_GROUPS.id(self.tail.port)
            if round(self.now / TICK_SECONDS) % 11 == 0:  # as stale as Open vSwitch's
                self.rule_bytes[self.tail.switch, group] = int(self.counts["offered"] * FRAME)
            super().run(TICK_SECONDS, work)

    def run_until(self, state, limit):
        started = self.now
        while self.link()["state"] != state:
            assert self.now - started < limit, self.log[-5:]
            self.run(0.25)
        return self.now - started

    def tally(self, end):
        offered, sent, damaged = (int(self.counts[k]) for k in ("offered", "sent", "damaged"))
        tally = super().tally(end)
        if end == self.tail:
            sent = offered if self.in_the_line else sent
            dropped = (offered - sent) * self.counts_drops
            return tally._replace(sent_bytes=sent * FRAME, sent=sent, dropped=dropped)
        if end == self.head:
            received = (sent - damaged) * self.counts_arrivals
            damaged *= self.counts_damage
            return m.PortTally(0, 0, 0, received, damaged, received * FRAME)
        return tally

    def _offered(self):
        links = self.controller._driver._sensors.latest.wiring.topology.capacities
        return self.offer(self.now) if (self.tail, self.head) in links else 0.0

    def _passing(self):
        return (1 - self.leak) * self.true_capacity / max(self._offered(), self.true_capacity)

    def _port_info(self, number, port):
        return super()._port_info(number, port)._replace(speed=self.speed)


@pytest.mark.parametrize("in_the_line", [False, True])
@pytest.mark.parametrize(
    "case",
    first_in_ci(2, [(0.5, 0, 6), (0.5, 8, 10), (0.1, 0, 20), (0.2, 1, 20), (0.03, 0, 120)]),
)
def test_a_lossy_link_is_routed_around_and_comes_back_when_clean(case, in_the_line):
    leak, load, limit = case
    sim = Loaded(in_the_line=in_the_line)
    sim.offer = lambda now: load
    sim.run(4)
    sim.leak = leak
    sim.run_until("faulty", limit)
    checks.assert_exactly_once(sim.settle())
    sim.run(20)
    assert sim.link()["state"] == "faulty" and "1:2 – 2:2 is lossy" in sim.reasons()[0]
    assert leak < 0.1 or sim.link()["loss"] == pytest.approx(leak, rel=0.6)
    assert sim.link()["ends"][1]["loss"] == 0
    sim.leak = 0
    sim.run_until("up", 10 + 0.8 / leak)
    checks.assert_optimal(sim.settle())
    assert sim.health() == "converged" and sim.link()["loss"] == 0


def test_a_lossy_link_is_kept_when_there_is_no_other_way_and_the_stream_shows_it():
    sim = Loaded(LEAF)
    sim.programs.join(sim.hosts[2:])
    sim.programs.start_sending(sim.hosts[0])
    assert sim.settle().status()["streams"][0]["loss"] == 0
    sim.leak = 0.3
    sim.run(30)
    status = sim.status()
    assert sim.link()["state"] == "up" and "as there is no other way" in sim.reasons()[0]
    assert status["streams"][0]["loss"] == pytest.approx(sim.link()["loss"])
    assert sim.link()["loss"] == pytest.approx(0.3, abs=0.15)
    shown = metrics.render(status)[1].decode()
    assert 'brp_link_faulty{link="1:2-2:2"} 1.0' in shown
    assert f'brp_link_loss_ratio{{from="1",link="1:2-2:2"}} {sim.link()["loss"]}' in shown
    assert 'brp_stream_loss_ratio{name="default"} 0.' in shown


@pytest.mark.parametrize("rate", [5, 0.01], ids=["its own tree", "its group's"])
def test_a_channel_shows_the_loss_and_overload_that_lie_on_its_way(rate):
    sim = Loaded(LEAF)
    one, two, *_ = sorted(sim.hosts)
    for source, viewer in ((one, two), (two, one)):
        group = IPv4Address(f"239.1.1.{source.switch}")
        sim.programs.join([viewer], group)
        sim.programs.channels[source, group] = rate
    sim.offer = lambda now: 40
    sim.run(10)
    status = sim.status()
    across, back = ((c["loss"], c["overloaded_links"]) for c in status["channels"])
    assert across == (pytest.approx(0.5, abs=0.15), ["1:2-2:2"]) and back == (0, [])
    shown = metrics.render(status)[1].decode()
    assert 'brp_channel_overloaded{group="239.1.1.1"' in shown and "channel_loss_ratio{" in shown


def test_a_link_that_channels_overload_gives_one_reason_which_names_them():
    sim = Loaded(LEAF)
    one, two, *_ = sorted(sim.hosts)
    sim.programs.join([two], group := IPv4Address("239.1.1.1"))
    sim.programs.channels[one, group] = 40
    sim.offer = lambda now: 40
    sim.run(12)
    (reason,) = sim.reasons()
    assert "link 1:2 – 2:2" in reason and "239.1.1.1" in reason and sim.link()["loss"] > 0.3


def test_a_lossy_link_costs_no_unmanaged_switch_its_hosts():
    sim = Loaded()
    sim.disconnect(3)
    sim.leak = 0.5
    sim.run(8)
    assert "is lossy" in sim.reasons()[1] and sim.view().snapshot.wiring.unmanaged == {3}
    sim.connect(3).run_until("faulty", 1)


def test_a_lossy_link_returns_to_use_when_the_other_way_fails():
    sim = Loaded()
    sim.leak = 0.3
    sim.run_until("faulty", 10)
    other = list(sim.capacities)[2][0]
    sim.set_carrier(other, False)
    assert sim.settle().link()["state"] == "up" and sim.view().snapshot.wiring.islands == 1
    sim.set_carrier(other, True)
    sim.run_until("faulty", 1)


@pytest.mark.parametrize("settings", [{}, {"links": ()}], ids=["configured", "port speeds"])
@pytest.mark.parametrize(("dirt", "counted", "limit"), [(0.005, True, 8), (0.5, False, 12)])
def test_counters_show_a_cable_that_passes_every_probe(dirt, counted, limit, settings):
    sim = Loaded(speed=20.0, **settings)
    sim.offer, sim.counts_damage = lambda now: 15, counted
    sim.run(4)
    sim.dirt = dirt
    sim.run_until("faulty", limit)
    holds = []
    for _ in range(2):  # only traffic can show that it is still dirty
        holds.append(sim.run_until("up", 200))
        sim.run_until("faulty", limit)
    assert holds[1] - holds[0] > 4  # the clean probes that it needs have doubled


def test_a_counter_that_a_switch_leaves_at_zero_shows_no_loss():
    sim = Loaded(speed=20.0)
    sim.offer, sim.counts_arrivals = lambda now: 15, False
    sim.run(12)
    assert sim.health() == "converged"


def test_a_port_that_counts_its_drops_is_known_to_be_full_whatever_the_config_says():
    sim = Loaded(detours=False)
    sim.offer, sim.true_capacity, sim.counts_drops = lambda now: 10, 5, True
    sim.run(6)
    assert "is full, and loses 5" in sim.reasons()[0] and sim.link()["state"] == "up"


def test_frames_that_vanish_in_a_narrower_line_are_reported_but_convict_no_link():
    sim = Loaded(speed=1000.0)
    sim.offer, sim.dirt = lambda now: 15, 0.5
    sim.run(20)
    assert sim.link()["state"] == "up" and "loses 50% of the frames from 1:2" in sim.reasons()[0]


OVERLOADS = {
    "twice": lambda now: 40,
    "steadily, then in bursts": lambda now: 40 if now < 1013 else 200 * (now * 3.1 % 1 < 0.3),
    "in ever shorter bursts": lambda now: 200 * (now * 3.1 % 1 < (0.6 if now < 1009 else 0.3)),
    "a hundred times": lambda now: 2000,
    "in bursts": lambda now: 200 * (now * 3.1 % 1 < 0.3),
    "slightly": lambda now: 23,
    "on and off": lambda now: 100 * (now % 7 < 3),
    "in waves": lambda now: 25 + 25 * math.sin(now),
}


@pytest.mark.parametrize("seed", first_in_ci(1, range(5)))
@pytest.mark.parametrize("capacity", ["known", "overstated", "unknown"])
@pytest.mark.parametrize("in_the_line", [False, True])
@pytest.mark.parametrize("overload", first_in_ci(3, OVERLOADS))
def test_congestion_never_takes_a_link_out(overload, in_the_line, capacity, seed):
    settings = {"links": ()} if capacity == "unknown" else {}
    sim = Loaded(seed=seed, speed=10_000.0, in_the_line=in_the_line, **settings)
    sim.true_capacity = 5 if capacity == "overstated" else 20
    sim.offer = OVERLOADS[overload]
    sim.run(20)
    if overload == "twice" and capacity == "known":
        assert sim.link()["overloaded"] and sim.link()["loss"] == pytest.approx(0.5, abs=0.12)
        assert "is full, and loses" in sim.reasons()[0]
    assert overload not in ("twice", "a hundred times") or sim.health() == "degraded"
    sim.offer = lambda now: 0
    sim.run(12)
    assert not [line for line in sim.log if "lossy" in line or "is down" in line]
    assert sim.health() == "converged" and not sim.link()["overloaded"]


def test_a_busy_link_that_dies_is_given_up_as_fast_as_any():
    sim = Loaded()
    sim.offer = lambda now: 40
    sim.run(5)
    sim.leak = 1
    assert sim.run_until("down", 4) < 2.5


@pytest.mark.parametrize("seed", first_in_ci(1, [3, *range(4, 12)]))
def test_a_healthy_link_raises_no_alarm_whatever_its_load(seed):
    sim = Loaded(seed=seed, speed=20.0)
    for _ in range(30):
        rate = sim.random.choice([0, 0, 1, 10, 19.5])
        sim.offer = lambda now, rate=rate: rate
        sim.run(sim.random.choice([0.3, 1, 4]))
        assert sim.link()["loss"] == 0 and sim.health() == "converged"


def test_a_few_short_outages_make_no_link_lossy():
    sim = Loaded()
    for _ in range(4):
        for sim.leak, seconds in ((1, 1.0), (0, 2.0)):
            sim.run(seconds)
    assert not [line for line in sim.log if "lossy" in line]


@pytest.mark.parametrize("seed", first_in_ci(1, range(10)))
@pytest.mark.parametrize("share", first_in_ci(1, [0.3, 0.1, 0.03]))
def test_a_switch_that_drops_packet_ins_makes_no_link_lossy(share, seed):
    sim = Loaded(seed=seed)
    tell = sim.tell

    def tell_most(event):
        is_at_risk = isinstance(event, m.PacketIn) and event.switch == 2
        if not (is_at_risk and sim.random.random() < share):
            tell(event)

    sim.tell = tell_most
    sim.run(30)
    assert not [line for line in sim.log if "lossy" in line]


def test_a_flapping_link_is_held_back_only_while_there_is_another_way():
    sim = Loaded(LEAF)
    for _ in range(6):
        for up in (False, True):
            sim.set_carrier(sim.tail, up)
            sim.run(0.3)
        checks.assert_exactly_once(sim)
    assert sim.reasons() == [
        "link 1:2 – 2:2 is flapping; it stays in use, as there is no other way"
    ]
    sim.run(31)
    assert sim.health() == "converged"


@pytest.mark.parametrize("ports", [[2], [2, 3]])
def test_a_port_that_is_not_live_is_named_and_no_flow_is_cut(ports):
    sim = Loaded()
    sim.after_each_change = lambda: checks.assert_at_most_once(sim, [0])
    for port in ports:
        sim.set_live((1, port), False)
    checks.assert_exactly_once(sim.settle())
    assert [reason.partition(";")[0] for reason in sim.reasons()] == [
        f"link 1:{port} – {peer} is not live at 1:{port}, as when BFD runs at that end only"
        for port, peer in zip(ports, ("2:2", "4:2"), strict=False)
    ]
    for port in ports:
        sim.set_live((1, port), True)
    checks.assert_optimal(sim.settle())
    assert sim.health() == "converged"
