"""The last few minutes of rates and loss, so that an operator who comes late still sees them.

A *subject* is what the page can show, and has the same id there:

    network                            what all host ports are sent, and the worst link's loss
    switch/ID                          what it sends, and the worst loss on its links
    link/ID                            what each end sends
    channel/GROUP/SWITCH:PORT/SOURCE   a declared channel has no port or source until it sends
    stream/SWITCH:PORT/NAME            one sender of a stream
"""

import contextlib
import math
import time
from array import array
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

from brp_ryu.control.report import View, multicast
from brp_ryu.control.report.streams import Json, stream_json
from brp_ryu.control.sensing.link_counters import LEAST_LOSS
from brp_ryu.control.sensing.snapshot import LinkState
from brp_ryu.model.limits import MAX_CHANNELS

KEPT_SECONDS = 300
SHORTEST_INTERVAL = 2.0
# Of the controller's time. It spaces the samples of a large network, which bounds the memory too.
LARGEST_SHARE = 0.005
_CHANNEL_FIELDS = ("group", "source", "switch", "port", "rate", "declared")


class Loss(NamedTuple):
    share: float
    links: tuple[str, ...]  # where it happens


class Sample(NamedTuple):
    at: float
    places: Mapping[str, slice]  # of each subject in `rates`; samples that are alike share it
    rates: "array[float]"  # NaN where not measured
    losses: Mapping[str, Loss]  # only of those subjects that have any


class History:
    """One thread records, and any may read."""

    def __init__(self) -> None:
        self._samples: tuple[Sample, ...] = ()
        self._last_view: View | None = None
        self._heavy: dict[str, tuple[float, Json]] = {}  # channels, as and when last seen placed
        self.interval = SHORTEST_INTERVAL

    def record_forever(self, look: Callable[[], View], offload: Callable[..., object]) -> None:
        """`offload` calls a function away from the event loop."""
        while True:
            time.sleep(self.interval)
            with contextlib.suppress(TimeoutError):  # the controller is busy, so the plot has a gap
                offload(self.record, look())

    def record(self, view: View) -> None:
        """Take a sample, and set `interval` by what that has cost."""
        started = time.thread_time()
        flows = dict(_flows(view))
        rates, places = array("f"), {}
        for subject, own in _rates(view, flows):
            places[subject] = slice(len(rates), len(rates) + len(own))
            rates.extend(math.nan if rate is None else rate for rate in own)
        kept = [sample for sample in self._samples if view.now - sample.at <= KEPT_SECONDS]
        if kept and kept[-1].places == places:
            places = kept[-1].places  # type: ignore[assignment]
        self._samples = (*kept, Sample(view.now, places, rates, self._losses(view, flows)))
        self._last_view = view
        self._note_channels(flows, view.now)
        self.interval = max(SHORTEST_INTERVAL, (time.thread_time() - started) / LARGEST_SHARE)

    def of(self, subject: str, now: float) -> Json:
        """One subject's samples, oldest first. One that is not known has none."""
        samples = [
            {
                "age": round(now - at, 2),
                "rates": [None if math.isnan(r) else round(r, 4) for r in rates[places[subject]]],
                "loss": losses[subject].share if subject in losses else 0.0,
            }
            for at, places, rates, losses in self._samples
            if subject in places
        ]
        return {"seconds": KEPT_SECONDS, "interval": self.interval, "samples": samples}

    def troubles(self, now: float) -> Json:
        """What the status no longer shows.

        `losses` has each subject that lost anything: how much at worst, where, and when last.
        `stopped` has the channels that had trees and are gone.
        """
        found: Json = {}
        for sample in self._samples:
            for subject, (share, links) in sample.losses.items():
                entry = found.setdefault(subject, {"loss": 0.0, "links": []})
                entry["loss"] = max(entry["loss"], share)
                entry["links"] += (link for link in links if link not in entry["links"])
                entry["age"] = round(now - sample.at, 2)
        present = self._samples[-1].places if self._samples else {}
        stopped = [
            {**channel, "age": round(now - at, 2)}
            for subject, (at, channel) in self._heavy.items()
            if subject not in present
        ]
        return {"losses": found, "stopped": stopped}

    def _note_channels(self, flows: Mapping[str, Json], now: float) -> None:
        heavy = {
            subject: (now, {field: entry[field] for field in _CHANNEL_FIELDS})
            for subject, entry in flows.items()
            if entry["state"] == "placed" and entry["source"]
        }
        recent = {key: seen for key, seen in self._heavy.items() if now - seen[0] <= KEPT_SECONDS}
        # Hosts make channels, so only the latest are kept.
        self._heavy = dict(list({**recent, **heavy}.items())[-MAX_CHANNELS:])

    def _losses(self, view: View, flows: Mapping[str, Json]) -> dict[str, Loss]:
        if not view.loss:
            return {}
        found = list(_link_losses(view))
        entries = list(flows.items())
        # A link may be found lossy and be routed around between two samples. Those who rode it at
        # the first have lost frames too.
        if self._last_view and self._last_view.plans is not view.plans:
            entries += _flows(self._last_view._replace(loss=view.loss))
        found += ((key, Loss(e["loss"], tuple(e["lossy_links"]))) for key, e in entries)
        ranked = sorted(found, key=lambda item: item[1].share)
        return {subject: loss for subject, loss in ranked if loss.share >= LEAST_LOSS}


def _flows(view: View) -> Iterator[tuple[str, Json]]:
    """The channels and the streams' senders, as the status has them."""
    for channel in multicast.channels_json(view):
        place = f"{channel['switch']}:{channel['port'] or ''}"
        yield f"channel/{channel['group']}/{place}/{channel['source'] or ''}", channel
    for configured in view.snapshot.config.streams:
        for sender in stream_json(view, configured)["senders"]:
            yield f"stream/{sender['switch']}:{sender['port']}/{configured.stream.name}", sender


def _rates(view: View, flows: Mapping[str, Json]) -> Iterator[tuple[str, list[float | None]]]:
    wiring, sent = view.snapshot.wiring, {}
    for switch, seen in wiring.switches.items():
        own = {(switch, port): view.traffic.ports.rate(switch, port) for port in seen.ports}
        sent.update(own)
        yield f"switch/{switch}", [sum(filter(None, own.values()))]
    yield "network", [sum(sent.get(end) or 0.0 for end in wiring.host_ends())]
    for link in wiring.links:
        yield f"link/{link.id}", [sent.get(end) for end in link]
    for subject, entry in flows.items():
        yield subject, [entry["measured_rate"]]


def _link_losses(view: View) -> Iterator[tuple[str, Loss]]:
    for arc, seen in view.loss.items():
        link = view.snapshot.wiring.links.get(arc.link)
        if link and link.state is not LinkState.DOWN:
            loss = Loss(seen.share, (arc.link.id,))
            yield f"link/{arc.link.id}", loss
            # One that is routed around loses only probes.
            if link.state is LinkState.UP:
                for subject in ("network", *(f"switch/{end.switch}" for end in arc)):
                    yield subject, loss
