"""Switches that come, go, or lose only their control connection."""

import math
from dataclasses import dataclass

from brp_ryu.control import messages as m
from brp_ryu.control.auditor import Auditor
from brp_ryu.control.outbox import Outbox
from brp_ryu.control.planning.planners import Planners
from brp_ryu.control.reconciler import Reconciler
from brp_ryu.control.scheduler import Scheduler
from brp_ryu.control.sensing import in_band
from brp_ryu.control.sensing.sensors import Sensors
from brp_ryu.control.sensing.snapshot import Snapshot
from brp_ryu.control.sensing.traffic import Traffic
from brp_ryu.control.takeover import Takeover
from brp_ryu.dataplane.features.base import PROBE_RULES
from brp_ryu.dataplane.tables import CHOKES
from brp_ryu.model.limits import DRAIN_SECONDS, LARGE_NETWORK
from brp_ryu.model.links import End

# On a large network; on any other the roll is called at every tick.
ROLL_SECONDS_PER_SWITCH = 0.0005
IN_BAND_SECONDS = 600.0  # for which a lost switch is blamed on that, unless it comes back


@dataclass
class Inventory:
    """Tells every part that keeps something for each switch, so that they never disagree.

    A switch is connected, unmanaged or gone. An unmanaged one is kept only while it forwards and
    the trees that it holds remain valid.
    """

    sensors: Sensors
    traffic: Traffic
    planners: Planners
    scheduler: Scheduler
    reconciler: Reconciler
    auditor: Auditor
    takeover: Takeover
    outbox: Outbox

    def __post_init__(self) -> None:
        self.responsive: dict[int, None] = {}  # an ordered set of the switches that answer
        self._called_at = -math.inf
        self._joining_ports: frozenset[End] = frozenset()

    def is_connected(self, switch: int) -> bool:
        known = self.sensors.discovery.switches.get(switch)
        return known is not None and known.managed

    def call_roll(self, now: float) -> None:
        """Find the switches that answer, and disconnect those that have long failed to."""
        discovery, timeout = self.sensors.discovery, self.sensors.config.switch_timeout
        switches = len(discovery.switches)
        if switches > LARGE_NETWORK and now - self._called_at < switches * ROLL_SECONDS_PER_SWITCH:
            return
        self._called_at = now
        for switch in discovery.prober.lagging(self.reconciler.deadlines(), timeout, now):
            self.disconnect(switch, "it does not answer barriers", now)
        self.responsive = dict.fromkeys(discovery.prober.responsive(now))

    def arrive(self, event: m.SwitchUp, now: float) -> None:
        switch, discovery = event.switch, self.sensors.discovery
        self.outbox.note_name(switch, event.name)
        if self.is_connected(switch):
            self.depart(switch, "connected again", now)
        self.sensors.notices.clear("in-band", switch)
        if switch in discovery.switches:
            if event.rules and discovery.regain_control(switch, event.ports, now):
                self.outbox.log("info", f"switch {switch} is connected again")
                self.sensors.unmanaged.discard(switch)
                discovery.switches[switch].control_macs = event.control_macs
                self.reconciler.detach(switch, now)
                self.reconciler.attach(switch, event.rules, now)
                self.note_listening(switch)
                return
            self._remove(switch, now)
        found = f" and {len(event.rules)} of our rules" if event.rules else ""
        self.outbox.news(f"switch {switch} connected with {len(event.ports)} ports{found}")
        self.reconciler.attach(switch, event.rules, now)
        discovery.add_switch(switch, event.name, event.ports, now)
        discovery.switches[switch].control_macs = event.control_macs
        self.sensors.fallbacks.claims(switch, event.capabilities)
        self.takeover.switch_came(switch, event.rules, now)
        self.note_listening(switch)

    def depart(self, switch: int, cause: str, now: float) -> None:
        self.outbox.log("warning", f"switch {switch} {cause}")
        self.responsive.pop(switch, None)
        if ports := in_band.in_band_ports(self.sensors.latest):
            # A new loop's storm can end the connection before any probe has shown that loop.
            text = in_band.explanation(ports, f"and switch {switch} was lost")
            self.sensors.notices.fault("in-band", switch, text, now + IN_BAND_SECONDS)
        blueprint = self.planners.plans.blueprint
        is_changing = self.takeover.holding or not self.scheduler.is_current
        is_planned = switch in blueprint.switches and not is_changing
        if is_planned and self.reconciler.can_spare(switch, blueprint):
            self.sensors.unmanaged.add(switch, now)
            self.reconciler.lose_control(switch)
            self.auditor.forget(switch)
            self.judge_unmanaged(now)
        else:
            self._remove(switch, now)

    def disconnect(self, switch: int, cause: str, now: float) -> None:
        """Its tables are then unknown; they are read again when it comes back."""
        self.outbox.send(m.Disconnect(switch))
        self.depart(switch, f"is disconnected: {cause}", now)

    def note_listening(self, switch: int) -> None:
        """Call it whenever the switch's confirmed rules change."""
        installed = self.reconciler.ledger.installed[switch]
        listening = all(rule.key in installed for rule in PROBE_RULES)
        self.sensors.discovery.prober.set_listening(switch, listening)

    def snapshot(self, now: float) -> Snapshot:
        """The sensors' snapshot, less any unmanaged switch whose trees would have to change."""
        snapshot, planned = self.sensors.snapshot(now), self.planners.plans.snapshot
        before, self._joining_ports = self._joining_ports, snapshot.wiring.joining_ports
        if self._joining_ports - before:
            # A switch that is cut off and does not answer may still send on its old trees.
            for switch in {end.switch for end in self._joining_ports}:
                if self.reconciler.is_waiting_for(switch):
                    self._choke_lost_links(switch, snapshot.config.switch_timeout + DRAIN_SECONDS)
        if snapshot.wiring.unmanaged and _has_worsened(planned, snapshot):
            self.give_up_unmanaged("the trees must change", now)
            return self.sensors.snapshot(now)
        return snapshot

    def judge_unmanaged(self, now: float) -> None:
        unmanaged = self.sensors.unmanaged
        for switch in unmanaged.confirm():
            self.outbox.log("warning", f"switch {switch} still forwards, so it keeps its hosts")
        for switch in unmanaged.dead(now):
            self._remove(switch, now)

    def give_up_unmanaged(self, cause: str, now: float) -> None:
        for switch in self.sensors.unmanaged.all():
            if not self.sensors.unmanaged.is_doubted(switch):
                self.outbox.log("warning", f"switch {switch} is routed around, as {cause}")
            self._remove(switch, now)

    def _choke_lost_links(self, switch: int, seconds: float) -> None:
        """Another port serves its segment by now. If one of its links came back before its trees
        had drained, frames would go round through that segment.
        """
        segments = self.sensors.latest.wiring.segments
        if any(end.switch == switch for segment in segments for end in segment.serving):
            for near, far in (arc for k in self.sensors.discovery.links.lost for arc in k.arcs):
                if (
                    far.switch == switch
                    and near.switch != switch
                    and self.is_connected(near.switch)
                ):
                    choke = CHOKES.flow(in_port=near.port)
                    self.outbox.send(m.Mute(near.switch, choke, math.ceil(seconds)))

    def _remove(self, switch: int, now: float) -> None:
        self._choke_lost_links(switch, DRAIN_SECONDS)
        self.sensors.unmanaged.discard(switch)
        self.sensors.discovery.remove_switch(switch, now)
        self.sensors.fallbacks.forget(switch)
        self.traffic.forget(switch)
        self.auditor.forget(switch)
        self.reconciler.detach(switch, now)
        self.takeover.switch_left(now)


def _has_worsened(before: Snapshot, after: Snapshot) -> bool:
    """Has a link gone, or a switch shown a new fault?"""
    if after.wiring is before.wiring:
        return False
    lost = before.wiring.topology.capacities.keys() - after.wiring.topology.capacities.keys()
    faults = {key for key, fallback in after.fallbacks.items() if fallback.is_fault}
    return bool(lost or faults - before.fallbacks.keys())
