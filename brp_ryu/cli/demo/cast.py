"""Who sends which stream in the demo, and who listens."""

import contextlib
import socket
from collections.abc import Hashable, Iterator, Sequence
from ipaddress import IPv4Address, IPv4Network
from typing import Any, NamedTuple

import networkx as nx

import brp_ryu
from brp_ryu.cli.demo.network import FORWARDING_BUDGET
from brp_ryu.lab import Lab, wait_until
from brp_ryu.model.streams import Stream

SECOND_STREAM = Stream("second", IPv4Address("239.66.0.2"), IPv4Network("239.66.32.0/20"))


class Role(NamedTuple):
    """Hosts go by the names of their switches."""

    stream: Stream
    sender: Hashable
    listeners: Sequence[Hashable]

    def status(self, lab: Lab) -> dict[str, Any]:
        return next(s for s in lab.status()["streams"] if s["name"] == self.stream.name)


def best_connected(graph: nx.MultiGraph, root: Hashable) -> list[Hashable]:
    """Leaves out the switches with the least capacity, which hold a broadcast back.

    Where all are alike, it takes every second one.
    """
    others = [switch for switch in graph if switch != root]
    capacity = dict(graph.degree(others, weight="capacity"))
    least = min(capacity.values())
    return [switch for switch in others if capacity[switch] > least] or others[::2]


def rival_of(first: Role) -> Role:
    """One of the listeners sends to the others and to the first sender, so the streams meet."""
    sender, *others = first.listeners
    return Role(SECOND_STREAM, sender, [first.sender, *others])


def forwardable_rate(graph: nx.MultiGraph, role: Role, mode: str) -> float:
    """The most that software switches forward on this role's trees, in Mbit/s."""
    plan = brp_ryu.plan(graph, role.sender, mode, receivers=role.listeners)
    switches_crossed = sum(weight * (len(arcs) + 1) for weight, arcs in plan.trees) / plan.rate
    return FORWARDING_BUDGET / float(switches_crossed)


def stream_config(lab: Lab, role: Role, max_rate: float) -> dict[str, Any]:
    return {
        "name": role.stream.name,
        "group": str(role.stream.group),
        "spray": str(role.stream.spray),
        "source": lab.layout.ids[role.sender],
        "max_rate": round(max_rate, 3),
    }


@contextlib.contextmanager
def joined(lab: Lab, role: Role) -> Iterator[None]:
    """In this block the role's listeners, and no other hosts, are members of its group."""
    plugs = {lab.layout.host(name).plug for name in role.listeners}

    def is_known() -> bool:
        return {(int(end["switch"]), end["port"]) for end in role.status(lab)["listeners"]} == plugs

    with contextlib.ExitStack() as sockets:
        for name in role.listeners:
            with lab.inside(name):
                member = sockets.enter_context(socket.socket(socket.AF_INET, socket.SOCK_DGRAM))
            request = role.stream.group.packed + bytes(4)
            member.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, request)
        wait_until(is_known, 60, f"the listeners of stream {role.stream.name}")
        yield
