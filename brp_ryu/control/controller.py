"""The controller as a state machine: `handle` takes events, `advance` returns what to do."""

import math

from brp_ryu.control import frames
from brp_ryu.control import messages as m
from brp_ryu.control.fallbacks import Scope
from brp_ryu.control.hosts import PAUSE_SECONDS
from brp_ryu.control.network import Network
from brp_ryu.control.outbox import Outbox
from brp_ryu.control.progress import Progress
from brp_ryu.control.throttle import Throttle
from brp_ryu.dataplane.layout import CAST, INGRESS, LEARN, Purpose, purpose
from brp_ryu.dataplane.pipeline import PROBE_RULE
from brp_ryu.dataplane.rules import Change, End, Flow, Group, Rule, arguments
from brp_ryu.model.config import Config

TICK_SECONDS = 0.05
# How long a restarted controller waits for the links that the tables show. Open vSwitch may take
# 8 s to reconnect.
RESTART_GRACE = 10.0
SECONDS_PER_CHANGE = 0.005  # extra time that a switch gets to answer after a large batch
LONGEST_SILENCE = 10.0  # when no other switch answers either


class Controller:
    def __init__(self, config: Config, key: bytes) -> None:
        """`key` signs the probes: random, and never stored."""
        self.outbox = Outbox()
        self.network = Network(config, key, self.outbox)
        self.throttle = Throttle(self.outbox)
        self.missing: set[int] = set()  # switches that were connected and are not
        self.progress = Progress(self.network, self.outbox)
        self.network.discovery.pin(config.host_ports, 0.0)
        self._inherited_links: set[End] = set()
        self._grace_ends = 0.0
        self._ticked_at = -math.inf
        self._counted_at: dict[int, float] = {}

    def handle(self, event: m.Event, now: float) -> None:
        """Cheap, so that a burst of events leads to one replan."""
        self.outbox.now = now
        network, discovery = self.network, self.network.discovery
        match event:
            case m.SwitchUp():
                self._switch_up(event, now)
            case m.Planned():
                network.planner.finish_job(event)
            case m.Reloaded():
                self._reload(event, now)
            case _ if event.switch not in discovery.switches:
                pass
            case m.PacketIn():
                self._packet_in(event, now)
            case m.Ponged():
                discovery.answered(event.switch)
            case m.Applied():
                self._applied(event, now)
            case m.SwitchDown():
                self._switch_down(event.switch, "disconnected", now)
            case m.PortChanged(removed=True):
                discovery.remove_port(event.switch, event.port, now)
            case m.PortChanged():
                discovery.set_port(event.switch, event.port, now)
            case m.PortCounts():
                network.traffic.ports.record(event.switch, event.sent_bytes, now)
            case m.GroupCounts():
                network.traffic.groups.record(event.switch, event.group_bytes, now)
                buckets = dict(enumerate(event.flood_bucket_bytes))
                network.traffic.flood_buckets.record(event.switch, buckets, now)

    def advance(self, now: float) -> list[m.Action]:
        """Call it after events, and every TICK_SECONDS."""
        self.outbox.now = now
        network = self.network
        ticking = now - self._ticked_at >= TICK_SECONDS * 0.9
        if ticking:
            self._ticked_at = now
            self._drop_silent_switches(now)
            network.discovery.advance(now)
            network.streams.advance(now)
            network.fallbacks.advance(now)
            self._ask_counts(now)
        if self._rediscovering(now):
            network.hold(now)
        else:
            network.advance(now)
        if ticking:
            self.progress.check(now)
        return self.outbox.take()

    def _switch_up(self, event: m.SwitchUp, now: float) -> None:
        network, switch = self.network, event.switch
        if switch in network.discovery.switches:
            self._switch_down(switch, "connected again", now)
        if not network.discovery.switches:
            self._grace_ends = now + RESTART_GRACE
            network.discovery.news_level = "debug"
        self.missing.discard(switch)
        self.outbox.log(
            network.discovery.news_level,
            f"switch {switch} connected with {len(event.ports)} ports"
            + (f" and {len(event.rules)} of our rules" if event.rules else ""),
        )
        network.release_old_trees()
        network.ledger.attach(switch, event.rules, now)
        network.discovery.add_switch(switch, event.name, event.ports, now)
        network.fallbacks.lacks(switch, event.lacks)
        for rule in event.rules:
            if isinstance(rule, Flow) and (port := rule.field("in_port")) is not None:
                self._inherit(rule, End(switch, port), now)
        self._note_listening(switch)

    def _inherit(self, rule: Flow, end: End, now: float) -> None:
        network, role = self.network, purpose(rule)
        if role in (Purpose.HOST_PORT, Purpose.LINK_PORT):
            network.discovery.inherit(end, is_host=role is Purpose.HOST_PORT)
            if role is Purpose.LINK_PORT and now < self._grace_ends:
                self._inherited_links.add(end)
        elif role is Purpose.SOURCE:
            mac = rule.field("eth_src")
            if mac is not None and mac not in network.hosts.table:
                network.hosts.learn(mac, end, network.config, now)

    def _rediscovering(self, now: float) -> bool:
        """Do the tables show links that probes have yet to confirm?"""
        if not self._inherited_links:
            return False
        discovery = self.network.discovery
        confirmed = {end for link in discovery.links for end in link}
        ports = (discovery.port(end) for end in self._inherited_links - confirmed)
        if now < self._grace_ends and any(port and port.role == "link" for port in ports):
            return True
        self._inherited_links.clear()
        self._grace_ends = 0.0
        return False

    def _switch_down(self, switch: int, cause: str, now: float) -> None:
        network = self.network
        self.outbox.log("warning", f"switch {switch} {cause}")
        self.missing.add(switch)
        network.discovery.remove_switch(switch, now)
        network.ledger.detach(switch, now)
        network.updater.stop_waiting(switch)
        network.fallbacks.forget(switch)
        network.traffic.forget(switch)

    def _disconnect(self, switch: int, cause: str, now: float) -> None:
        """Its tables are then unknown; they are read again when it comes back."""
        self.outbox.send(m.Disconnect(switch))
        self._switch_down(switch, f"is disconnected: {cause}", now)

    def _drop_silent_switches(self, now: float) -> None:
        """A switch is judged against the others: if all are late, the controller is at fault."""
        switches, updater = self.network.discovery.switches, self.network.updater
        timeout = self.network.config.switch_timeout
        newest = max((switch.answered_round_at for switch in switches.values()), default=now)
        for switch_id, switch in list(switches.items()):
            asked = math.inf if switch.in_round is None else switch.round_at
            if sent := updater.waiting.get(switch_id):
                asked = min(asked, sent.at) + len(sent.changes) * SECONDS_PER_CHANGE
            if newest - asked > timeout or now - asked > timeout + LONGEST_SILENCE:
                self._disconnect(switch_id, "it does not answer barriers", now)

    def _packet_in(self, event: m.PacketIn, now: float) -> None:
        network, end = self.network, End(event.switch, event.port)
        port = network.discovery.port(end)
        if port is None or event.table not in (INGRESS, LEARN, CAST):
            return
        if not self.throttle.admit(end, event.table, now):
            return
        if event.table == INGRESS:
            network.discovery.hear(port, event.frame, now)
        elif port.is_host and event.table == CAST:
            network.streams.answer(event, network.config, now)
        elif end.port in network.host_ports.get(end.switch, ()) and (
            mac := frames.source_address(event.frame)
        ):
            network.hosts.learn(mac, end, network.config, now)

    def _applied(self, event: m.Applied, now: float) -> None:
        refused = self.network.updater.applied(event, now)
        self._note_listening(event.switch)
        for change, cause in refused:
            self.network.release_old_trees()
            if event.switch in self.network.discovery.switches:
                self._refused(event.switch, change, cause, now)

    def _note_listening(self, switch: int) -> None:
        installed = self.network.ledger.installed[switch]
        self.network.discovery.switches[switch].listening = PROBE_RULE.key in installed

    def _refused(self, switch: int, change: Change, cause: str, now: float) -> None:
        network, rule = self.network, change.rule
        role = purpose(rule)
        text = f"refused to {change.verb} {_describe(rule)} ({cause})"
        if change.verb == "delete":
            self.outbox.log("error", f"switch {switch} {text}")
        elif role is Purpose.BASE:
            self.outbox.log("error", f"switch {switch} {text}, which the controller needs")
            self._disconnect(switch, "it cannot hold the pipeline", now)
        elif isinstance(rule, Flow) and role in (Purpose.SOURCE, Purpose.ROUTE):
            network.hosts.forget(rule.field("eth_src") or rule.field("eth_dst") or 0)
            if network.hosts.pause(now):
                self.outbox.log(
                    "error", f"switch {switch} {text}; no host is learned for {PAUSE_SECONDS:.0f} s"
                )
        elif isinstance(rule, Group) or arguments(rule.actions, "group"):
            scope = Scope.ROOT if role is Purpose.ENTRY else Scope.NETWORK
            network.fallbacks.refused(switch, scope, text, now)
        else:
            # Not even the shared tree fits. Without the other trees it may.
            network.fallbacks.refused(switch, Scope.NETWORK, text, now)
            network.fallbacks.refused(switch, Scope.SWITCH, text, now)

    def _reload(self, event: m.Reloaded, now: float) -> None:
        network = self.network
        if event.config is None:
            self.outbox.log("error", f"reload refused, the old config stays: {event.error}")
            return
        if event.config.api != network.config.api:
            self.outbox.log("warning", "the api address changes only at a restart")
        network.config = event.config
        network.discovery.pin(event.config.host_ports, now)
        network.fallbacks.retry_all()
        # A reload also accepts the network as it now is.
        network.discovery.lost.clear()
        self.missing.clear()
        network.discovery.changed = True
        self.outbox.log(
            "info",
            f"config reloaded: {event.config.mode} mode, {len(event.config.links)} links listed",
        )

    def _ask_counts(self, now: float) -> None:
        switches = self.network.discovery.switches
        interval = max(1.0, len(switches) / 30)
        due = [
            switch_id
            for switch_id, switch in switches.items()
            if now - self._counted_at.get(switch_id, -math.inf) >= interval
            and switch.answered_round_at > now - 1
        ]
        for switch_id in sorted(due, key=lambda s: self._counted_at.get(s, 0.0))[:3]:
            self._counted_at[switch_id] = now
            self.outbox.send(m.AskCounts(switch_id))


def _describe(rule: Rule) -> str:
    if isinstance(rule, Group):
        return f"{rule.kind.upper()} group {rule.id:#x}"
    return f"a flow in table {rule.table} at priority {rule.priority}"
