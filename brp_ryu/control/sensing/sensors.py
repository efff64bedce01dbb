"""Gathers what the sensors know into one snapshot."""

from collections.abc import Container
from dataclasses import replace

from brp_ryu.control.outbox import Outbox
from brp_ryu.control.sensing.capacities import Capacities
from brp_ryu.control.sensing.discovery import Discovery
from brp_ryu.control.sensing.fallbacks import Fallbacks, Scope
from brp_ryu.control.sensing.hosts import Hosts
from brp_ryu.control.sensing.senders import Senders
from brp_ryu.control.sensing.snapshot import (
    LinkState,
    LinkView,
    PortView,
    Snapshot,
    SwitchView,
    Wiring,
)
from brp_ryu.control.sensing.topology import Topology
from brp_ryu.model.config import Config
from brp_ryu.model.links import PortRole, ports_by_switch


class Sensors:
    """Takes snapshots of the sensors.

    Each sensor changes only its own state, and counts those changes in its `revision`. A snapshot
    is made anew only in the parts whose revisions have risen.
    """

    def __init__(self, config: Config, key: bytes, outbox: Outbox) -> None:
        self.config = config
        self.discovery = Discovery(key, outbox)
        self.fallbacks = Fallbacks(outbox)
        self.hosts = Hosts()
        self.senders = Senders()
        self.latest = Snapshot()
        self._surveyed = self._hosts_seen = self._senders_seen = (-1, -1)
        self.discovery.configure(config, 0.0)

    def configure(self, config: Config, now: float) -> None:
        self.config = config
        self.discovery.configure(config, now)
        self.fallbacks.retry_all()

    def tick(self, now: float) -> None:
        self.discovery.advance(now)
        self.senders.advance(now)
        self.fallbacks.advance(now)

    def snapshot(self) -> Snapshot:
        snapshot = self.latest
        if (revisions := (self.discovery.revision, self.fallbacks.revision)) != self._surveyed:
            self._surveyed = revisions
            snapshot = replace(snapshot, config=self.config, fallbacks=dict(self.fallbacks.active))
            snapshot = replace(snapshot, wiring=self._survey(snapshot.limited(Scope.SWITCH)))
            self.hosts.keep_only(snapshot.wiring.is_host_port)
        if (revisions := (self.hosts.revision, 0)) != self._hosts_seen:
            self._hosts_seen = revisions
            snapshot = replace(snapshot, hosts=self.hosts.places())
        if (revisions := (self.senders.revision, id(self.config))) != self._senders_seen:
            self._senders_seen = revisions
            snapshot = replace(snapshot, stream_roots=self.senders.roots(self.config))
        if snapshot is not self.latest:
            self.latest = replace(snapshot, version=snapshot.version + 1)
        return self.latest

    def _survey(self, excluded: Container[int]) -> Wiring:
        discovery = self.discovery
        ports = {port.end: port for port in discovery.ports() if port.end.switch not in excluded}
        lookup = Capacities(self.config)
        links = {link: LinkView(LinkState.DOWN, None, why) for link, why in discovery.lost.items()}
        rates = {}
        for link in discovery.links:
            state = LinkState.UP if link in discovery.usable else LinkState.DAMPED
            capacity = None
            if link.a in ports and link.b in ports:
                capacity = lookup.of(link, (ports[end].info.speed for end in link))
            links[link] = LinkView(state, capacity)
            if capacity and state is LinkState.UP:
                rates[link] = capacity.rate
        switches = {
            switch_id: SwitchView(
                switch.name, {n: PortView(p.info, p.role) for n, p in switch.ports.items()}
            )
            for switch_id, switch in discovery.switches.items()
        }
        included = (switch for switch in switches if switch not in excluded)
        return Wiring(
            switches,
            frozenset(discovery.missing),
            links,
            Topology(included, rates, self.latest.wiring.topology),
            ports_by_switch(end for end, port in ports.items() if port.role is PortRole.HOST),
            ports_by_switch(end for end, port in ports.items() if discovery.leads_to_switch(port)),
            discovery.deciding(),
        )
