"""The rules that do not depend on trees: the fixed pipeline, ports and learned hosts."""

from ipaddress import IPv4Address

from brp_ryu.dataplane.layout import CAST, INGRESS, LEARN, UNICAST, UNICAST_TAG, Priority
from brp_ryu.dataplane.rules import CONTROLLER, POP_TAG, PUSH_TAG, End, Flow, match
from brp_ryu.wire import inband

LLDP = 0x88CC
IPV4 = 0x0800
_TO_CONTROLLER = (("output", CONTROLLER),)
# 802.1D: a bridge never forwards 01:80:c2:00:00:0x (STP, LACP, pause frames).
_LINK_LOCAL = (0x0180C2000000, 0xFFFFFFFFFFF0)

PROBE_RULE = Flow(INGRESS, Priority.PUNT, match(eth_type=LLDP), _TO_CONTROLLER)
_QUESTION_RULE = Flow(
    CAST,
    Priority.PUNT,
    match(eth_type=IPV4, ipv4_dst=int(IPv4Address(inband.GROUP))),
    _TO_CONTROLLER,
)
BASE_RULES = (
    Flow(UNICAST, Priority.REST, ()),
    Flow(CAST, Priority.REST, (), (PUSH_TAG, ("vlan_vid", UNICAST_TAG)), UNICAST),
    Flow(CAST, Priority.HOST, match(eth_dst=_LINK_LOCAL)),
    _QUESTION_RULE,
    Flow(LEARN, Priority.REST, (), _TO_CONTROLLER, CAST),
    Flow(INGRESS, Priority.REST, ()),
    PROBE_RULE,
)


def host_port_rule(port: int) -> Flow:
    return Flow(INGRESS, Priority.HOST, match(in_port=port), goto=LEARN)


def link_port_rule(port: int) -> Flow:
    return Flow(INGRESS, Priority.LINK, match(in_port=port, vlan_vid=UNICAST_TAG), goto=UNICAST)


def source_rule(mac: int, port: int) -> Flow:
    return Flow(LEARN, Priority.HOST, match(in_port=port, eth_src=mac), goto=CAST)


def route_rules(mac: int, host: End, hops: dict[int, tuple[End, End]]) -> dict[int, Flow]:
    """Each switch's rule for one host, given every other switch's link toward it."""
    # A switch refuses to pop a tag that the match does not promise.
    address = match(eth_dst=mac, vlan_vid=UNICAST_TAG)
    rules = {
        switch: Flow(UNICAST, Priority.HOST, address, (("output", near.port),))
        for switch, (near, _) in hops.items()
    }
    rules[host.switch] = Flow(UNICAST, Priority.HOST, address, (POP_TAG, ("output", host.port)))
    return rules


def mute_rule(table: int, port: int) -> Flow:
    """Stops one port's packet-ins from one table. The port's ordinary traffic still flows."""
    if table == LEARN:
        return Flow(LEARN, Priority.MUTE_LEARNING, match(in_port=port), goto=CAST)
    punt = PROBE_RULE if table == INGRESS else _QUESTION_RULE
    return Flow(table, Priority.MUTE, match(in_port=port, **dict(punt.match)))
