"""Where each kind of rule lives on a switch. Table layout version 1.

INGRESS  probes go to the controller; (link, tag) follows its tree; host ports go on to LEARN
LEARN    reports a source address that is new on its port
CAST     sprayed and multicast frames enter a tree; the rest gets UNICAST_TAG
UNICAST  shortest paths to learned hosts; a host's frame to anyone else is flooded

On a link the outer tag is always ours, so no tag that a host sets is ever read as a tree's.
"""

from enum import Enum, auto

from brp_ryu.dataplane.rules import Flow, Group, Key, Rule, arguments

INGRESS, LEARN, CAST, UNICAST = range(4)

COOKIE = 0x62727001 << 32  # "brp" and the layout version
COOKIE_MASK = 0xFFFFFF00 << 32
MUTE_COOKIE = COOKIE | 1  # on rules that expire by themselves

UNICAST_TAG = 4094
MAX_TAG = 4093

# Group ids from FIRST_GROUP to LAST_GROUP are ours.
FIRST_GROUP = 0x62720000
FLOOD_GROUP = FIRST_GROUP + 0x1000  # the SELECT groups of streams follow it
FIRST_FAN_GROUP = FIRST_GROUP + 0x2000
LAST_GROUP = FIRST_GROUP + 0xFFFF


class Priority:
    MUTE = 1600
    PUNT = 1500
    HOST = 1400  # a host port, or one learned address
    MUTE_LEARNING = 1350
    LINK = 1300
    TREE = 1200
    LANE = 1100  # plus up to 8, so that lanes which overlap during an update never tie
    SPRAY = 1050
    FLOOD = 1000
    REST = 1


class Purpose(Enum):
    """What a rule is for, which decides when it may change."""

    BASE = auto()  # the same on every switch
    HOST_PORT = auto()
    LINK_PORT = auto()
    SOURCE = auto()  # a learned source address
    ROUTE = auto()  # the next hop to a learned address
    TREE = auto()  # carries tagged frames onward
    ENTRY = auto()  # puts hosts' frames into trees


_FLOW_PURPOSES = {
    (INGRESS, Priority.HOST): Purpose.HOST_PORT,
    (INGRESS, Priority.LINK): Purpose.LINK_PORT,
    (INGRESS, Priority.TREE): Purpose.TREE,
    (LEARN, Priority.HOST): Purpose.SOURCE,
    (UNICAST, Priority.HOST): Purpose.ROUTE,
    (UNICAST, Priority.FLOOD): Purpose.ENTRY,
    (CAST, Priority.FLOOD): Purpose.ENTRY,
    (CAST, Priority.SPRAY): Purpose.ENTRY,
    **{(CAST, Priority.LANE + bits): Purpose.ENTRY for bits in range(9)},
}


def purpose(rule: Rule) -> Purpose:
    if isinstance(rule, Group):
        return Purpose.ENTRY if rule.kind == "select" else Purpose.TREE
    return _FLOW_PURPOSES.get(rule[:2], Purpose.BASE)


def root_group(tag: int) -> int:
    """A tree's ALL group at its root. It is not shared, so its counters are the tree's."""
    return FIRST_GROUP + tag


def arrival_tag(key: Key) -> int | None:
    """The tag that a tree's flow matches, which is the last field by name; None for other keys."""
    if isinstance(key, tuple) and key[1] == Priority.TREE and key[2]:
        field, value = key[2][-1]
        if field == "vlan_vid" and isinstance(value, int):
            return value
    return None


def carried_tag(rule: Rule) -> int | None:
    """The tag of the one tree that a TREE rule belongs to; None for a shared fan-out group."""
    if isinstance(rule, Flow):
        return arrival_tag(rule.key)
    return rule.id - FIRST_GROUP if rule.id < FLOOD_GROUP else None


def pushed_tags(rule: Rule) -> list[int]:
    return arguments(rule.actions, "vlan_vid")
