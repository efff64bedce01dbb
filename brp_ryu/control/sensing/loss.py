"""Measures what each link loses, and tells a faulty link from a full one.

A link is *lossy*, and so is avoided, only on evidence that congestion cannot produce:

- The far end counts damaged frames.
- Frames that were sent are not received, and nothing narrower than the ports lies between them.
- Probes are lost too often. A queue can be full only while its link is sending, so a link that is
  busy a tenth of the time can lose a tenth of the probes to congestion, and no more. A link that
  delivers as much as it ever has may be full, whatever the config says of its capacity. So may one
  whose data fares far worse than its probes.

Any other loss is reported, and changes no route.
"""

import math
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from brp_ryu.control.messages import AskCounts, GroupCounts, PortCounts
from brp_ryu.control.outbox import Outbox
from brp_ryu.control.sensing.discovery import Discovery
from brp_ryu.control.sensing.link_counters import LEAST_LOSS, QUIET_RATE, LinkCounters
from brp_ryu.control.sensing.ports import ProbeCount
from brp_ryu.control.sensing.snapshot import LinkView
from brp_ryu.dataplane.tables import FAILOVER_GROUPS
from brp_ryu.model.links import Arc, End, Link

EPOCH_SECONDS = 0.5
KEPT_EPOCHS = 120
RECENT_EPOCHS = 20
WATCH_SECONDS = 15.0  # after the last sign of loss
MOST_WATCHED = 8  # links that are read twice a second, and probed 20 times
FEWEST_GAPS = 5  # for a figure, so that no single outage or stall gives one
CONVICTING_GAPS = 8
STEADY_GAPS = 30
JAM_WINDOW = 2.5
# A fault costs probes and data alike. Data that loses this much more has come in bursts.
BURST_EXCESS = 0.3
STATED = ("config", "default_capacity")  # the sources of a capacity that somebody vouches for
ODDS = math.log(1e6)  # against chance
# A lossy link is clean after this many probes in a row, or as many as should have lost eight.
CLEAN_PROBES, MOST_CLEAN_PROBES = 100, 1000
MOST_DOUBLINGS = 7
RELAPSE_SECONDS = 1800.0


class ArcLoss(NamedTuple):
    """Of one direction of a link."""

    share: float = 0.0
    overloaded: bool = False
    jammed: bool = False  # it carries traffic, but so much that no probe gets through


@dataclass
class Epoch:
    start: float
    end: float
    probes: ProbeCount
    busy: float | None = None  # the share of probes that congestion could have cost, once known


@dataclass
class Watch:
    """A link under suspicion, or a lossy one."""

    until: float
    epoch_at: float
    probed: bool = False  # probes were lost, so more of them would tell more
    epochs: dict[Arc, deque[Epoch]] = field(default_factory=dict)
    clean_probes: int = 0  # in a row, each way
    needed_probes: int = 0  # for a lossy link to be used again
    jammed: dict[Arc, float] = field(default_factory=dict)  # when last seen to be
    may_be_full: bool = False  # wherever it loses probes, so more of them would prove nothing

    def judge_fullness(self) -> None:
        losing = [own for own in self.epochs.values() if any(e.probes.gaps for e in own)]
        latest = [next((e.busy for e in reversed(own) if e.busy is not None), 0) for own in losing]
        self.may_be_full = min(latest, default=0) == 1.0


class LossSensor:
    """A clean link costs only a look at its counters. A sign of loss starts a `Watch`."""

    def __init__(self, discovery: Discovery, outbox: Outbox) -> None:
        self.arcs: dict[Arc, ArcLoss] = {}  # those with anything to report
        self._discovery = discovery
        discovery.is_jammed = self._is_jammed
        self._outbox = outbox
        self._counters = LinkCounters()
        self._links: Mapping[Link, LinkView] = {}
        self._watches: dict[Link, Watch] = {}
        self._asked_at: dict[int, float] = {}
        self._relapses: dict[Link, tuple[int, float]] = {}  # how many, and when the last was

    def fit(self, links: Mapping[Link, LinkView]) -> None:
        """Forget what was measured of links that have gone, or have another capacity."""
        for link, before in self._links.items():
            if link not in links or links[link].capacity != before.capacity:
                self._start_afresh(link, self._counters.forget)
        self._links = links

    def pardon_all(self) -> None:
        for link in list(self._discovery.links.lossy):
            self._pardon(link)
        self._relapses.clear()

    def record_ports(self, event: PortCounts, now: float) -> None:
        for number, tally in event.tallies.items():
            arc = self._arc_from(End(event.switch, number))
            if arc and self._counters.record(arc.tail, tally, now):
                if self._counters.is_quiet(arc) and arc not in self.arcs:
                    continue
                if self._counters.is_losing(arc, 0.05):
                    self._watch(arc.link, now)
                self._measure(arc, now)

    def record_groups(self, event: GroupCounts, now: float) -> None:
        for number, port in self._discovery.switches[event.switch].ports.items():
            if number < len(FAILOVER_GROUPS.ids) and self._arc_from(port.end):
                offered = event.group_bytes.get(FAILOVER_GROUPS.id(number))
                if offered is not None:
                    self._counters.record_offered(port.end, offered, now)

    def _is_jammed(self, arc: Arc, since: float, now: float) -> bool:
        """May congestion be the reason why no probe has crossed since then?"""
        seen = self._links.get(arc.link)
        if seen is None or seen.capacity is None or seen.bridged:
            return False
        watch, lately = self._watch(arc.link, now), max(since, now - JAM_WINDOW)
        if not self._counters.delivers(arc, lately):
            return False
        if self._counters.overflows(arc, seen.capacity.rate, lately):
            watch.jammed[arc] = now
            return True
        return now - since < JAM_WINDOW  # the counter that would show it may still be stale

    def advance(self, now: float) -> None:
        discovery = self._discovery
        for end in discovery.take_gaps():
            if arc := self._arc_from(end):
                self._watch(arc.link, now).probed = True
        asked, room = set[int](), MOST_WATCHED
        for link, watch in sorted(self._watches.items(), key=lambda item: item[1].may_be_full):
            is_lossy = link in discovery.links.lossy
            if link not in discovery.links.proved:
                if not (is_lossy and link in discovery.links.lost):
                    self._pardon(link)
                continue
            # A link that is known to be lossy is looked at closely only when it seems better.
            is_close = room > 0 and (watch.clean_probes >= 3 or not is_lossy)
            room -= is_close
            if is_close and (is_lossy or (watch.probed and not watch.may_be_full)):
                discovery.probe_soon(link)
            if now >= watch.epoch_at + EPOCH_SECONDS:
                self._end_epoch(link, watch, now)
            if is_close:
                asked.update(end.switch for end in link if self._is_due(end, now))
        for switch in sorted(asked):
            self._asked_at[switch] = now
            self._outbox.send(AskCounts(switch))

    def _is_due(self, end: End, now: float) -> bool:
        last = max(self._counters.read_at(end), self._asked_at.get(end.switch, -math.inf))
        return self._discovery.switches[end.switch].managed and now - last >= EPOCH_SECONDS

    def _arc_from(self, tail: End) -> Arc | None:
        link = self._discovery.links.at(tail)
        if link is None or link not in self._links:
            return None
        return Arc(tail, link.b if tail == link.a else link.a)

    def _watch(self, link: Link, now: float) -> Watch:
        if link not in self._watches:
            self._watches[link] = Watch(now, epoch_at=now - EPOCH_SECONDS)
            for port in filter(None, map(self._discovery.port, link)):
                port.probes.forget_arrivals()
        watch = self._watches[link]
        watch.until = now + WATCH_SECONDS
        return watch

    def _end_epoch(self, link: Link, watch: Watch, now: float) -> None:
        arrivals, is_dirty = [], False
        if (
            max(self._discovery.switches[end.switch].faltered_at for end in link)
            > watch.epoch_at - EPOCH_SECONDS
        ):
            watch.epochs.clear()  # the earlier probes, too, may have been lost inside a switch
        for arc in link.arcs:
            port = self._discovery.port(arc.tail)
            probes = port.probes.take() if port else ProbeCount()
            epochs = watch.epochs.setdefault(arc, deque(maxlen=KEPT_EPOCHS))
            # A probe is found to be lost when the next arrives, which may be a while later.
            epochs.append(Epoch(min(watch.epoch_at, probes.first_lost_at), now, probes))
            for epoch in epochs:
                if epoch.busy is None:
                    epoch.busy = self._busy_share(arc, epoch)
            arrivals.append(probes.arrived)
            is_dirty |= probes.gaps > 0
        watch.epoch_at = now
        watch.judge_fullness()
        watch.clean_probes = 0 if is_dirty else watch.clean_probes + max(arrivals)
        is_lossy = link in self._discovery.links.lossy
        if is_lossy and watch.clean_probes >= watch.needed_probes:
            self._outbox.log("info", f"link {link} is clean again")
            self._pardon(link)
        elif not is_lossy and now >= watch.until:
            del self._watches[link]
        for arc in link.arcs:
            self._measure(arc, now)

    def _busy_share(self, arc: Arc, epoch: Epoch) -> float | None:
        carried = self._counters.carried(arc)
        rate, best = carried.highest_rate(epoch.start, epoch.end), carried.best_rate
        seen = self._links.get(arc.link)
        if rate is None or seen is None or seen.capacity is None or not seen.capacity.rate:
            return None
        if seen.bridged:
            return 1.0  # the bridge's queues hold traffic that we do not see
        if rate < QUIET_RATE:
            return min(rate / seen.capacity.rate, 1.0)
        if rate >= 0.95 * best or self._counters.dropped_share(arc.tail):
            return 1.0
        is_believed = seen.capacity.source in STATED and not self._counters.has_overflowed(arc)
        return min(rate / (seen.capacity.rate if is_believed else best), 1.0)

    def _measure(self, arc: Arc, now: float) -> None:
        counters, link = self._counters, arc.link
        seen, watch = self._links.get(link), self._watches.get(link)
        if seen is None or seen.capacity is None:
            return
        epochs = list(watch.epochs.get(arc, ())) if watch else []
        damaged, vanished = counters.damaged_share(arc), counters.vanished_share(arc)
        dropped = counters.dropped_share(arc.tail)
        queued = max(dropped, counters.unsent_share(arc.tail))
        if queued:
            counters.note_overflow(arc.tail)
        counted = 1 - (1 - queued) * (1 - max(damaged, vanished))
        share = max(counted, _lost_share(epochs))
        use = counters.rate(arc.tail) / seen.capacity.rate if seen.capacity.rate else 0.0
        jammed = bool(watch and now - watch.jammed.get(arc, -math.inf) < 2 * EPOCH_SECONDS)
        overloaded = jammed or dropped > 0 or use >= (0.8 if share else 0.99)
        if share or overloaded:
            self.arcs[arc] = ArcLoss(share, overloaded, jammed)
        else:
            self.arcs.pop(arc, None)
        if counted:
            self._watch(link, now)
        on_the_wire = max(damaged, vanished if self._is_bare_cable(arc, seen) else 0.0)
        if on_the_wire >= LEAST_LOSS:
            self._convict(arc, on_the_wire, now)
        elif link not in self._discovery.links.lossy and (unexplained := _beyond_chance(epochs)):
            if counted - unexplained < BURST_EXCESS:
                self._convict(arc, unexplained, now)
            else:
                for epoch in epochs:
                    epoch.busy = 1.0

    def _is_bare_cable(self, arc: Arc, seen: LinkView) -> bool:
        """Otherwise a bridge, a tunnel or a leased line may queue frames between the two ports."""
        port = self._discovery.port(arc.tail)
        speed = port.info.speed if port else 0.0
        if seen.bridged or seen.capacity is None or not 0 < speed <= seen.capacity.rate:
            return False
        return seen.capacity.source in STATED or not self._counters.has_overflowed(arc)

    def _convict(self, arc: Arc, share: float, now: float) -> None:
        link, watch = arc.link, self._watch(arc.link, now)
        watch.clean_probes = 0
        if link in self._discovery.links.lossy:
            return
        count, last = self._relapses.get(link, (0, -math.inf))
        count = min(count + 1, MOST_DOUBLINGS) if now - last < RELAPSE_SECONDS else 0
        self._relapses[link] = count, now
        watch.needed_probes = min(max(CLEAN_PROBES, round(8 / share)), MOST_CLEAN_PROBES) << count
        self._discovery.links.set_lossy(link, True)
        text = (
            f"link {link} is lossy: it loses about {percent(share)} of the frames from {arc.tail}"
        )
        self._outbox.log("warning", text)

    def _pardon(self, link: Link) -> None:
        self._discovery.links.set_lossy(link, False)
        self._watches.pop(link, None)
        self._start_afresh(link, self._counters.forget_readings)

    def _start_afresh(self, link: Link, forget: Callable[[End], None]) -> None:
        for arc in link.arcs:
            self.arcs.pop(arc, None)
            forget(arc.tail)


def percent(share: float) -> str:
    return f"{share:.0%}" if share >= 0.02 else f"{share:.1%}"


def _lost_share(epochs: list[Epoch]) -> float:
    """Of as many of the latest probes as a steady figure needs, while the loss goes on."""
    sent = lost = gaps = 0
    for age, epoch in enumerate(reversed(epochs)):
        if gaps >= STEADY_GAPS or (age >= RECENT_EPOCHS and not gaps):
            break
        sent += epoch.probes.arrived + epoch.probes.lost
        lost, gaps = lost + epoch.probes.lost, gaps + epoch.probes.gaps
    return lost / sent if gaps >= FEWEST_GAPS else 0.0


def _beyond_chance(epochs: list[Epoch]) -> float:
    """The share of the latest probes that was lost, if congestion cannot explain it; or else 0.

    The test is Chernoff's bound, for each span of epochs that ends now.
    """
    sent = lost = gaps = 0
    explained = 0.0
    for epoch in reversed(epochs):
        if epoch.busy is None or epoch.busy == 1.0:
            continue
        count = epoch.probes.arrived + epoch.probes.lost
        sent, lost, gaps = sent + count, lost + epoch.probes.lost, gaps + epoch.probes.gaps
        explained += count * max(epoch.busy, LEAST_LOSS)
        if gaps >= CONVICTING_GAPS and lost > explained:
            arrived = sent - lost
            surprise = lost * math.log(lost / explained)
            if surprise + arrived * math.log(arrived / (sent - explained)) > ODDS:
                return lost / sent
    return 0.0
