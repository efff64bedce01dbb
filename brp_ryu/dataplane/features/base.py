"""The fixed pipeline, which is the same on every switch."""

from collections.abc import Iterator
from ipaddress import IPv4Address

from brp_ryu.dataplane import tables
from brp_ryu.dataplane.blueprint import Blueprint
from brp_ryu.dataplane.features.feature import Piece, RulesBySwitch
from brp_ryu.dataplane.rules import PUSH_TAG, TO_CONTROLLER, Flow
from brp_ryu.dataplane.tables import CAST, INGRESS, LEARN, UNICAST, UNICAST_TAG
from brp_ryu.wire import inband
from brp_ryu.wire.ethernet import IPV4, LLDP

# 802.1D: a bridge never forwards 01:80:c2:00:00:0x (STP, LACP, pause frames).
_LINK_LOCAL = (0x0180C2000000, 0xFFFFFFFFFFF0)
_QUESTIONS = int(IPv4Address(inband.GROUP))

PROBE_RULE = tables.PROBES.flow((TO_CONTROLLER,), eth_type=LLDP)
_RULES = (
    tables.UNICAST_REST.flow(),
    tables.CAST_REST.flow((PUSH_TAG, ("vlan_vid", UNICAST_TAG)), UNICAST),
    tables.BRIDGE_PROTOCOLS.flow(eth_dst=_LINK_LOCAL),
    tables.QUESTIONS.flow((TO_CONTROLLER,), eth_type=IPV4, ipv4_dst=_QUESTIONS),
    tables.LEARN_REST.flow((TO_CONTROLLER,), CAST),
    tables.INGRESS_REST.flow(),
    PROBE_RULE,
)


def depends_on(blueprint: Blueprint) -> tuple[object, ...]:
    return (blueprint.switches,)


def pieces(blueprint: Blueprint) -> Iterator[Piece]:
    for switch in blueprint.switches:
        yield Piece(switch, _pipeline, (switch,))


def _pipeline(switch: int) -> RulesBySwitch:
    return {switch: _RULES}


def mute_rule(table: int, port: int) -> Flow:
    """Stops one port's packet-ins from one table. The port's ordinary traffic still flows."""
    if table == LEARN:
        return tables.MUTED_LEARNING.flow(goto=CAST, in_port=port)
    if table == INGRESS:
        return tables.MUTED_PROBES.flow(in_port=port, eth_type=LLDP)
    return tables.MUTED_QUESTIONS.flow(in_port=port, eth_type=IPV4, ipv4_dst=_QUESTIONS)
