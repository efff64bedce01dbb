"""Keeps the ledger's wanted rules in step with plans, ports and hosts, redoing only what moved."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import islice
from typing import NamedTuple

from brp_ryu.dataplane import entry, pipeline
from brp_ryu.dataplane.layout import arrival_tag, root_group
from brp_ryu.dataplane.ledger import Ledger
from brp_ryu.dataplane.rules import Arc, End, Key, Rule, Tree
from brp_ryu.dataplane.trees import (
    Fans,
    Ports,
    fan_group,
    ports_by_switch,
    shared_tree_rules,
    tree_rule,
)
from brp_ryu.model.config import StreamConfig


class SwitchSetup(NamedTuple):
    host_ports: Ports = ()
    link_ports: Ports = ()
    trees: tuple[Tree, ...] = ()  # rooted here; without any, hosts use the shared tree
    shared_tag: int | None = None
    shared_ports: Ports = ()
    streams: Sequence[StreamConfig] = ()


class Compiler:
    def __init__(self, ledger: Ledger) -> None:
        self.next_hops: dict[Key, dict[int, int]] = {}
        self._ledger = ledger
        self._setups: dict[int, SwitchSetup] = {}
        self._fans: defaultdict[int, Fans] = defaultdict(Fans)
        self._trees: dict[tuple[int, frozenset[Arc]], dict[int, Ports]] = {}
        self.retired: dict[tuple[int, frozenset[Arc]], dict[int, Ports]] = {}
        self._route_keys: dict[int, Key] = {}

    def adopt_groups(self) -> None:
        for switch, installed in self._ledger.installed.items():
            self._fans[switch].adopt(installed)

    def set_switches(self, setups: Mapping[int, SwitchSetup]) -> None:
        """Trees that are no longer used stay wanted until `release`, which can wait."""
        unbuilt = {arrival_tag(key) for keys in self._ledger.differing.values() for key in keys}
        fans_changed = self._set_trees(setups)
        for switch in self._setups.keys() - setups.keys():
            self._ledger.want(("switch", switch), {})
        for switch, setup in setups.items():
            if setup != self._setups.get(switch):
                self._ledger.want(("switch", switch), {switch: _switch_rules(switch, setup)})
                fans_changed.add(switch)
        self._setups = dict(setups)
        self._want_fans(fans_changed)
        self._release([tree for tree in self.retired if tree[0] in unbuilt])

    def release(self, trees: int | None = None) -> None:
        """Stop wanting this many retired trees, or all."""
        self._release(list(islice(self.retired, trees)))

    def has_host(self, mac: int) -> bool:
        return mac in self._route_keys

    def set_host(self, mac: int, at: End | None, hops: dict[int, tuple[End, End]]) -> None:
        """`hops` gives each other switch's link toward the host. `at` None forgets the host."""
        if mac in self._route_keys:
            del self.next_hops[self._route_keys.pop(mac)]
        rules: dict[int, list[Rule]] = {}
        if at is not None:
            routes = pipeline.route_rules(mac, at, hops)
            key = self._route_keys[mac] = routes[at.switch].key
            self.next_hops[key] = {switch: far.switch for switch, (_, far) in hops.items()}
            rules = {switch: [route] for switch, route in routes.items()}
            rules[at.switch].append(pipeline.source_rule(mac, at.port))
        self._ledger.want(("host", mac), rules)

    def _release(self, trees: list[tuple[int, frozenset[Arc]]]) -> None:
        touched: set[int] = set()
        for tree in trees:
            self._ledger.want(("tree", tree[0]), {})
            for switch, ports in self.retired.pop(tree).items():
                self._fans[switch].release(ports)
                touched.add(switch)
        self._want_fans(touched)

    def _want_fans(self, switches: set[int]) -> None:
        for switch in switches:
            groups = self._fans[switch].groups(self._setups.get(switch, SwitchSetup()).host_ports)
            self._ledger.want(("fans", switch), {switch: groups})

    def _set_trees(self, setups: Mapping[int, SwitchSetup]) -> set[int]:
        """Returns the switches that a tree has joined."""
        wanted = {(tree.tag, tree.arcs): None for setup in setups.values() for tree in setup.trees}
        touched: set[int] = set()
        for unused in [tree for tree in self._trees if tree not in wanted]:
            self.retired[unused] = self._trees.pop(unused)
        if {tag for tag, _ in wanted}.intersection(tag for tag, _ in self.retired):
            self.release()
        for tag, arcs in wanted:
            if (tag, arcs) in self._trees:
                continue
            children = ports_by_switch(near for near, _ in arcs)
            fans = self._trees[tag, arcs] = {}
            rules = {}
            for _, (switch, port) in arcs:
                ports = fans[switch] = children.get(switch, ())
                group_id = self._fans[switch].take(ports, self._ledger.installed[switch])
                rules[switch] = [tree_rule(port, tag, group_id)]
            self._ledger.want(("tree", tag), rules)
            touched.update(fans)
        return touched


def _switch_rules(switch: int, setup: SwitchSetup) -> list[Rule]:
    hosts = setup.host_ports
    rules: list[Rule] = list(pipeline.BASE_RULES)
    rules += map(pipeline.link_port_rule, setup.link_ports)
    rules += map(pipeline.host_port_rule, hosts)
    if setup.shared_tag is not None:
        rules += shared_tree_rules(setup.shared_tag, setup.shared_ports, hosts)
    for tree in setup.trees:
        children = tuple(sorted(near.port for near, _ in tree.arcs if near.switch == switch))
        rules.append(fan_group(root_group(tree.tag), children, hosts))
    if setup.trees:
        rules += entry.multipath_entry(setup.trees, hosts, setup.streams)
    elif hosts:
        rules += entry.shared_entry(setup.shared_tag, setup.shared_ports, hosts, setup.streams)
    return rules
