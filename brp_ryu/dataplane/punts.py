"""The kinds of frame that switches send to the controller, and how to silence each."""

from collections.abc import Iterable, Iterator
from enum import Enum

from brp_ryu.dataplane import tables
from brp_ryu.dataplane.rules import TO_CONTROLLER, Flow, Rule


class Punt(Enum):
    """Each kind, with the slots whose rules cause it."""

    PROBE = (tables.PROBES,)
    STRANGER = (tables.STRANGERS,)
    SOURCE = (tables.LEARN_REST, tables.WATCHES)
    MEMBERSHIP = (tables.QUERIES, tables.REPORTS)
    MISS = (tables.UNKNOWN_UNICAST,)
    QUESTION = (tables.QUESTIONS,)


def mute_rules(rules: Iterable[Rule], punt: Punt, port: int) -> Iterator[Flow]:
    """A twin, one priority higher, of each rule that punts for this port. It does all but that."""
    for rule in rules:
        if not isinstance(rule, Flow) or not any(slot.holds(rule) for slot in punt.value):
            continue
        if rule.field("in_port") in (None, port):
            yield rule._replace(
                priority=rule.priority + 1,
                match=tuple(sorted({**dict(rule.match), "in_port": port}.items())),
                actions=tuple(action for action in rule.actions if action != TO_CONTROLLER),
            )
