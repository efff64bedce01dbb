"""What is given up when a switch refuses a rule."""

from collections import Counter
from collections.abc import Sequence
from enum import Enum, auto

from brp_ryu.control.outbox import Outbox
from brp_ryu.control.sensing.fallbacks import Scope
from brp_ryu.control.sensing.hosts import PAUSE_SECONDS
from brp_ryu.control.sensing.sensors import Sensors
from brp_ryu.dataplane.rules import Change, Flow, Group, Purpose, Rule, Verb, arguments

# These say that the switch does not hold the groups that we think it does.
_STALE_LEDGER = ("GROUP_EXISTS", "UNKNOWN_GROUP", "BAD_OUT_GROUP")
_CANNOT_SET = ("BAD_SET_TYPE", "BAD_SET_LEN", "BAD_SET_ARGUMENT", "OFPBAC_BAD_TYPE", "INCONSISTENT")
_MOST_REREADS = 3


class Remedy(Enum):
    NONE = auto()
    READ_TABLES = auto()
    DISCONNECT = auto()


class Loss(Enum):
    CONNECTION = auto()
    HOST = auto()  # it is reached by flooding instead
    SPRAYING = auto()
    ROOTS_TREES = auto()
    EVERYONES_TREES = auto()
    SWITCH = auto()


# For a rule that needs groups, and for one that does not.
_LOSSES = {
    Purpose.BASE: (Loss.CONNECTION, Loss.CONNECTION),
    Purpose.WATCH: (Loss.SWITCH, Loss.SWITCH),
    Purpose.SOURCE: (Loss.HOST, Loss.HOST),
    Purpose.ROUTE: (Loss.HOST, Loss.HOST),
    Purpose.HOST_PORT: (Loss.SWITCH, Loss.SWITCH),
    Purpose.LINK_PORT: (Loss.SWITCH, Loss.SWITCH),
    Purpose.TREE: (Loss.EVERYONES_TREES, Loss.SWITCH),
    Purpose.ENTRY: (Loss.ROOTS_TREES, Loss.SWITCH),
    Purpose.SPRAY: (Loss.ROOTS_TREES, Loss.SPRAYING),
}


class Refusals:
    """Gives up as little as will do, by telling the sensors what a switch cannot hold."""

    def __init__(self, sensors: Sensors, outbox: Outbox) -> None:
        self._sensors = sensors
        self._outbox = outbox
        self._rereads: Counter[int] = Counter()  # in a row

    def judge(self, switch: int, refused: Sequence[tuple[Change, str]], now: float) -> Remedy:
        """Judge what one batch's barrier brought back."""
        own_faults = [
            (change, cause) for change, cause in refused if not _says(cause, _STALE_LEDGER)
        ]
        if refused and not own_faults and self._rereads[switch] < _MOST_REREADS:
            self._rereads[switch] += 1
            return Remedy.READ_TABLES
        del self._rereads[switch]
        # A rule that uses a refused group is refused as well, through no fault of its own.
        for (verb, rule), cause in own_faults or refused:
            text = f"refused to {verb.value} {rule} ({cause})"
            if verb is Verb.DELETE:
                self._outbox.log("error", f"switch {switch} {text}")
            elif (loss := _loss(rule, cause)) is Loss.CONNECTION:
                self._outbox.log("error", f"switch {switch} {text}, which the controller needs")
                return Remedy.DISCONNECT
            else:
                self._give_up(loss, switch, rule, text, now)
        return Remedy.NONE

    def _give_up(self, loss: Loss, switch: int, rule: Rule, text: str, now: float) -> None:
        hosts, fallbacks = self._sensors.hosts, self._sensors.fallbacks
        match loss:
            case Loss.HOST if isinstance(rule, Flow):
                hosts.forget(rule.field("eth_src") or rule.field("eth_dst") or 0)
                if hosts.pause(now):
                    pause = f"no host is learned for {PAUSE_SECONDS:.0f} s"
                    self._outbox.log("error", f"switch {switch} {text}; {pause}")
            case Loss.SPRAYING:
                fallbacks.refused(switch, Scope.SPRAY, text, now)
            case Loss.ROOTS_TREES:
                fallbacks.refused(switch, Scope.ROOT, text, now)
            case Loss.EVERYONES_TREES:
                fallbacks.refused(switch, Scope.NETWORK, text, now)
            case Loss.SWITCH:
                # Not even the shared tree fits. Without the other trees it may.
                fallbacks.refused(switch, Scope.NETWORK, text, now)
                fallbacks.refused(switch, Scope.SWITCH, text, now)


def _loss(rule: Rule, cause: str) -> Loss:
    if rule.purpose is Purpose.SPRAY and _says(cause, _CANNOT_SET):
        return Loss.SPRAYING
    with_groups, without = _LOSSES[rule.purpose]
    return with_groups if isinstance(rule, Group) or arguments(rule.actions, "group") else without


def _says(cause: str, codes: Sequence[str]) -> bool:
    return any(code in cause for code in codes)
