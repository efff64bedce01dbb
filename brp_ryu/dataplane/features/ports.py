"""Lets in hosts' frames at host ports, and unicast at link ports. Other ports carry only probes."""

from collections.abc import Iterator

from brp_ryu.dataplane import tables
from brp_ryu.dataplane.blueprint import Blueprint, SwitchPorts
from brp_ryu.dataplane.features.feature import Piece, RulesBySwitch
from brp_ryu.dataplane.rules import TO_CONTROLLER
from brp_ryu.dataplane.tables import LEARN, UNICAST

_UNTAGGED = (0, 0x1FFF)


def depends_on(blueprint: Blueprint) -> tuple[object, ...]:
    return blueprint.switches, blueprint.config


def pieces(blueprint: Blueprint) -> Iterator[Piece]:
    for switch, ports in blueprint.switches.items():
        yield Piece(switch, _port_rules, (switch, ports, blueprint.config.unicast_tag))


def _port_rules(switch: int, ports: SwitchPorts, unicast_tag: int) -> RulesBySwitch:
    rules = [
        tables.LINK_PORTS.flow(goto=UNICAST, in_port=port, vlan_vid=unicast_tag)
        for port in ports.links
    ]
    rules += [tables.HOST_PORTS.flow(goto=LEARN, in_port=port) for port in ports.hosts]
    for port in ports.bridged:
        rules.append(tables.STRANGERS.flow((TO_CONTROLLER,), in_port=port, vlan_vid=_UNTAGGED))
    return {switch: rules}
