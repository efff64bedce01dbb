"""Is the broadcast converged, converging or degraded, and why?"""

from collections.abc import Iterator
from typing import Any

from brp_ryu.control.controller import Controller
from brp_ryu.control.discovery import name


def health(controller: Controller) -> dict[str, Any]:
    """Degraded outranks converging: it is the one that needs a person."""
    network = controller.network
    connected = bool(network.discovery.switches)
    settled = connected and controller.progress.settled()
    reasons = list(_faults(controller, settled))
    state = "degraded" if reasons else "converged" if settled else "converging"
    if not connected:
        reasons.append("no switch is connected")
    return {"state": state, "settled": settled, "reasons": reasons}


def _faults(controller: Controller, settled: bool) -> Iterator[str]:
    network, discovery = controller.network, controller.network.discovery
    expected = controller.missing | (network.config.switches if settled else set())
    for switch in sorted(expected - discovery.switches.keys()):
        yield f"switch {switch} is not connected"
    for link, cause in discovery.lost.items():
        yield f"link {name(link)} is down: {cause}"
    for link in sorted(discovery.links.keys() - discovery.usable):
        yield f"link {name(link)} is flapping"
    for fallback in network.fallbacks.active.values():
        yield fallback.text
    if settled:
        explained = {end for link in (*discovery.links, *discovery.lost) for end in link}
        for port in discovery.ports():
            if port.info.up and not port.is_host and port.end not in explained:
                yield f"port {port.end} is unused: it led to a switch, but probes do not cross it"
        if len(network.topology.parts) > 1:
            yield f"the network is split into {len(network.topology.parts)} parts"
