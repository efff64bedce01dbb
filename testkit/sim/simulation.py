"""The real controller on a simulated fabric, with a simulated clock."""

import random
import time
from collections import Counter, deque
from dataclasses import replace
from itertools import groupby

from brp_ryu.control import messages as m
from brp_ryu.control.controller import TICK_SECONDS, Controller
from brp_ryu.control.report import advice, health, status
from brp_ryu.dataplane.order import phase
from brp_ryu.dataplane.tables import CHANNELS, FLOOD_GROUP, entered_labels
from brp_ryu.model.config import Config, LinkConfig
from brp_ryu.model.limits import DRAIN_SECONDS
from brp_ryu.model.links import CONTROLLER_PORT, TABLE_PORT, End, PortInfo
from testkit.limits import Limit
from testkit.sim.fabric import Fabric, build, packet, parse
from testkit.sim.hosts import Programs, mac_of


class Simulation:
    """Switches work through their messages in a random order, one change at a time."""

    def __init__(self, graph, seed=0, hosts=1, **settings):
        self.random = random.Random(seed)
        self.now = 1000.0
        self.fabric = Fabric()
        self.hosts = [self.fabric.plug(switch) for switch in graph for _ in range(hosts)]
        self.capacities = {
            self.fabric.cable(a, b): rate for a, b, rate in graph.edges(data="capacity")
        }
        self.config = Config(**{"links": self.link_config(), **settings})
        self.frozen = set()  # connected, but they read nothing
        self.after_each_change = lambda: None
        self.log, self.frames_to_hosts = [], deque(maxlen=5000)
        self.sent_bytes, self.rule_bytes = Counter(), Counter()  # by end; by switch and key
        self.changes = 0
        self.controller_seconds = self.job_seconds = 0.0
        self.jobs_paused = False
        self.all_jobs = deque(maxlen=20)  # the latest, answered or not
        self.longest_turn = 0.0
        self.programs = Programs(self)
        self.restart(connect=False)

    def link_config(self):
        return tuple(LinkConfig(ends, float(rate)) for ends, rate in self.capacities.items())

    def restart(self, connect=True):
        self.controller = Controller(self.config, self.random.randbytes(16))
        self.inbox, self.jobs = {}, []
        self.all_jobs.clear()  # a worker ends with its controller
        if connect:
            self.connect()

    def connect(self, *switches):
        for switch_id in switches or self.fabric.switches:
            switch = self.fabric.switches[switch_id]
            ports = [self._port_info(switch_id, port) for port in switch.ports]
            self.inbox[switch_id] = deque()
            rules = list(switch.rules.values())
            self.tell(m.SwitchUp(switch_id, ports, rules, "", switch.capabilities()))
        return self

    def disconnect(self, switch):
        if self.inbox.pop(switch, None) is not None:
            self.tell(m.SwitchDown(switch))

    def reload(self, **settings):
        self.config = replace(self.config, **{"links": self.link_config(), **settings})
        self.tell(m.Reloaded(self.config))

    def add_bridge(self, switches, hosts):
        bridge = self.fabric.bridge(switches, hosts)
        self.hosts += bridge.hosts
        return bridge

    def set_carrier(self, end, up):
        for side in filter(None, (end, self.fabric.peers.get(end))):
            self.fabric.switches[side.switch].set_carrier(side.port, up)
            if side.switch in self.inbox and side.switch not in self.frozen:
                self.tell(m.PortChanged(side.switch, self._port_info(*side)))

    def set_live(self, end, live):
        """As BFD does."""
        switch, port = end
        getattr(self.fabric.switches[switch].lifeless, "discard" if live else "add")(port)
        if switch in self.inbox and switch not in self.frozen:
            self.tell(m.PortChanged(switch, self._port_info(switch, port)))

    def send(self, source, pkt, frame=None, **options):
        """Walk a packet, and hand the controller its packet-ins."""
        walk = self.fabric.walk(source, pkt, **options)
        for end, table, punted in walk.punted:
            heard = end.switch in self.inbox and end.switch not in self.frozen
            if heard and self.fabric.switches[end.switch].sends_packet_ins:
                self.tell(m.PacketIn(*end, table, _as_punted(frame, punted)))
        return walk

    def count(self, source, pkt, size, slot=0):
        """Add `size` bytes of such packets to the switches' counters."""
        self.count_walk(self.fabric.walk(source, pkt, slot), size)

    def count_walk(self, walk, size):
        for end, copies in (walk.crossed + walk.copies).items():
            self.sent_bytes[end] += size * copies
        self.rule_bytes.update(dict.fromkeys(walk.used, size))

    def tally(self, end):
        """A port's counters, as if every frame had 1,000 bytes."""
        sent, received = self.sent_bytes[end], self.sent_bytes[self.fabric.peers.get(end)]
        return m.PortTally(sent, sent // 1000, 0, received // 1000, 0, received)

    def announce_hosts(self):
        for host in self.hosts:
            self.send(host, packet(mac_of(host)))

    def tell(self, event):
        self.timed(self.controller.handle, event, self.now)

    def timed(self, function, *arguments):
        """Call something that the event loop would, and count its processor time."""
        started = time.thread_time()
        result = function(*arguments)
        seconds = time.thread_time() - started
        self.controller_seconds += seconds
        self.longest_turn = max(self.longest_turn, seconds)
        return result

    def entered_labels(self, hosts):
        rules = (
            rule for host in hosts for rule in self.fabric.switches[host.switch].rules.values()
        )
        return {tag for rule in rules for tag in entered_labels(rule)}

    def view(self):
        return self.controller.view(self.now)

    def status(self):
        return status.status(self.view())

    def health(self):
        return health.health(self.view())["state"]

    def warnings(self):
        return dict(advice.warnings(self.view()))

    def root(self, root):
        return status.root_status(self.view(), root)

    def run(self, seconds, work=None):
        """`work` bounds the messages handled per tick, so that updates can be overtaken."""
        for _ in range(round(seconds / TICK_SECONDS)):
            self.now += TICK_SECONDS
            for switch in self.fabric.switches.values():
                switch.expire(self.now)
            self.programs.tick()
            self.pump(work)

    def flow(self, seconds, source, rates):
        """Run while a host sends. `rates` holds (packet, SELECT slot, Mbit/s)."""
        for _ in range(round(seconds / TICK_SECONDS)):
            for pkt, slot, mbits in rates:
                self.count(source, pkt, round(mbits * 125_000 * TICK_SECONDS), slot)
            self.run(TICK_SECONDS)

    def settle(self, limit=120.0, drain=True):
        deadline = self.now + limit
        self.run(TICK_SECONDS)
        while not self.controller.settled(self.now):
            assert self.now < deadline, f"never settled: {self.log[-8:]}"
            self.run(TICK_SECONDS)
        if drain:
            self.run(DRAIN_SECONDS + 0.2)
        return self

    def pump(self, work=None, until=lambda: False):
        """Let the controller and the switches talk, with the clock stopped."""
        for _ in range(100_000):
            self.turn()
            if until():
                return
            busy = [s for s, inbox in self.inbox.items() if inbox and s not in self.frozen]
            if not (busy or self.controller.busy) and (self.jobs_paused or not self.jobs):
                return
            while busy:
                if work is not None and (work := work - 1) < 0:
                    return
                place = self.random.randrange(len(busy))
                self._serve(busy[place])
                if not self.inbox[busy[place]]:
                    busy.pop(place)
            if self.jobs and not self.jobs_paused:
                started = time.thread_time()
                result = self.jobs.pop().solve()
                self.job_seconds += time.thread_time() - started
                self.tell(result)
        raise AssertionError("the controller and the switches never fall quiet")

    def turn(self):
        for action in self.timed(self.controller.advance, self.now):
            match action:
                case m.Log():
                    self.log.append(action.text)
                case m.Job():
                    self.jobs.append(action)
                    self.all_jobs.append(action)
                case m.StartOver():
                    for switch in list(self.inbox):
                        self.connect(switch)
                case m.StandBy():
                    pass
                case m.Disconnect():
                    self.inbox.pop(action.switch, None)
                case m.Apply() if action.switch in self.inbox:
                    self._queue_changes(action)
                case _ if action.switch in self.inbox:
                    self.inbox[action.switch].append(action)

    def _queue_changes(self, action):
        refused = {}
        for _, batch in groupby(enumerate(action.changes), key=lambda item: phase(item[1])):
            batch = list(batch)
            self.random.shuffle(batch)  # between barriers a switch may reorder
            self.inbox[action.switch].extend((*item, refused) for item in batch)
        self.inbox[action.switch].append(m.Applied(action.switch, refused))

    def _serve(self, switch):
        match item := self.inbox[switch].popleft():
            case m.Applied():
                self.tell(item)
            case m.Ping():
                self.tell(m.Ponged(switch))
            case m.Mute():
                self.fabric.switches[switch].mute(item.rule, self.now + item.seconds)
            case m.AskCensus():
                rules = self.fabric.switches[switch].rules
                self.tell(m.Census(switch, sum(isinstance(key, tuple) for key in rules)))
            case m.ReadTables():
                self.tell(m.TablesRead(switch, list(self.fabric.switches[switch].rules.values())))
            case m.AskCounts():
                self._report_counts(switch, item)
            case m.SendFrame():
                self._send_frame(item)
            case (position, change, refused):
                self.changes += 1
                if cause := self.fabric.switches[switch].apply(change):
                    refused[position] = cause
                self.after_each_change()

    def _report_counts(self, number, asked):
        switch = self.fabric.switches[number]

        def counts(keys):
            return {key: self.rule_bytes[number, key] for key in keys}

        if asked.ports:
            tallies = {port: self.tally(End(number, port)) for port in switch.ports}
            self.tell(m.PortCounts(number, {p: t.sent_bytes for p, t in tallies.items()}, tallies))
        if asked.groups:
            groups = counts(key for key in switch.rules if isinstance(key, int))
            buckets = switch.rules[FLOOD_GROUP].buckets if FLOOD_GROUP in groups else ()
            flooded = [self.rule_bytes[number, (FLOOD_GROUP, n)] for n in range(len(buckets))]
            self.tell(m.GroupCounts(number, groups, flooded))
        if asked.channels:
            keys = (key for key, rule in switch.rules.items() if CHANNELS.holds(rule))
            self.tell(m.FlowCounts(number, counts(keys)))
        for table, _, match in asked.flows:
            flows = (key for key in switch.rules if isinstance(key, tuple) and key[0] == table)
            self.tell(m.FlowCounts(number, counts(k for k in flows if set(match) <= set(k[2]))))

    def _send_frame(self, sent):
        switch = self.fabric.switches[sent.switch]
        if not switch.takes_frame(sent.port, sent.in_port):
            if Limit.NO_TABLE in switch.limits:
                self.tell(m.TableRefused(sent.switch))
        elif sent.port != CONTROLLER_PORT:
            self._carry(End(sent.switch, sent.port), sent.frame)
        elif switch.sends_packet_ins:
            self.tell(m.PacketIn(sent.switch, CONTROLLER_PORT, 0, sent.frame))

    def _carry(self, end, frame):
        walk = self.send(
            End(end.switch, CONTROLLER_PORT) if end.port == TABLE_PORT else end,
            parse(frame),
            frame,
            outward=end.port != TABLE_PORT,
        )
        for host, _ in walk.delivered:
            self.frames_to_hosts.append((host, frame))
            self.programs.hear(host, frame)

    def _port_info(self, number, port):
        switch = self.fabric.switches[number]
        unsure, live = port in switch.stuck_ports, switch.is_live(port)
        up = switch.ports[port] or unsure
        return PortInfo(port, up, address=switch.addresses, unsure=unsure, live=live)


def started(graph, **options):
    """A settled network whose hosts are all learned."""
    sim = Simulation(graph, **options).connect().settle(drain=False)
    sim.announce_hosts()
    return sim.settle()


def _as_punted(frame, pkt):
    return build(pkt) if frame is None else pkt["eth_dst"].to_bytes(6, "big") + frame[6:]
