"""Switches that hold our rules as values, and walk packets by OpenFlow 1.3's semantics."""

from collections import Counter
from dataclasses import dataclass, field

from brp_ryu.dataplane.rules import CONTROLLER, Flow, Group, arguments
from brp_ryu.model.links import End

BROADCAST = 0xFFFFFFFFFFFF
# A bucket is an action set: it runs in this order, whatever the order given.
SET_ORDER = {"pop_vlan": 0, "push_vlan": 1, "group": 3, "output": 4}


class Loop(AssertionError):
    pass


def packet(eth_src=2, eth_dst=BROADCAST, ipv4_dst=None, vlans=(), eth_type=0x0806):
    fields = {"eth_src": eth_src, "eth_dst": eth_dst, "eth_type": eth_type, "vlans": vlans}
    return fields if ipv4_dst is None else {**fields, "eth_type": 0x0800, "ipv4_dst": ipv4_dst}


@dataclass
class Walk:
    delivered: list = field(default_factory=list)  # (port without a cable, packet)
    crossed: Counter = field(default_factory=Counter)  # by sending end
    used: set = field(default_factory=set)  # (switch, key) of each rule that was applied
    punted: list = field(default_factory=list)  # (end, table)

    @property
    def copies(self):
        return Counter(end for end, _ in self.delivered)


class Switch:
    def __init__(self):
        self.ports = {}  # number -> has a carrier
        self.rules = {}
        self.mutes = {}  # flows that expire by themselves, with the time
        self.used = []  # by the last packet: rule keys, and (group, position) for a SELECT bucket
        self.refuse = lambda change: None  # a cause, to refuse a change
        self.room = float("inf")
        self.lacks = frozenset()
        self._tables = None

    def wipe(self):
        self.rules, self._tables = {}, None

    def mute(self, flow, until):
        self.mutes[flow], self._tables = until, None

    def expire(self, now):
        for flow in [flow for flow, until in self.mutes.items() if until <= now]:
            del self.mutes[flow]
            self._tables = None

    def apply(self, change):
        """Returns the cause if the change is refused."""
        verb, rule = change
        self._tables = None
        if cause := self.refuse(change):
            return cause
        if verb == "delete":
            self.rules.pop(rule.key, None)
            if isinstance(rule, Group):
                users = [r for r in self.rules.values() if ("group", rule.id) in r.actions]
                assert not users, f"deleted a group that {users} use"
            return None
        if isinstance(rule, Group) and (rule.key in self.rules) != (verb == "modify"):
            return "GROUP_EXISTS" if verb == "add" else "UNKNOWN_GROUP"
        if any(group not in self.rules for group in arguments(rule.actions, "group")):
            return "BAD_OUT_GROUP"
        if rule.key not in self.rules and len(self.rules) >= self.room:
            return "TABLE_FULL"
        self.rules[rule.key] = rule
        return None

    def lookup(self, table, port, pkt):
        if self._tables is None:
            self._tables = {}
            flows = [rule for rule in self.rules.values() if isinstance(rule, Flow)]
            flows += self.mutes
            for flow in sorted(flows, key=lambda flow: -flow.priority):
                self._tables.setdefault(flow.table, []).append(flow)
        fields = {**pkt, "in_port": port, "vlan_vid": pkt["vlans"][0] if pkt["vlans"] else None}
        for flow in self._tables.get(table, ()):
            for name, wanted in flow.match:
                value = fields.get(name)
                if isinstance(wanted, tuple) and value is not None:
                    value, wanted = value & wanted[1], wanted[0]
                if value != wanted:
                    break
            else:
                return flow
        return None

    def forward(self, port, pkt, slot):
        """The (port, packet, table) outputs for a packet. `slot` stands for the SELECT hash."""
        outputs, table, self.used = [], 0, []
        while table is not None and (flow := self.lookup(table, port, pkt)):
            self.used.append(flow.key)
            pkt = self._run(flow.actions, pkt, slot, table, outputs)
            table = flow.goto
        return [output for output in outputs if output[0] != port]

    def _run(self, actions, pkt, slot, table, outputs):
        for kind, argument in actions:
            if kind == "output":
                outputs.append((argument, pkt, table))
            elif kind == "group":
                self.used.append(argument)
                for bucket in self._buckets(self.rules[argument], slot):
                    assert len(dict(bucket.actions)) == len(bucket.actions), "one of each kind"
                    ordered = sorted(bucket.actions, key=lambda a: SET_ORDER.get(a[0], 2))
                    self._run(ordered, pkt, slot, table, outputs)
            elif kind == "push_vlan":
                pkt = {**pkt, "vlans": (0, *pkt["vlans"])}
            elif kind == "pop_vlan":
                assert pkt["vlans"], "popped a tag from an untagged frame"
                pkt = {**pkt, "vlans": pkt["vlans"][1:]}
            elif kind == "vlan_vid":
                pkt = {**pkt, "vlans": (argument, *pkt["vlans"][1:])}
            else:
                pkt = {**pkt, kind: argument}
        return pkt

    def _buckets(self, group, slot):
        if group.kind == "all":
            return group.buckets
        assert sum(bucket.weight for bucket in group.buckets) == 256
        for position, bucket in enumerate(group.buckets):
            slot -= bucket.weight
            if slot < 0:
                self.used.append((group.id, position))
                return [bucket]


class Fabric:
    def __init__(self):
        self.switches = {}
        self.peers = {}
        self.silent = set()  # ends whose outgoing frames vanish

    def plug(self, switch):
        ports = self.switches.setdefault(switch, Switch()).ports
        ports[len(ports) + 1] = True
        return End(switch, len(ports))

    def cable(self, a, b):
        one, other = self.plug(a), self.plug(b)
        self.peers.update({one: other, other: one})
        return one, other

    def is_up(self, end):
        return self.switches[end.switch].ports[end.port]

    def across(self, end):
        """Where a frame sent from this end arrives, if at a switch."""
        return self.peers.get(end) if self.is_up(end) and end not in self.silent else None

    def walk(self, source, pkt, slot=0):
        walk = Walk()
        arrivals = [(source, pkt, ())]
        while arrivals:
            at, pkt, path = arrivals.pop()
            if at in path:
                raise Loop(f"{pkt} from {source} went round {path}")
            outputs = self.switches[at.switch].forward(at.port, pkt, slot)
            walk.used.update((at.switch, key) for key in self.switches[at.switch].used)
            for port, out, table in outputs:
                end = End(at.switch, port)
                if port == CONTROLLER:
                    walk.punted.append((at, table))
                elif peer := self.across(end):
                    walk.crossed[end] += 1
                    arrivals.append((peer, out, (*path, at)))
                elif end not in self.peers and self.is_up(end):
                    walk.delivered.append((end, out))
        return walk
