"""The rules that carry tagged frames down their trees, and trees read back from such rules."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import count

from brp_ryu.dataplane.entry import outputs
from brp_ryu.dataplane.layout import FIRST_FAN_GROUP, FLOOD_GROUP, INGRESS, Priority, root_group
from brp_ryu.dataplane.rules import (
    POP_TAG,
    Arc,
    Bucket,
    End,
    Flow,
    Group,
    Key,
    Match,
    Rule,
    Tree,
    arguments,
)

Ports = tuple[int, ...]


def ports_by_switch(ends: Iterable[End]) -> dict[int, Ports]:
    ports = defaultdict(list)
    for switch, port in sorted(ends):
        ports[switch].append(port)
    return {switch: tuple(numbers) for switch, numbers in ports.items()}


def fan_group(group_id: int, children: Ports, host_ports: Sequence[int]) -> Group:
    """Tagged to the children, untagged to hosts. A switch skips the port a frame came in by."""
    buckets = [Bucket(0, (("output", port),)) for port in children]
    buckets += [Bucket(0, (POP_TAG, ("output", port))) for port in host_ports]
    return Group(group_id, "all", tuple(buckets))


def tree_rule(port: int, tag: int, group_id: int) -> Flow:
    return Flow(INGRESS, Priority.TREE, _arrival(port, tag), (("group", group_id),))


def shared_tree_rules(tag: int, tree_ports: Ports, host_ports: Sequence[int]) -> list[Rule]:
    """The shared tree has no root: what comes in by one of its links leaves by the others."""
    to_hosts = (POP_TAG, *outputs(host_ports)) if host_ports else ()
    return [
        Flow(
            INGRESS,
            Priority.TREE,
            _arrival(port, tag),
            outputs([other for other in tree_ports if other != port]) + to_hosts,
        )
        for port in tree_ports
    ]


class Fans:
    """One switch's ALL groups: trees with the same children there share one."""

    def __init__(self) -> None:
        self._ids: dict[Ports, int] = {}
        self._users: Counter[Ports] = Counter()

    def take(self, children: Ports, installed: Mapping[Key, Rule]) -> int:
        self._users[children] += 1
        if children not in self._ids:
            taken = set(self._ids.values())
            # An id that the switch holds for other children may still carry a draining tree.
            self._ids[children] = next(
                group_id
                for group_id in count(FIRST_FAN_GROUP)
                if group_id not in taken
                and (group_id not in installed or children_of(installed[group_id]) == children)
            )
        return self._ids[children]

    def adopt(self, installed: Mapping[Key, Rule]) -> None:
        """Keep the ids that an earlier controller chose, so that its flows need no rewriting."""
        if not self._users:
            self._ids = {
                children_of(rule): key
                for key, rule in installed.items()
                if isinstance(key, int) and key >= FIRST_FAN_GROUP
            }

    def release(self, children: Ports) -> None:
        self._users[children] -= 1
        if not self._users[children]:
            del self._users[children], self._ids[children]

    def groups(self, host_ports: Sequence[int]) -> list[Rule]:
        return [fan_group(self._ids[children], children, host_ports) for children in self._users]


def children_of(group: Rule) -> Ports:
    buckets = group.buckets if isinstance(group, Group) else ()
    return tuple(
        port
        for bucket in buckets
        if POP_TAG not in bucket.actions
        for port in arguments(bucket.actions, "output")
    )


def read_trees(
    root: int, installed: Mapping[int, Mapping[Key, Rule]], peers: Mapping[End, End]
) -> tuple[Tree, ...]:
    """The trees that a root uses now, or none unless each can be traced over known links."""
    flood = installed[root].get(FLOOD_GROUP)
    lanes: Counter[int] = Counter()
    for bucket in flood.buckets if isinstance(flood, Group) else ():
        for tag in arguments(bucket.actions, "vlan_vid"):
            lanes[tag] += bucket.weight
    trees = tuple(Tree(tag, n, _trace(root, tag, installed, peers)) for tag, n in lanes.items())
    whole = lanes.total() == 256 and all(tree.arcs and tree.lanes for tree in trees)
    return trees if whole else ()


def _trace(
    root: int, tag: int, installed: Mapping[int, Mapping[Key, Rule]], peers: Mapping[End, End]
) -> frozenset[Arc]:
    arcs = []
    reached = {root}
    stack = [(root, root_group(tag))]
    while stack:
        switch, group_id = stack.pop()
        if group_id not in installed[switch]:
            return frozenset()
        for port in children_of(installed[switch][group_id]):
            near = End(switch, port)
            far = peers.get(near)
            if far is None or far.switch in reached:
                return frozenset()
            flow = installed[far.switch].get((INGRESS, Priority.TREE, _arrival(far.port, tag)))
            if flow is None or not (groups := arguments(flow.actions, "group")):
                return frozenset()
            reached.add(far.switch)
            arcs.append((near, far))
            stack.append((far.switch, groups[0]))
    return frozenset(arcs)


def _arrival(port: int, tag: int) -> Match:
    return (("in_port", port), ("vlan_vid", tag))
