"""The switchboard: `handle` takes events, and `advance` returns what to do about them."""

import math

from brp_ryu.control import messages as m
from brp_ryu.control import refusals
from brp_ryu.control.answers import Answers
from brp_ryu.control.outbox import Outbox
from brp_ryu.control.planning.planner import Planner
from brp_ryu.control.reconciler import Reconciler
from brp_ryu.control.report.announcer import Announcer
from brp_ryu.control.report.view import View
from brp_ryu.control.sensing.sensors import Sensors
from brp_ryu.control.sensing.throttle import Throttle
from brp_ryu.control.sensing.traffic import Traffic
from brp_ryu.control.takeover import Takeover
from brp_ryu.dataplane.features.base import PROBE_RULE
from brp_ryu.dataplane.tables import CAST, INGRESS, LEARN
from brp_ryu.model.config import Config
from brp_ryu.model.links import End
from brp_ryu.wire.ethernet import source_address
from brp_ryu.wire.inband_frames import read_question

TICK_SECONDS = 0.05
SECONDS_PER_CHANGE = 0.005  # extra time that a switch gets to answer after a large batch


class Controller:
    """Passes each event to the one part that owns it, and moves the data on, one way:

        events → sensors → snapshot → planner → blueprint → reconciler → changes

    It does no I/O and reads no clock, so the same code runs under Ryu and in the simulator.
    """

    def __init__(self, config: Config, key: bytes) -> None:
        """`key` signs the probes: random, and never stored."""
        self.outbox = Outbox()
        self._sensors = Sensors(config, key, self.outbox)
        self._discovery = self._sensors.discovery
        self._traffic = Traffic(self.outbox)
        self._throttle = Throttle(self.outbox)
        self._reconciler = Reconciler(self.outbox)
        ledger = self._reconciler.ledger
        self._planner = Planner(self.outbox, ledger.holds_tag, self._traffic.of_root)
        self._takeover = Takeover(self._sensors, self._planner, ledger.installed)
        self._answers = Answers(self.outbox)
        self._announcer = Announcer(self.outbox)
        self._ticked_at = -math.inf

    def handle(self, event: m.Event, now: float) -> None:
        """Cheap, so that a burst of events leads to one replan."""
        self.outbox.now = now
        match event:
            case m.SwitchUp():
                self._switch_up(event, now)
            case m.Planned():
                self._planner.finish_job(event)
            case m.Reloaded():
                self._reload(event, now)
            case _ if event.switch not in self._discovery.switches:
                pass
            case m.PacketIn():
                self._packet_in(event, now)
            case m.Ponged():
                self._discovery.answered(event.switch)
            case m.Applied():
                self._applied(event, now)
            case m.SwitchDown():
                self._switch_down(event.switch, "disconnected", now)
            case m.PortChanged(removed=True):
                self._discovery.remove_port(event.switch, event.port, now)
            case m.PortChanged():
                self._discovery.set_port(event.switch, event.port, now)
            case m.PortCounts() | m.GroupCounts():
                self._traffic.record(event, now)

    def advance(self, now: float) -> list[m.Effect]:
        """Call it after events, and every TICK_SECONDS."""
        self.outbox.now = now
        ticking = now - self._ticked_at >= TICK_SECONDS * 0.9
        if ticking:
            self._ticked_at = now
            self._drop_silent_switches(now)
            self._sensors.tick(now)
            self._traffic.poll(self._discovery.responsive(now), now)
        self._takeover.advance(now)
        if self._takeover.holding:
            self._reconciler.only_listen(now)
        else:
            self._plan_and_install(now)
        if ticking and self.settled():
            self._announcer.settled(self._planner.plans(), self._reconciler.changes_sent, now)
            self._announcer.advise(lambda: self.view(now), now)
        return self.outbox.take()

    def settled(self) -> bool:
        """Is the best plan for what is known installed?"""
        plans, snapshot = self._planner.plans(), self._sensors.snapshot()
        return (
            not self._takeover.holding
            and plans.snapshot is snapshot
            and not snapshot.wiring.deciding
            and self._planner.finished
            and self._reconciler.has_installed(plans.blueprint)
        )

    def view(self, now: float) -> View:
        """Everything that reports need. It is cheap, and later events do not change it."""
        return View(
            now,
            self._sensors.snapshot(),
            self._planner.plans(),
            self._reconciler.installation(),
            self._traffic.readings(),
            self.settled(),
            self._discovery.rejected_probes,
            self._throttle.dropped,
            tuple(self.outbox.events),
            tuple(self.outbox.errors),
        )

    def _plan_and_install(self, now: float) -> None:
        planner, reconciler = self._planner, self._reconciler
        snapshot = self._sensors.snapshot()
        topology = snapshot.wiring.topology
        planner.follow(snapshot, now)
        self._install(now)
        if reconciler.is_idle(topology):
            if planner.is_calm(now):
                reconciler.tidy()
            planner.improve(now)
            self._install(now)
        planner.start_jobs()

    def _install(self, now: float) -> None:
        plans = self._planner.plans()
        self._reconciler.advance(plans.blueprint, plans.snapshot.wiring.topology, now)
        self._answers.follow(plans, self._reconciler.carries(plans.blueprint))

    def _switch_up(self, event: m.SwitchUp, now: float) -> None:
        switch = event.switch
        if switch in self._discovery.switches:
            self._switch_down(switch, "connected again", now)
        if not self._discovery.switches:
            self.outbox.hush()
        found = f" and {len(event.rules)} of our rules" if event.rules else ""
        self.outbox.news(f"switch {switch} connected with {len(event.ports)} ports{found}")
        self._reconciler.attach(switch, event.rules, now)
        self._discovery.add_switch(switch, event.name, event.ports, now)
        self._sensors.fallbacks.lacks(switch, event.lacks)
        self._takeover.switch_came(switch, event.rules, now)
        self._note_listening(switch)

    def _switch_down(self, switch: int, cause: str, now: float) -> None:
        self.outbox.log("warning", f"switch {switch} {cause}")
        self._discovery.remove_switch(switch, now)
        self._sensors.fallbacks.forget(switch)
        self._traffic.forget(switch)
        self._reconciler.detach(switch, now)
        self._takeover.switch_left()

    def _disconnect(self, switch: int, cause: str, now: float) -> None:
        """Its tables are then unknown; they are read again when it comes back."""
        self.outbox.send(m.Disconnect(switch))
        self._switch_down(switch, f"is disconnected: {cause}", now)

    def _drop_silent_switches(self, now: float) -> None:
        due = {
            switch: batch.sent_at + len(batch.changes) * SECONDS_PER_CHANGE
            for switch, batch in self._reconciler.in_flight.items()
        }
        for switch in self._discovery.lagging(due, self._sensors.config.switch_timeout, now):
            self._disconnect(switch, "it does not answer barriers", now)

    def _packet_in(self, event: m.PacketIn, now: float) -> None:
        end = End(event.switch, event.port)
        port = self._discovery.port(end)
        if port is None or event.table not in (INGRESS, LEARN, CAST):
            return
        if not self._throttle.admit(end, event.table, now):
            return
        sensors = self._sensors
        if event.table == INGRESS:
            self._discovery.hear(port, event.frame, now)
        elif not sensors.latest.wiring.is_host_port(end):
            return
        elif event.table == LEARN and (mac := source_address(event.frame)):
            sensors.hosts.learn(mac, end, sensors.config, now)
        elif event.table == CAST and (asked := read_question(event.frame)):
            question, vlan = asked
            if question.sending and sensors.config.stream(question.name):
                sensors.senders.claim(end.switch, now)
            self._answers.answer(end, question, vlan)

    def _applied(self, event: m.Applied, now: float) -> None:
        switch = event.switch
        refused = self._reconciler.applied(event, now)
        self._note_listening(switch)
        for change, cause in refused:
            if refusals.give_up(switch, change, cause, self._sensors, self.outbox, now):
                self._disconnect(switch, "it cannot hold the pipeline", now)
                return

    def _note_listening(self, switch: int) -> None:
        installed = self._reconciler.ledger.installed[switch]
        self._discovery.set_listening(switch, PROBE_RULE.key in installed)

    def _reload(self, event: m.Reloaded, now: float) -> None:
        config = event.config
        if config is None:
            self.outbox.log("error", f"reload refused, the old config stays: {event.error}")
            return
        if config.api != self._sensors.config.api:
            self.outbox.log("warning", "the api address changes only at a restart")
        self._sensors.configure(config, now)
        listed = len(config.links)
        self.outbox.log("info", f"config reloaded: {config.mode} mode, {listed} links listed")
