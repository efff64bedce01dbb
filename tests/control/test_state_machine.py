"""Random events, landing in the middle of updates, never cause a loop or a duplicate."""

import os
import random

import pytest

from testkit.networks import random_network
from testkit.sim import checks
from testkit.sim.fabric import packet
from testkit.sim.simulation import mac_of, started

SEEDS = int(os.environ.get("BRP_TEST_SEEDS", "12"))


class Chaos:
    def __init__(self, sim, rng):
        self.sim, self.rng = sim, rng
        self.off = set()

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
            self.sim.set_carrier(end, not self.sim.fabric.is_up(end))

    def toggle_silence(self):
        if end := self.link():
            self.sim.fabric.silent ^= {end, self.rng.choice([end, self.sim.fabric.peers[end]])}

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

    def cut_off(self):
        """As when a switch loses power: it falls silent, and only its neighbours report it."""
        switch = self.switch()
        self.sim.frozen.add(switch)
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

    def change_capacity(self):
        self.sim.capacities[self.rng.choice(list(self.sim.capacities))] = self.rng.choice(
            [10, 30, 80]
        )
        self.sim.reload()

    def change_mode(self):
        self.sim.reload(mode=self.rng.choice(["acyclic", "duplex", "tree"]))

    def move_host(self):
        moved, to = self.rng.sample(self.sim.hosts, 2)
        self.sim.send(to, packet(mac_of(moved)))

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
                self.change_capacity,
                self.change_mode,
                self.move_host,
            ]
        )()


@pytest.mark.parametrize("seed", range(SEEDS))
def test_random_events_never_loop_or_duplicate_and_end_at_the_optimum(seed):
    rng = random.Random(seed)
    sim = started(random_network(rng, rng.randint(3, 5), rng.randint(2, 4)), seed=seed)
    sim.after_each_change = lambda: checks.assert_at_most_once(sim, [rng.randrange(256)])
    chaos = Chaos(sim, rng)
    for turn in range(20):
        chaos.strike()
        checks.assert_at_most_once(sim)
        sim.run(rng.choice([0.05, 0.05, 0.2, 2.5]), work=rng.choice([15, 40, 200]))
        if turn % 4 == 3:
            chaos.bring_back()
    sim.reload(mode=rng.choice(["acyclic", "duplex"]))
    sim.run(35)  # the longest that a flapping link is held
    sim.settle()
    sim.hosts = [host for host in sim.hosts if host.switch not in chaos.off]
    for _ in range(2):  # a host that was last seen elsewhere is first forgotten there
        sim.announce_hosts()
        sim.settle()
    checks.assert_optimal(sim)
    checks.assert_no_leftovers(sim)
