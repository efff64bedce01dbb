"""Gathers what the sensors know into one snapshot."""

import math
from dataclasses import replace

from brp_ryu.control.outbox import Outbox
from brp_ryu.control.sensing.channels import Channels
from brp_ryu.control.sensing.discovery import Discovery
from brp_ryu.control.sensing.fallbacks import Fallbacks, Scope, for_lack_of
from brp_ryu.control.sensing.hosts import Conversations, Hosts
from brp_ryu.control.sensing.loops import LoopGuard
from brp_ryu.control.sensing.loss import LossSensor
from brp_ryu.control.sensing.membership import Membership
from brp_ryu.control.sensing.notices import Notices
from brp_ryu.control.sensing.senders import Senders
from brp_ryu.control.sensing.snapshot import Snapshot
from brp_ryu.control.sensing.survey import Survey
from brp_ryu.control.sensing.unicast_load import UnicastLoad
from brp_ryu.control.sensing.unmanaged import Unmanaged
from brp_ryu.model.capabilities import DETOURS, Capability
from brp_ryu.model.config import Config
from brp_ryu.model.limits import LARGE_NETWORK
from brp_ryu.wire.probes import Beacon

# A survey takes time in proportion to the network. On a large one, good news waits for more.
SURVEY_GAP_PER_SWITCH = 0.001


class Sensors:
    """Takes snapshots of the sensors.

    Each sensor changes only its own state, and counts those changes in its `revision`. A snapshot
    is made anew only in the parts whose revisions have risen.
    """

    def __init__(
        self, config: Config, key: bytes, beacon: Beacon, notices: Notices, outbox: Outbox
    ) -> None:
        self.config = config
        self.notices = notices
        self.hosts = Hosts(notices)
        self.discovery = Discovery(key, beacon, outbox, self.hosts.has_settled_hosts)
        self.loss = LossSensor(self.discovery, outbox)
        self.fallbacks = Fallbacks(outbox)
        self.loops = LoopGuard(key, self.discovery.switches, outbox)
        self.senders = Senders(outbox)
        self.membership = Membership(outbox)
        self.channels = Channels(notices, outbox)
        self.unicast_load = UnicastLoad()
        self.conversations = Conversations()
        self.unmanaged = Unmanaged(self.discovery)
        self.latest = Snapshot(config=config)
        self.only_setbacks = False  # call for a new survey; the scheduler says when
        self._survey = Survey(self.discovery)
        self._seen: dict[str, object] = {}
        self._surveyed_at = -math.inf
        self.discovery.configure(config, 0.0)

    @property
    def up_to_date(self) -> bool:
        return self._seen.get("discovery") == self.discovery.revision

    def configure(self, config: Config, now: float) -> None:
        self.config = config
        self.discovery.configure(config, now)
        self.loss.pardon_all()
        self.fallbacks.retry_all()
        self.loops.retry_all()

    def tick(self, now: float) -> None:
        self.loss.advance(now)
        self.discovery.advance(now)
        self.hosts.advance(now)
        self.loops.advance(self.latest, now)
        self.senders.advance(self.latest.wiring, now)
        self.membership.advance(self.latest.wiring, now)
        self.channels.advance(self.latest.wiring, now)
        self.unicast_load.advance(self.latest)
        self.fallbacks.advance(now)

    def snapshot(self, now: float) -> Snapshot:
        snapshot = self.latest
        if self._wiring_is_stale(now):
            snapshot = self._with_wiring(snapshot, now)
        if self._has_risen("hosts", self.hosts.revision):
            snapshot = replace(snapshot, hosts=self.hosts.views())
        if self._has_risen("senders", (self.senders.revision, self.config.streams)):
            roots = self.senders.roots(self.config)
            snapshot = replace(snapshot, stream_roots=roots, senders=self.senders.counts())
        if self._has_risen("membership", (self.membership.revision, snapshot.wiring)):
            snapshot = replace(snapshot, membership=self.membership.view(snapshot.wiring))
        if self._has_risen("channels", self.channels.revision):
            snapshot = replace(snapshot, channels=self.channels.views())
        if self._has_risen("unicast", self.unicast_load.revision):
            snapshot = replace(snapshot, busy_unicast=self.unicast_load.view())
        if self._has_risen("conversations", self.conversations.revision):
            snapshot = replace(snapshot, talkers=self.conversations.talkers())
        if snapshot is not self.latest:
            self.latest = replace(snapshot, version=snapshot.version + 1)
        return self.latest

    def _has_risen(self, sensor: str, revision: object) -> bool:
        before, self._seen[sensor] = self._seen.get(sensor), revision
        return revision != before

    def _wiring_is_stale(self, now: float) -> bool:
        setbacks = (self.discovery.setbacks, self.fallbacks.revision, self.loops.revision)
        if self._has_risen("setbacks", setbacks) or now >= self._survey.stale_at:
            return True
        switches = len(self.discovery.switches)
        gap = switches * SURVEY_GAP_PER_SWITCH if switches > LARGE_NETWORK else 0.0
        return not (self.up_to_date or self.only_setbacks) and now - self._surveyed_at >= gap

    def _with_wiring(self, snapshot: Snapshot, now: float) -> Snapshot:
        self._seen["discovery"], self._surveyed_at = self.discovery.revision, now
        fallbacks, blocks = dict(self.fallbacks.active), self.loops.blocks()
        for switch in self.discovery.weakly_tested:
            fallbacks[switch, Capability.TABLE] = for_lack_of(switch, Capability.TABLE)
        snapshot = replace(snapshot, config=self.config, fallbacks=fallbacks, loops=blocks)
        excluded, plain = snapshot.limited(Scope.SWITCH), snapshot.lacking(DETOURS)
        wiring = self._survey.take(self.config, excluded, plain, blocks, now)
        self.loss.fit(wiring.links)
        self.hosts.fit(wiring, now)
        self.senders.fit(self.config, wiring)
        self.membership.fit(self.config, wiring)
        if snapshot.snooping and not self.latest.snooping:
            self.membership.relearn()  # joins went unheard meanwhile
        snapshot = replace(snapshot, wiring=wiring)
        self.channels.fit(snapshot)
        return snapshot
