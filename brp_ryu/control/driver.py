"""Runs the network for as long as this controller leads."""

from brp_ryu.control import messages as m
from brp_ryu.control.answers import Answers
from brp_ryu.control.auditor import Auditor
from brp_ryu.control.inventory import Inventory
from brp_ryu.control.outbox import Outbox
from brp_ryu.control.packet_ins import PacketIns
from brp_ryu.control.planning.planners import Planners
from brp_ryu.control.querier import Querier
from brp_ryu.control.reconciler import Reconciler
from brp_ryu.control.refusals import Refusals, Remedy
from brp_ryu.control.report import View
from brp_ryu.control.report.announcer import Announcer
from brp_ryu.control.scheduler import Scheduler
from brp_ryu.control.sensing.notices import Notice, Notices
from brp_ryu.control.sensing.rivals import Rivals
from brp_ryu.control.sensing.sensors import Sensors
from brp_ryu.control.sensing.snapshot import Snapshot
from brp_ryu.control.sensing.throttle import Throttle
from brp_ryu.control.sensing.traffic import Traffic
from brp_ryu.control.takeover import Takeover
from brp_ryu.dataplane import tables
from brp_ryu.dataplane.features.multicast import REPORT_RULE
from brp_ryu.dataplane.features.spray import sender_flow
from brp_ryu.model.config import Config
from brp_ryu.model.limits import LARGE_NETWORK
from brp_ryu.model.links import End
from brp_ryu.wire.bridges import announcement
from brp_ryu.wire.probes import Beacon

SLICES_PER_TURN = 100  # whatever goes wrong, the switches must be heard again


class Driver:
    """Passes each event to the one part that owns it, and moves the data on, one way:

        events → sensors → snapshot → planners → blueprint → reconciler → changes

    It starts knowing nothing, and learns from the switches' tables what came before it.
    """

    def __init__(
        self,
        config: Config,
        key: bytes,
        beacon: Beacon,
        notices: Notices,
        rivals: Rivals,
        outbox: Outbox,
    ) -> None:
        self.busy = False
        self._outbox = outbox
        self._sensors = Sensors(config, key, beacon, notices, outbox)
        self._discovery = self._sensors.discovery
        self._traffic = Traffic(outbox)
        self._reconciler = Reconciler(outbox)
        ledger = self._reconciler.ledger
        self._auditor = Auditor(self._reconciler, outbox)
        self._refusals = Refusals(self._sensors, outbox)
        self._planners = Planners(outbox, ledger, self._traffic.of_root)
        self._takeover = Takeover(self._sensors, ledger.installed, outbox)
        self._scheduler = Scheduler(self._sensors, self._planners, self._reconciler, self._takeover)
        self._answers = Answers(outbox)
        self._throttle = Throttle(ledger.installed, outbox)
        self._querier = Querier(self._sensors, self._hears_reports, self._throttle, outbox)
        self._packet_ins = PacketIns(
            key, self._sensors, rivals, self._throttle, self._answers, self._querier, outbox
        )
        self._announcer = Announcer(outbox)
        self._inventory = Inventory(
            self._sensors,
            self._traffic,
            self._planners,
            self._scheduler,
            self._reconciler,
            self._auditor,
            self._takeover,
            outbox,
        )
        self._serving: set[End] = set()
        self._has_settled = False  # a start is not kept waiting for the hosts' answers

    def handle(self, event: m.SwitchUp | m.SwitchEvent | m.Planned, now: float) -> None:
        match event:
            case m.SwitchUp():
                if not self._discovery.switches:
                    self._announcer.start_over(now)
                    self._has_settled = False
                self._inventory.arrive(event, now)
            case m.Planned():
                for queue in self._planners.queues:
                    queue.finish(event, now)
            case _ if self._inventory.is_connected(event.switch):
                self._discovery.switches[event.switch].heard_at = now
                self._from_switch(event, now)

    def _from_switch(self, event: m.SwitchEvent, now: float) -> None:
        match event:
            case m.PacketIn():
                self._packet_ins.handle(event, now)
            case m.Ponged():
                self._discovery.prober.answered(self._discovery.switches[event.switch])
            case m.TableRefused():
                self._discovery.switches[event.switch].self_test.is_refused = True
            case m.Applied():
                self._applied(event, now)
            case m.SwitchDown():
                self._inventory.depart(event.switch, "disconnected", now)
            case m.PortChanged(removed=True):
                self._discovery.remove_port(event.switch, event.port, now)
            case m.PortChanged():
                self._discovery.set_port(event.switch, event.port, now)
            case m.Census():
                self._auditor.counted_flows(event.switch, event.flows)
            case m.TablesRead():
                self._auditor.read(event.switch, event.rules, now)
                self._inventory.note_listening(event.switch)
            case m.PortCounts():
                self._traffic.record_ports(event, now)
                self._sensors.loss.record_ports(event, now)
            case m.FlowCounts():
                self._flows_counted(event, now)
            case m.GroupCounts():
                self._sensors.loss.record_groups(event, now)
                self._auditor.listed_groups(event.switch, event.listed or event.group_bytes)
                self._traffic.record_groups(
                    event, self._planners.plans.from_root(event.switch), now
                )

    def configure(self, config: Config, now: float) -> None:
        self._inventory.give_up_unmanaged("the config was reloaded", now)
        self._takeover.give_up("the config was reloaded")
        self._sensors.configure(config, now)
        self._auditor.suspect(self._discovery.switches)

    def tick(self, now: float) -> None:
        prober = self._discovery.prober
        self._inventory.call_roll(now)
        self._inventory.judge_unmanaged(now)
        self._sensors.tick(now)
        plans = self._planners.plans
        is_carried = self._reconciler.carries(plans.blueprint)
        self._sensors.loops.choke_unconfirmed(plans.snapshot.loops if is_carried else (), now)
        responsive = self._inventory.responsive
        self._traffic.poll(responsive, self._sensors.latest, now)
        self._sensors.channels.poll(responsive, now)
        if self._takeover.keeping or not self._takeover.holding:
            self._querier.advance(now)
        settled = self.settled(now)
        self._auditor.advance(responsive, prober.just_probed, settled, now)
        if settled:
            self._has_settled |= not self._querier.awaits_members(now)
            self._announcer.settled(plans, self._reconciler.changes_sent, now)
            self._announcer.advise(lambda: self.view(now), now)
        if self._is_large:
            self.busy = True
        else:
            self.advance(now)

    def advance(self, now: float) -> None:
        """Do some slices of work. It is `busy` until it finds none left."""
        self._auditor.start_reads()
        slices = 1 if self._is_large else SLICES_PER_TURN
        self.busy = all(self._turn(now) for _ in range(slices))

    def _turn(self, now: float) -> bool:
        worked = self._scheduler.turn(self._inventory.snapshot, now)
        plans = self._planners.plans
        carried = self._reconciler.carries(plans.blueprint)
        self._answers.follow(plans, carried)
        if carried and (self._serving or plans.snapshot.wiring.segments):
            self._announce_hosts(plans.snapshot)
        return worked

    def send_beacons(self, now: float) -> None:
        """All that is done while another controller leads."""
        for switch in list(self._discovery.switches)[:3]:
            self._discovery.prober.send_beacon(switch, now)

    def settled(self, now: float) -> bool:
        """Is the best plan for what is known installed?"""
        if self._takeover.keeping:
            return self._takeover.review.is_calm and not self._reconciler.in_flight
        if self._takeover.holding or not self._sensors.up_to_date:
            return False
        plans, snapshot = self._planners.plans, self._sensors.snapshot(now)
        return (
            plans.snapshot is snapshot
            and not (
                snapshot.wiring.deciding
                or snapshot.membership.relearning
                or self._sensors.unmanaged.in_doubt
                or (self._has_settled and self._querier.awaits_members(now))
            )
            and self._scheduler.is_done
            and self._auditor.satisfied
            and self._reconciler.has_installed(plans.blueprint)
        )

    def view(self, now: float) -> View:
        failures = [f for queue in self._planners.queues for f in queue.failures.values()]
        failed_jobs = [Notice("planning", failure.text, True) for failure in failures[:3]]
        return View(
            now,
            self._sensors.snapshot(now),
            self._planners.plans,
            self._reconciler.installation(),
            self._traffic.readings(),
            self._sensors.channels.rates(),
            (*self._sensors.notices.current(), *failed_jobs),
            self.settled(now),
            self._packet_ins.rejected_probes,
            self._throttle.dropped,
            tuple(self._outbox.events),
            tuple(self._outbox.errors),
            absent_behind=tuple(
                self._takeover.review.absent_behind if self._takeover.keeping else ()
            ),
            loss=dict(self._sensors.loss.arcs),
        )

    def _announce_hosts(self, snapshot: Snapshot) -> None:
        """A segment's bridge would go on sending to the port that served it before."""
        wiring = snapshot.wiring
        serving = {end for segment in wiring.segments for end in segment.serving}
        for end in serving - self._serving:
            part = wiring.topology.part_of[end.switch]
            for mac, host in snapshot.hosts.items():
                if any(at != end and at.switch in part.switches for at in host.places):
                    self._outbox.send(m.SendFrame(*end, announcement(mac)))
        self._serving = serving

    @property
    def _is_large(self) -> bool:
        return len(self._discovery.switches) > LARGE_NETWORK or self._sensors.latest.is_large

    def _hears_reports(self, end: End) -> bool:
        needed = (REPORT_RULE, tables.HOST_PORTS.flow(in_port=end.port))
        return all(self._reconciler.ledger.holds_rule(end.switch, rule.key) for rule in needed)

    def _flows_counted(self, event: m.FlowCounts, now: float) -> None:
        # One event answers one request, and so holds one kind of flow.
        place = next(iter(event.flow_bytes), (None, None))[:2]
        if place in (tables.CHANNELS.place, tables.DECLARED_CHANNELS.place):
            self._sensors.channels.counted(event.switch, event.flow_bytes, now)
        elif place == tables.LINK_PORTS.place:
            self._sensors.unicast_load.counted(event.switch, event.flow_bytes, now)
        else:
            self._stream_counted(event, now)

    def _stream_counted(self, event: m.FlowCounts, now: float) -> None:
        self._traffic.record_flows(event, now)
        senders, config = self._sensors.senders, self._sensors.config
        for key in senders.unasking():
            stream = config.stream(key.stream)
            if stream and key.at.switch == event.switch:
                count = event.flow_bytes.get(sender_flow(stream, key.at.port).key)
                if count is not None:
                    senders.counted(key, count, now)

    def _applied(self, event: m.Applied, now: float) -> None:
        switch = event.switch
        refused = self._reconciler.applied(event, now)
        self._inventory.note_listening(switch)
        remedy = self._refusals.judge(switch, refused, now)
        if remedy is Remedy.DISCONNECT:
            self._inventory.disconnect(switch, "it cannot hold the pipeline", now)
        elif remedy is Remedy.READ_TABLES:
            self._auditor.suspect([switch])
