"""What is given up when a switch refuses a rule."""

from enum import Enum, auto

from brp_ryu.control.outbox import Outbox
from brp_ryu.control.sensing.fallbacks import Scope
from brp_ryu.control.sensing.hosts import PAUSE_SECONDS
from brp_ryu.control.sensing.sensors import Sensors
from brp_ryu.dataplane.rules import Change, Flow, Group, Purpose, Rule, Verb, arguments


class Loss(Enum):
    CONNECTION = auto()
    HOST = auto()  # it is reached by flooding instead
    ROOTS_TREES = auto()
    EVERYONES_TREES = auto()
    SWITCH = auto()


# For a rule that needs groups, and for one that does not.
_LOSSES = {
    Purpose.BASE: (Loss.CONNECTION, Loss.CONNECTION),
    Purpose.SOURCE: (Loss.HOST, Loss.HOST),
    Purpose.ROUTE: (Loss.HOST, Loss.HOST),
    Purpose.HOST_PORT: (Loss.SWITCH, Loss.SWITCH),
    Purpose.LINK_PORT: (Loss.SWITCH, Loss.SWITCH),
    Purpose.TREE: (Loss.EVERYONES_TREES, Loss.SWITCH),
    Purpose.ENTRY: (Loss.ROOTS_TREES, Loss.SWITCH),
}


def give_up(
    switch: int, change: Change, cause: str, sensors: Sensors, outbox: Outbox, now: float
) -> bool:
    """Give up as little as will do. True if the switch cannot be used at all."""
    verb, rule = change
    text = f"refused to {verb.value} {rule} ({cause})"
    if verb is Verb.DELETE:
        outbox.log("error", f"switch {switch} {text}")
        return False
    with_groups, without = _LOSSES[rule.purpose]
    match with_groups if _needs_groups(rule) else without:
        case Loss.CONNECTION:
            outbox.log("error", f"switch {switch} {text}, which the controller needs")
            return True
        case Loss.HOST if isinstance(rule, Flow):
            sensors.hosts.forget(rule.field("eth_src") or rule.field("eth_dst") or 0)
            if sensors.hosts.pause(now):
                pause = f"no host is learned for {PAUSE_SECONDS:.0f} s"
                outbox.log("error", f"switch {switch} {text}; {pause}")
        case Loss.ROOTS_TREES:
            sensors.fallbacks.refused(switch, Scope.ROOT, text, now)
        case Loss.EVERYONES_TREES:
            sensors.fallbacks.refused(switch, Scope.NETWORK, text, now)
        case Loss.SWITCH:
            # Not even the shared tree fits. Without the other trees it may.
            sensors.fallbacks.refused(switch, Scope.NETWORK, text, now)
            sensors.fallbacks.refused(switch, Scope.SWITCH, text, now)
    return False


def _needs_groups(rule: Rule) -> bool:
    return isinstance(rule, Group) or bool(arguments(rule.actions, "group"))
