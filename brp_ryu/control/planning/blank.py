"""The parts of a blueprint that follow from the wiring alone."""

from brp_ryu.control.sensing.fallbacks import Scope
from brp_ryu.control.sensing.snapshot import Snapshot
from brp_ryu.dataplane.blueprint import Blueprint, SwitchPorts
from brp_ryu.dataplane.exits import Exits
from brp_ryu.model.links import ports_by_switch


def blank_blueprint(snapshot: Snapshot) -> Blueprint:
    """One without any tree, route or detour."""
    wiring, unsprayed = snapshot.wiring, snapshot.limited(Scope.SPRAY)
    bridged = ports_by_switch(wiring.bridged_ends)
    switches = {
        switch: SwitchPorts(
            wiring.host_ports.get(switch, ()),
            wiring.link_ports.get(switch, ()),
            bridged.get(switch, ()),
            switch not in unsprayed,
        )
        for switch in wiring.switches
    }
    plain = frozenset(snapshot.limited(Scope.DETOURS))
    failover = snapshot.config.detours and len(plain) < len(switches)
    return Blueprint(
        switches,
        snapshot.config,
        Exits(failover, plain if failover else frozenset()),
        snooping=snapshot.snooping,
        watching=not snapshot.limited(Scope.SNOOPING),
    )
