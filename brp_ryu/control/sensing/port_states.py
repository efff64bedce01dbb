"""The life of a port, as a state machine.

A loop needs both ends of a cable to be taken for host ports. So the way to HOST is slow, and the
way out of it is one probe.

A port whose carrier comes up is NEW, and carries only probes. If they meet silence it becomes a
HOST port. If one crosses its cable, in either direction, it is WARY: probably a link, so it takes a
far longer silence to believe otherwise. Probes both ways make it a LINK. It stays one when the
cable goes quiet, since that is a broken link and not a host. Only a drop of the carrier, or the
operator, can undo that, and an UNPLUGGED link comes back WARY. A port that the config names in a
link never gets past WARY by silence.

A port that shares a bridge with hosts, or with two other ports, is SHARED. `segments.py` chooses
which of those act as host ports.

An event that the table does not list for a state changes nothing.
"""

from enum import Enum, auto

from brp_ryu.model.links import PortRole


class PortState(Enum):
    DOWN = auto()
    UNPLUGGED = auto()  # down, and it was a link
    NEW = auto()
    WARY = auto()
    HOST = auto()
    LINK = auto()
    SHARED = auto()


class PortEvent(Enum):
    CARRIER_UP = auto()
    CARRIER_UP_AFTER_LINK = auto()
    CARRIER_DOWN = auto()
    LONG_SILENCE = auto()  # as long as the state asks for, and vouched for by the switch
    PROBE_CROSSED = auto()
    PROBES_CROSSED_BOTH_WAYS = auto()
    SEGMENT_FOUND = auto()
    PINNED = auto()  # by the config, as a host port
    NAMED_AS_LINK = auto()  # by the config
    FOUND_AS_HOST = auto()  # in the tables that an earlier controller left
    FOUND_AS_LINK = auto()


_S, _E = PortState, PortEvent
TRANSITIONS = {
    _S.DOWN: {
        _E.CARRIER_UP: _S.NEW,
        _E.CARRIER_UP_AFTER_LINK: _S.WARY,
        _E.FOUND_AS_LINK: _S.UNPLUGGED,
    },
    _S.UNPLUGGED: {
        _E.CARRIER_UP: _S.NEW,
        _E.CARRIER_UP_AFTER_LINK: _S.WARY,
        _E.PINNED: _S.DOWN,
    },
    _S.NEW: {
        _E.CARRIER_DOWN: _S.DOWN,
        _E.LONG_SILENCE: _S.HOST,
        _E.PROBE_CROSSED: _S.WARY,
        _E.NAMED_AS_LINK: _S.WARY,
        _E.SEGMENT_FOUND: _S.SHARED,
        _E.FOUND_AS_HOST: _S.HOST,
        _E.FOUND_AS_LINK: _S.LINK,
    },
    _S.WARY: {
        _E.CARRIER_DOWN: _S.DOWN,
        _E.LONG_SILENCE: _S.HOST,
        _E.PROBES_CROSSED_BOTH_WAYS: _S.LINK,
        _E.PINNED: _S.NEW,
        _E.SEGMENT_FOUND: _S.SHARED,
        _E.FOUND_AS_HOST: _S.HOST,
        _E.FOUND_AS_LINK: _S.LINK,
    },
    _S.HOST: {
        _E.CARRIER_DOWN: _S.DOWN,
        _E.PROBE_CROSSED: _S.WARY,
        _E.NAMED_AS_LINK: _S.WARY,
        _E.SEGMENT_FOUND: _S.SHARED,
    },
    _S.LINK: {
        _E.CARRIER_DOWN: _S.UNPLUGGED,
        _E.PINNED: _S.NEW,
        _E.SEGMENT_FOUND: _S.SHARED,
    },
    _S.SHARED: {
        _E.CARRIER_DOWN: _S.DOWN,
        _E.PROBE_CROSSED: _S.WARY,  # and it is a plain cable after all
        _E.PINNED: _S.NEW,
    },
}
ROLES = {
    _S.DOWN: PortRole.DOWN,
    _S.UNPLUGGED: PortRole.DOWN,
    _S.NEW: PortRole.UNKNOWN,
    _S.WARY: PortRole.UNKNOWN,
    _S.HOST: PortRole.HOST,
    _S.LINK: PortRole.LINK,
    _S.SHARED: PortRole.BLOCKED,
}


def after(state: PortState, event: PortEvent) -> PortState:
    return TRANSITIONS[state].get(event, state)
