"""When each change may be made: its stage across the network, and its phase within a switch."""

from enum import IntEnum, auto

from brp_ryu.dataplane.rules import Change, Group, GroupKind, Purpose, Rule, Verb


class Stage(IntEnum):
    """What a change waits for. `steps.py` enforces it."""

    FREE = auto()  # nothing
    LISTEN = auto()  # nothing; it is made even while the tables must otherwise stay as found
    BUILD = auto()  # nothing, since no frame uses it yet
    ENTER = auto()  # every LISTEN and BUILD
    ROUTE = auto()  # the same, and the whole path after it
    DRAIN = auto()  # the last frame of its tree
    UNGROUP = auto()  # that, and the last rule that uses the group


class Phase(IntEnum):
    """The order within one switch's batch. A barrier stands between phases."""

    DELETE_FLOWS = auto()  # first, which frees room
    DELETE_GROUPS = auto()
    WRITE_ALL_GROUPS = auto()
    WRITE_SELECT_GROUPS = auto()  # they chain to ALL groups
    WRITE_FLOWS = auto()
    OPEN_HOST_PORTS = auto()  # once there is somewhere for their frames to go
    DELETE_ENTRIES = auto()  # after those that replace them


# For writing a rule, and for deleting a flow. A stray rule is never written.
_WRITE_STAGES = {
    Purpose.BASE: Stage.LISTEN,
    Purpose.WATCH: Stage.FREE,
    Purpose.HOST_PORT: Stage.ENTER,
    Purpose.LINK_PORT: Stage.BUILD,
    Purpose.SOURCE: Stage.FREE,
    Purpose.ROUTE: Stage.ROUTE,
    Purpose.TREE: Stage.BUILD,
    Purpose.ENTRY: Stage.ENTER,
    Purpose.SPRAY: Stage.ENTER,
}
_DELETE_STAGES = {
    Purpose.BASE: Stage.FREE,
    Purpose.WATCH: Stage.FREE,
    Purpose.HOST_PORT: Stage.FREE,
    Purpose.LINK_PORT: Stage.FREE,
    Purpose.SOURCE: Stage.FREE,
    Purpose.ROUTE: Stage.FREE,
    Purpose.TREE: Stage.DRAIN,
    Purpose.ENTRY: Stage.ENTER,
    Purpose.SPRAY: Stage.ENTER,
    Purpose.STRAY: Stage.FREE,
}
_GROUP_PHASES = {
    GroupKind.ALL: Phase.WRITE_ALL_GROUPS,
    GroupKind.SELECT: Phase.WRITE_SELECT_GROUPS,
}


def stage(verb: Verb, rule: Rule) -> Stage:
    if verb is not Verb.DELETE:
        return _WRITE_STAGES[rule.purpose]
    return Stage.UNGROUP if isinstance(rule, Group) else _DELETE_STAGES[rule.purpose]


def phase(change: Change) -> Phase:
    verb, rule = change
    if isinstance(rule, Group):
        return Phase.DELETE_GROUPS if verb is Verb.DELETE else _GROUP_PHASES[rule.kind]
    if verb is Verb.DELETE:
        return Phase.DELETE_ENTRIES if stage(verb, rule) is Stage.ENTER else Phase.DELETE_FLOWS
    return Phase.OPEN_HOST_PORTS if rule.purpose is Purpose.HOST_PORT else Phase.WRITE_FLOWS
