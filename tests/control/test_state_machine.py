"""Random events, landing in the middle of updates, never cause a loop or a duplicate."""

import os
import random
from ipaddress import ip_address

import pytest

from brp_ryu.control import messages as m
from brp_ryu.control.sensing import snapshot
from brp_ryu.dataplane.rules import Flow
from brp_ryu.model.config import Config
from testkit.limits import Limit
from testkit.networks import random_network
from testkit.sim import checks
from testkit.sim.fabric import LLDP, packet
from testkit.sim.hosts import SLOWEST_ANSWER, mac_of
from testkit.sim.simulation import Simulation
from tests.tiers import first_in_ci

# The first two have the same MAC address.
GROUPS = [*map(ip_address, ["239.1.1.1", "238.1.1.1", "232.0.0.5", "ff15::1", "ff35::2"])]
LIMITS = ("max_groups", "max_groups_per_port", "max_channels", "flood_unregistered")
SEEDS = int(os.environ.get("BRP_TEST_SEEDS", "12"))
LOSS_SECONDS = 10
LINK_RETURNS_BESIDE_A_SEGMENT = 77  # a seed; the switch at its far end hangs
# The checks spray from every host, which a switch that cannot rewrite does not offer.
SWITCH_LIMITS = [limit for limit in Limit if limit is not Limit.NO_REWRITING]


@pytest.fixture(autouse=True)
def _two_in_five_are_run_as_large_networks_are(seed, monkeypatch):
    """Work is then done in slices, and good news waits."""
    if seed % 5 in (1, 4):
        monkeypatch.setattr(snapshot, "LARGE_NETWORK", 0)


class Chaos:
    def __init__(self, sim, rng):
        self.sim, self.rng = sim, rng
        self.off = set()
        self.written_off = set()
        self.tables_have_gaps = False
        self.generation = 0
        self.noticed_at = 0.0  # by then, the controller must know of every fault

    def hides_for(self, seconds):
        self.noticed_at = max(self.noticed_at, self.sim.now + seconds)

    def run(self, seconds, work=None):
        """True if the health is then converged, in which case every flow must arrive."""
        sim = self.sim
        if (work is not None or sim.frozen) and self.noticed_at > sim.now:
            self.noticed_at += seconds  # a switch that is behind hides what it would tell
        sim.run(seconds, work)
        if sim.now < self.noticed_at or sim.health() != "converged":
            return False
        self.written_off -= sim.view().snapshot.wiring.switches.keys()
        hosts = [host for host in sim.hosts if host.switch not in self.written_off]
        checks.assert_every_flow_arrives(sim, hosts)
        return True

    def write_off_the_absent(self):
        """A reload accepts their loss. Lost rules may have been the last trace of them."""
        sim = self.sim
        self.tables_have_gaps |= not all(map(sim.fabric.is_up, sim.fabric.peers))
        self.written_off |= sim.fabric.switches.keys() - (sim.inbox.keys() - sim.frozen)

    def reload(self, **settings):
        self.write_off_the_absent()
        self.sim.reload(**settings)

    def link(self):
        return self.rng.choice(
            [e for e in self.sim.fabric.peers if not self.touches_off(e)] or [None]
        )

    def touches_off(self, end):
        return bool({end.switch, self.sim.fabric.peers[end].switch} & self.off)

    def switch(self):
        return self.rng.choice(list(self.sim.fabric.switches))

    def toggle_link(self):
        if end := self.link():
            fabric = self.sim.fabric
            self.sim.set_carrier(end, not fabric.is_up(end))
            switches = (fabric.switches[side.switch] for side in (end, fabric.peers[end]))
            if all(Limit.STUCK_LINK_DOWN in switch.limits for switch in switches):
                self.hides_for(2.5)  # neither end tells of its carrier, so only probes can

    def toggle_silence(self):
        if end := self.link():
            self.sim.fabric.silent ^= {end, self.rng.choice([end, self.sim.fabric.peers[end]])}
            self.hides_for(2.5)

    def toggle_loss(self):
        if (end := self.link()) and not self.sim.fabric.filters.pop(end, None):
            self.sim.fabric.filters[end] = self.half_the_time
            self.hides_for(LOSS_SECONDS)

    def half_the_time(self, _):
        return self.sim.random.random() < 0.5

    def toggle_liveness(self):
        if end := self.link():
            self.sim.set_live(end, end.port in self.sim.fabric.switches[end.switch].lifeless)

    def toggle_power(self):
        sim, switch = self.sim, self.switch()
        self.off ^= {switch}
        sim.frozen.discard(switch)
        sim.disconnect(switch)
        sim.fabric.switches[switch].wipe()
        for end in sim.fabric.peers:
            if end.switch == switch:
                sim.set_carrier(end, not self.touches_off(end))
        if switch not in self.off:
            sim.connect(switch)

    def lose_connection(self):
        self.sim.disconnect(self.switch())

    def freeze(self):
        self.sim.frozen.add(self.switch())
        self.hides_for(3)

    def cut_off(self):
        """As when a switch loses power: it falls silent, and only its neighbours report it."""
        switch = self.switch()
        self.sim.frozen.add(switch)
        self.hides_for(3)
        for end in self.sim.fabric.peers:
            if end.switch == switch:
                self.sim.set_carrier(end, False)

    def bring_back(self):
        sim = self.sim
        for switch in sim.frozen:
            sim.disconnect(switch)  # it has missed port changes
        sim.frozen.clear()
        for switch in sim.fabric.switches.keys() - sim.inbox.keys() - self.off:
            sim.connect(switch)

    def restart_controller(self):
        # A link that has never passed a probe cannot be told from two hosts.
        self.sim.fabric.silent.clear()
        self.sim.restart(connect=False)
        self.bring_back()
        self.hides_for(LOSS_SECONDS * self.has_loss())

    def has_loss(self):
        return self.half_the_time in self.sim.fabric.filters.values()

    def restart_without_a_switch(self):
        sim = self.sim
        sim.fabric.silent.clear()
        sim.restart(connect=False)
        sim.frozen.clear()
        for switch in sim.fabric.switches.keys() - self.off - {self.switch()}:
            sim.connect(switch)
        if self.tables_have_gaps:  # so nothing may lead to that switch
            self.write_off_the_absent()
        self.hides_for(LOSS_SECONDS * self.has_loss())

    def take_over(self):
        """The heir has the same connections, and knows nothing."""
        sim = self.sim
        sim.fabric.silent.clear()
        for switch in sim.frozen:
            sim.disconnect(switch)
        self.generation += 2
        sim.tell(m.Deposed("another", self.generation - 1))
        sim.run(self.rng.choice([0.05, 2]))
        sim.tell(m.Elected(self.generation))
        sim.turn()
        self.hides_for(LOSS_SECONDS * self.has_loss())

    def mend_everything(self):
        sim = self.sim
        sim.fabric.silent.clear()
        sim.fabric.filters.clear()
        self.off.clear()
        self.bring_back()
        for end in sim.fabric.peers:
            sim.set_carrier(end, True)
            sim.set_live(end, True)

    def change_capacity(self):
        self.sim.capacities[self.rng.choice(list(self.sim.capacities))] = self.rng.choice(
            [10, 30, 80]
        )
        self.reload()

    def change_mode(self):
        self.reload(mode=self.rng.choice(["acyclic", "duplex", "tree"]))

    def move_host(self):
        moved, to = self.rng.sample(self.sim.hosts, 2)
        self.sim.send(to, packet(mac_of(moved)))

    def lose_rules(self):
        """As with ovs-ofctl: some flows, or every group and the flows that use one."""
        self.write_off_the_absent()
        switch = self.sim.fabric.switches[self.switch()]
        flows = [key for key, rule in switch.rules.items() if isinstance(rule, Flow)]
        lost = set(self.rng.sample(flows, min(len(flows), self.rng.choice([1, 5, 1000]))))
        if self.rng.random() < 0.3:
            lost = {
                k for k, r in switch.rules.items() if k not in flows or "group" in dict(r.actions)
            }
        switch.replace({key: rule for key, rule in switch.rules.items() if key not in lost})
        self.hides_for(1.5)

    def toggle_lldp_eating(self):
        if (end := self.link()) and not self.sim.fabric.filters.pop(end, None):
            self.sim.fabric.filters[end] = lambda pkt: pkt["eth_type"] == LLDP

    def toggle_segment_port(self):
        ends = [end for end in self.sim.fabric.bridges if end.switch > 0]
        if ends and (end := self.rng.choice(ends)).switch not in self.off:
            self.sim.set_carrier(end, not self.sim.fabric.is_up(end))

    def toggle_membership(self):
        programs, host = self.sim.programs, self.rng.choice(self.sim.hosts)
        if host in programs.listeners():
            programs.leave(host)
        else:
            programs.join([host])

    def toggle_sender(self):
        programs, host = self.sim.programs, self.rng.choice(self.sim.hosts)
        if (host, "default", 1) in programs.senders:
            programs.stop_sending(host)
        else:
            programs.start_sending(host)

    def toggle_viewer(self):
        """In any VLAN, of any version, and for any or one source."""
        rng, programs = self.rng, self.sim.programs
        host, group = rng.choice(self.sim.hosts), rng.choice(GROUPS)
        if sockets := sorted(programs.members[group].get(host, ())):
            programs.leave(host, group, **rng.choice(sockets)._asdict())
        for _ in range(rng.choice([0, 0, 1] if sockets else [1, 2])):
            kinds = [
                {},
                {"is_version_1": group.version == 4},
                {"senders": (rng.choice(self.sim.hosts),)},
            ]
            vlan = rng.choice([0, 0, 7, 8]) if host.switch > 0 else 0
            programs.join([host], group, vlan=vlan, **rng.choice(kinds))

    def toggle_channel(self):
        """The rates are high enough to overload links, so channels get moved."""
        channels = self.sim.programs.channels
        if len(channels) > 5:
            del channels[self.rng.choice(list(channels))]
        key = (self.rng.choice(self.sim.hosts), self.rng.choice(GROUPS))
        channels[key] = self.rng.choice([0.01, 4, 9, 25])

    def add_router(self):
        host, vlan = self.rng.choice(self.sim.hosts), self.rng.choice([0, 7])
        if len(self.sim.programs.routers) < 2:
            self.sim.programs.start_router(host, vlan, self.rng.choice([4, 6]))

    def change_limits(self):
        self.reload(
            max_groups=self.rng.choice([2, 4096]),
            max_groups_per_port=self.rng.choice([1, 1024]),
            max_channels=self.rng.choice([3, 4096]),
            flood_unregistered=self.rng.random() < 0.5,
        )

    def toggle_admission(self):
        self.reload(admission=not self.sim.config.admission)

    def lose_job(self):
        self.sim.jobs_paused = True
        self.sim.jobs.clear()

    def fail_jobs(self):
        for job in self.sim.jobs:
            self.sim.tell(job.failed("out of memory"))

    def toggle_worker(self):
        self.sim.jobs_paused ^= True

    def answer_an_old_job(self):
        """Late, or for the second time."""
        if self.sim.all_jobs:
            self.sim.tell(self.rng.choice(self.sim.all_jobs).solve())

    def strike(self):
        self.rng.choice(
            [
                *[self.toggle_link] * 3,
                self.toggle_silence,
                self.toggle_power,
                self.lose_connection,
                self.freeze,
                self.cut_off,
                self.bring_back,
                self.restart_controller,
                self.restart_without_a_switch,
                self.take_over,
                self.toggle_loss,
                self.toggle_liveness,
                self.change_capacity,
                self.change_mode,
                self.move_host,
                *[self.toggle_membership, self.toggle_sender] * 2,
                *[self.toggle_viewer, self.toggle_channel] * 2,
                self.add_router,
                self.change_limits,
                self.toggle_admission,
                self.lose_rules,
                self.toggle_lldp_eating,
                self.toggle_segment_port,
                self.lose_job,
                self.fail_jobs,
                self.toggle_worker,
                *[self.answer_an_old_job] * 2,
            ]
        )()


def draw_switch_limits(sim, seed):
    """Every other network is of switches that lack things, each its own."""
    rng = random.Random(-seed)
    for switch in sim.fabric.switches.values() if seed % 2 else ():
        switch.limits = set(rng.sample(SWITCH_LIMITS, rng.randint(0, 4)))
        if sim.fabric.bridges:
            # Without a true carrier, an unplugged port cannot be told from a segment's last one.
            switch.limits.discard(Limit.STUCK_LINK_DOWN)


def started_with_limits(graph, seed, **options):
    sim = Simulation(graph, seed=seed, **options)
    draw_switch_limits(sim, seed)
    sim.connect().settle(drain=False).announce_hosts()
    return sim.settle()


@pytest.mark.parametrize("seed", first_in_ci(6, [LINK_RETURNS_BESIDE_A_SEGMENT, *range(SEEDS)]))
def test_random_events_never_loop_or_duplicate_and_end_at_the_optimum(seed):
    rng = random.Random(seed)
    sim = Simulation(random_network(rng, rng.randint(3, 5), rng.randint(2, 4)), seed=seed)
    has_segment = seed % 3 == 2
    if has_segment:
        sim.add_bridge(rng.sample(sorted(sim.fabric.switches), 3), hosts=1)
    draw_switch_limits(sim, seed)
    sim.connect().settle().announce_hosts()
    sim.programs.join(rng.sample(sim.hosts, 2))
    chaos = Chaos(sim, rng)
    for _ in range(4):
        chaos.toggle_viewer()
        chaos.toggle_channel()
    sim.settle()
    sim.after_each_change = lambda: checks.assert_at_most_once(sim, [rng.randrange(256)])
    for turn in range(20):
        chaos.strike()
        checks.assert_at_most_once(sim)
        chaos.run(rng.choice([0.05, 0.05, 0.2, 2.5]), work=rng.choice([15, 40, 200]))
        if turn % 4 == 3:
            chaos.bring_back()
    defaults = {name: getattr(Config, name) for name in LIMITS}
    sim.reload(mode=rng.choice(["acyclic", "duplex"]), admission=False, **defaults)
    sim.programs.channels.clear()
    sim.jobs_paused = False
    sim.fabric.filters = {e: f for e, f in sim.fabric.filters.items() if f != chaos.half_the_time}
    for end in sim.fabric.peers:
        sim.set_live(end, True)
    sim.run(35)  # the longest that a flapping link is held
    sim.settle()
    sim.hosts = [host for host in sim.hosts if host.switch not in chaos.off]
    if has_segment:
        sim.announce_hosts()
        checks.assert_at_most_once(sim.settle())
        for end in [end for end in sim.fabric.bridges if end.switch > 0]:
            sim.set_carrier(end, False)
        sim.hosts = [host for host in sim.hosts if host.switch > 0]
        sim.run(61)  # for addresses that roamed
    for mac, host in sim.view().snapshot.hosts.items():
        if mac not in map(mac_of, sim.hosts):  # it moved, and its owner cannot claim it back
            for up in (False, True):
                sim.set_carrier(host.places[0], up)
                sim.run(1)
    for _ in range(2):  # a host that was last seen elsewhere is first forgotten there
        sim.announce_hosts()
        sim.settle()
    checks.assert_optimal(sim)
    checks.assert_no_leftovers(sim)


@pytest.mark.parametrize("seed", first_in_ci(2, range(SEEDS)))
def test_converged_means_that_every_flow_arrives(seed):
    """Few faults at a time, and each given time, so that one that health misses stands alone."""
    rng = random.Random(seed)
    sim = started_with_limits(random_network(rng, rng.randint(3, 5), rng.randint(2, 4)), seed)
    sim.programs.join(rng.sample(sim.hosts, 2))
    chaos = Chaos(sim.settle(), rng)
    faults = [chaos.toggle_loss, chaos.toggle_silence, chaos.toggle_liveness, chaos.lose_rules] * 2
    faults += [chaos.restart_without_a_switch, chaos.take_over, chaos.restart_controller] * 2
    faults += [chaos.toggle_link, chaos.toggle_power, chaos.lose_connection, chaos.freeze]
    for _ in range(4):
        for fault in rng.sample(faults, rng.randint(1, 3)):
            fault()
            chaos.run(rng.choice([0.05, 0.5, 3]))
            checks.assert_at_most_once(sim)
        for _ in range(LOSS_SECONDS + 3):
            chaos.run(1)
        chaos.mend_everything()
        assert any(chaos.run(1) for _ in range(90)), sim.status()["health"]
        checks.assert_exactly_once(sim)  # the stream too


@pytest.mark.parametrize("seed", first_in_ci(3, range(SEEDS // 2)))
def test_no_member_is_starved_while_others_come_and_go(seed):
    """Only events that break nothing, so a member that is served must stay served."""
    rng = random.Random(seed)
    graph = random_network(rng, rng.randint(4, 6), rng.randint(3, 5))
    sim = started_with_limits(graph, seed, mode="duplex")
    chaos, served = Chaos(sim, rng), set()

    def every_served_member_is_reached():
        for host in sim.hosts:
            copies = sim.fabric.walk(host, checks.sprayed(host, rng.randrange(256))).copies
            assert served & sim.programs.listeners() <= {host, *copies}
            assert max(copies.values(), default=0) <= 1

    sim.after_each_change = every_served_member_is_reached
    gentle = [chaos.toggle_membership, chaos.toggle_sender] * 3
    gentle += [chaos.change_capacity, chaos.change_mode, chaos.restart_controller]
    gentle += [chaos.answer_an_old_job, chaos.fail_jobs]
    for turn in range(24):
        rng.choice(gentle)()
        served &= sim.programs.listeners()
        sim.run(rng.choice([0.05, 0.2, 2.5]), work=rng.choice([40, 200, None]))
        if turn % 6 == 5:
            sim.run(1)
            sim.settle(drain=False)
            served |= sim.programs.listeners()
            every_served_member_is_reached()


@pytest.mark.parametrize("seed", first_in_ci(3, range(SEEDS)))
def test_no_viewer_is_starved_while_channels_move_and_limits_bite(seed):
    rng = random.Random(seed)
    sim = started_with_limits(random_network(rng, rng.randint(4, 5), rng.randint(3, 5)), seed)
    chaos, programs, served = Chaos(sim, rng), sim.programs, set()

    def wishes():
        viewers = ((key, programs.listeners(key[1], key[0])) for key in programs.channels)
        return {(key, viewer) for key, own in viewers for viewer in own - {key[0]}}

    def every_served_viewer_is_reached():
        copies = {key: checks.channel_walk(sim, *key).copies for key in programs.channels}
        assert all(copies[key][viewer] == 1 for key, viewer in served)
        assert all(max(own.values(), default=0) <= 1 for own in copies.values())

    sim.after_each_change = every_served_viewer_is_reached
    gentle = [chaos.toggle_viewer, chaos.toggle_viewer, chaos.toggle_channel] * 3
    gentle += [chaos.add_router, chaos.change_limits, chaos.change_capacity]
    gentle += [chaos.change_mode, chaos.restart_controller]
    for turn in range(48):
        for _ in range(rng.randint(1, 3)):
            rng.choice(gentle)()
            served &= wishes()
        sim.run(rng.choice([0.05, 0.2, 1.5]), work=rng.choice([40, 200, None]))
        if turn % 8 == 7:
            sim.run(SLOWEST_ANSWER + 1)
            served |= wishes()
            every_served_viewer_is_reached()
