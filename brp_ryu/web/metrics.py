"""The status in Prometheus's text format. Units are the base ones: bytes and bits per second."""

from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Any, NamedTuple

from prometheus_client import generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from brp_ryu.control.planning.channel_plans import ChannelState
from brp_ryu.model.names import SwitchNames

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
LIMIT_KINDS = ("link", "listener", "sender", "max_rate")
MOST_CHANNELS = 1000
Row = tuple[Any, ...]  # the label values, then the value
_written: dict[str, tuple[list[Row], bytes]] = {}  # the last rows and text of each family


def render(status: dict[str, Any]) -> tuple[str, bytes]:
    families = chain(
        _overall(status),
        _network(status),
        _roots(status["roots"]),
        _streams(status["streams"], status["groups"]),
        _channels(status["channels"]),
        _senders(status["streams"]),
    )
    return CONTENT_TYPE, b"".join(families)


def _overall(status: dict[str, Any]) -> Iterator[bytes]:
    states = ("converged", "converging", "degraded")
    rows = [(state, state == status["health"]["state"]) for state in states]
    yield _family("health", "1 for the current state", "state", rows)
    codes = Counter(warning["code"] for warning in status["warnings"])
    yield _family("warnings", "Current warnings", "code", codes.items())
    role = status["health"].get("role")
    roles = [(each, each == role) for each in ("leader", "standby") if role]
    yield _family("role", "1 for this controller's role in the election", "role", roles)
    ready = status["health"].get("takeover", {}).get("ready")
    yield _family("takeover_ready", "1 if a standby could take every switch over", "", [(ready,)])
    connected = sum(switch["connected"] for switch in status["switches"])
    yield _family("switches", "Connected switches", "", [(connected,)])
    unmanaged = len(status["switches"]) - connected
    yield _family("switches_unmanaged", "Forwarding, but not connected", "", [(unmanaged,)])
    addresses = {host["mac"] for host in status["hosts"]}
    yield _family("hosts", "Learned hosts", "", [(len(addresses),)])
    yield _family("tags_used", "VLAN tags that trees hold", "", [(status["tags"]["used"],)])
    yield _family("tags_limit", "VLAN tags that trees may use", "", [(status["tags"]["limit"],)])
    streams = [(stream["name"], stream["group"], 1) for stream in status["streams"]]
    yield _family("stream_info", "Configured streams", "name group", streams)
    for name, count in status["counters"].items():
        yield _family(f"{name}_total", name.replace("_", " ").capitalize(), "", [(count,)])


def _network(status: dict[str, Any]) -> Iterator[bytes]:
    switches, links = status["switches"], status["links"]
    yield from _names(status)
    rules = [(s["id"], kind, s[kind]) for s in switches for kind in ("flows", "groups")]
    yield _family("switch_rules", "Our table entries", "switch kind", rules)
    sent = [(s["id"], p["number"], p["sent_bytes"]) for s in switches for p in s["ports"]]
    yield _family("port_sent_bytes_total", "Bytes sent by a port", "switch port", sent)
    yield _family("link_up", "1 if in use", "link", [(k["id"], k["state"] == "up") for k in links])
    capacities = [(link["id"], _bits(link["capacity"])) for link in links]
    yield _family("link_capacity_bits_per_second", "Capacity, each way", "link", capacities)
    protected = [(link["id"], link["protected"]) for link in links]
    yield _family("link_protected", "1 if the switches hold a detour for it", "link", protected)
    faulty = [(link["id"], link["fault"] is not None) for link in links]
    yield _family("link_faulty", "1 if it is lossy, flapping or not live", "link", faulty)
    ends = [(link["id"], end["switch"], end) for link in links for end in link["ends"]]
    loads = [(link, switch, _bits(end["sent_rate"])) for link, switch, end in ends]
    yield _family("link_sent_bits_per_second", "What one end sends", "link from", loads)
    losses = [(link, switch, end["loss"]) for link, switch, end in ends]
    yield _family("link_loss_ratio", "The share of frames that is lost", "link from", losses)
    overloads = [(link, switch, end["overloaded"]) for link, switch, end in ends]
    yield _family("link_overloaded", "1 if it is full", "link from", overloads)
    blocked = sum(port["role"] == "blocked" for switch in switches for port in switch["ports"])
    yield _family("ports_blocked", "Host ports blocked to end a loop", "", [(blocked,)])


def _names(status: dict[str, Any]) -> Iterator[bytes]:
    """Names have series of their own, to be joined in, so that renaming breaks no other series."""
    names = SwitchNames.from_status(status)
    ids = {switch["id"] for switch in status["switches"]}.union(status["names"])
    switches = [(switch, names.of(switch), 1) for switch in sorted(ids, key=int)]
    yield _family("switch_info", "The name of each switch", "switch switch_name", switches)
    links = [(link["id"], names.put_in(link["id"]), 1) for link in status["links"]]
    yield _family("link_info", "Each link, by its switches' names", "link link_name", links)


def _roots(roots: list[dict[str, Any]]) -> Iterator[bytes]:
    kinds = {
        "optimum": "optimum",
        "installed": "installed_rate",
        "single_tree": "single_tree_rate",
        "measured": "measured_rate",
    }
    rates = [(r["root"], kind, _bits(r[key])) for r in roots for kind, key in kinds.items()]
    yield _family("root_bits_per_second", "A root's broadcast rates", "root kind", rates)
    # By position, as tags change with every replan and would leave a trail of dead series.
    trees = [(r["root"], n, tree) for r in roots for n, tree in enumerate(r["trees"], 1)]
    for key in ("planned_share", "measured_share"):
        shares = [(root, n, tree[key]) for root, n, tree in trees]
        yield _family(f"tree_{key}", "A tree's part of its root's traffic", "root tree", shares)
    counts = [(root, n, tree["bytes_total"]) for root, n, tree in trees]
    yield _family("tree_bytes_total", "Bytes that entered a tree", "root tree", counts)


def _streams(streams: list[dict[str, Any]], groups: list[dict[str, Any]]) -> Iterator[bytes]:
    listeners = [(stream["name"], len(stream["listeners"])) for stream in streams]
    yield _family("stream_listeners", "Ports that listen", "name", listeners)
    senders = [(s["name"], sum(sender["count"] for sender in s["senders"])) for s in streams]
    yield _family("stream_senders", "Programs that send", "name", senders)
    flooded = [(stream["name"], stream["flooded"]) for stream in streams]
    yield _family("stream_flooded", "1 if it reaches every host, joined or not", "name", flooded)
    losses = [(stream["name"], stream["loss"]) for stream in streams]
    yield _family("stream_loss_ratio", "What its worst-placed switch misses", "name", losses)
    overloads = [(stream["name"], bool(stream["overloaded_links"])) for stream in streams]
    yield _family("stream_overloaded", "1 if it crosses a link that is full", "name", overloads)
    yield _family("groups", "Joined multicast groups", "", [(len(groups),)])
    members = [(group["group"], len(group["members"])) for group in groups]
    yield _family("group_members", "Ports that have joined", "group", members)


def _channels(channels: list[dict[str, Any]]) -> Iterator[bytes]:
    states = Counter(channel["state"] for channel in channels)
    yield _family(
        "channels", "Known channels", "state", [(s.value, states[s]) for s in ChannelState]
    )
    # Hosts make channels, so only some get series of their own. Light ones come and go all day.
    heavy = [channel for channel in channels if channel["state"] != ChannelState.LIGHT]
    chosen = sorted(heavy, key=_urgency, reverse=True)[:MOST_CHANNELS]
    omitted = len(heavy) - len(chosen)
    yield _family("channels_omitted", "Channels that are too many for series", "", [(omitted,)])
    labels = "group source switch port"
    rows = [(tuple(c[label] or "" for label in labels.split()), c) for c in chosen]
    kinds = {"planned": "rate", "measured": "measured_rate"}
    rates = [(*own, kind, _bits(c[key])) for own, c in rows for kind, key in kinds.items()]
    yield _family("channel_bits_per_second", "A channel's rates", f"{labels} kind", rates)
    kinds = {"served": "viewers", "refused": "refused_viewers"}
    viewers = [(*own, kind, len(c[key])) for own, c in rows for kind, key in kinds.items()]
    yield _family("channel_viewers", "Ports that want a channel", f"{labels} kind", viewers)
    links = [(*own, len(channel["tree"])) for own, channel in rows]
    yield _family("channel_tree_links", "Links in a channel's own tree", labels, links)
    losses = [(*own, channel["loss"]) for own, channel in rows]
    yield _family("channel_loss_ratio", "What its worst-placed switch misses", labels, losses)
    overloads = [(*own, bool(channel["overloaded_links"])) for own, channel in rows]
    yield _family("channel_overloaded", "1 if it crosses a link that is full", labels, overloads)
    moves = [(*own, channel["moves"]) for own, channel in rows]
    yield _family("channel_moves_total", "Changes of a viewer's path", labels, moves)


def _urgency(channel: dict[str, Any]) -> tuple[bool, float]:
    """Those in trouble come first, since an alert needs their series."""
    is_troubled = channel["loss"] or channel["overloaded_links"] or channel["refused_viewers"]
    return bool(is_troubled), channel["rate"]


def _senders(streams: list[dict[str, Any]]) -> Iterator[bytes]:
    trees: list[Row] = []
    rates: list[Row] = []
    limits: list[Row] = []
    for stream in streams:
        for sender in stream["senders"]:
            labels = (stream["name"], sender["switch"], sender["port"])
            trees.append((*labels, len(sender["trees"])))
            # A rate of 0 means that no limit is known. Like the counter, it is for the whole port.
            rates.append((*labels, "fair", _bits(sender["rate"] * sender["count"] or None)))
            rates.append((*labels, "bound", _bits(sender["bound"])))
            rates.append((*labels, "measured", _bits(sender["measured_rate"])))
            # Counted by kind, since thousands of links may be full at once.
            kinds = Counter(limit["kind"] for limit in sender["limited_by"])
            limits += ((*labels, kind, kinds[kind]) for kind in LIMIT_KINDS)
    yield _family("sender_trees", "Trees that a sender's frames take", "name switch port", trees)
    yield _family("sender_bits_per_second", "A sender's rates", "name switch port kind", rates)
    yield _family("sender_limits", "What holds its rate down", "name switch port kind", limits)


def _family(name: str, meaning: str, labels: str, rows: Iterable[Row]) -> bytes:
    """A large network's families take long to write, and most are the same as the last time."""
    listed = list(rows)
    last_rows, text = _written.get(name, (None, b""))
    if listed != last_rows:
        kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
        family = kind(f"brp_{name}", meaning, labels=labels.split())
        for *values, value in listed:
            if value is not None:
                family.add_metric([str(label) for label in values], float(value))
        text = generate_latest(_Collector(family))
        _written[name] = listed, text
    return text


class _Collector(NamedTuple):
    family: Metric

    def collect(self) -> list[Metric]:
        return [self.family]


def _bits(mbits: float | None) -> float | None:
    return None if mbits is None else mbits * 1e6
