"""Plain answers for streams with chosen receivers, from networkx and from a flow programme."""

import random

import networkx as nx
from scipy.optimize import linprog
from scipy.sparse import coo_array

from tests.routing import oracles


def least_max_flow(graph, source, receivers):
    links = oracles.merged(graph)
    return min(nx.maximum_flow_value(links, source, receiver) for receiver in receivers)


def widest_tree(graph, source, receivers):
    tree = nx.Graph(nx.maximum_spanning_tree(graph, weight="capacity"))
    paths = (nx.shortest_path(tree, source, receiver) for receiver in receivers)
    return min(tree.edges[link]["capacity"] for path in paths for link in nx.utils.pairwise(path))


def assert_reaches_only(source, receivers, arcs):
    """A tree, parents first, that reaches all receivers and has no other leaf."""
    reached = {source}
    for parent, child in arcs:
        assert parent in reached and child not in reached
        reached.add(child)
    assert reached - {parent for parent, _ in arcs} <= set(receivers) <= reached


def receivers_of(graph, stream):
    return stream.get("receivers") or [switch for switch in graph if switch != stream["source"]]


def random_streams(graph, seed, count):
    rng, streams = random.Random(seed), []
    for _ in range(count):
        source, *others = rng.sample(list(graph), len(graph))
        stream = {"source": source, "weight": rng.choice([1, 1, 2, 0.5])}
        if rng.random() < 0.75:
            stream["receivers"] = others[: rng.randint(1, len(others))]
        if rng.random() < 0.25:
            stream["max_rate"] = rng.randint(1, 40)
        streams.append(stream)
    return streams


def flow_level(graph, streams, rising, floors):
    """The highest level at which network coding could carry the streams.

    Stream i gets `floors[i]` plus `rising[i]` times the level. It has a share of each arc, and
    each of its receivers a flow within that share.
    """
    arcs = list(oracles.merged(graph).to_directed().edges(data="capacity"))
    columns, rows, entries = {"level": 0}, {}, []

    def add(row, limit, column, value):
        at = rows.setdefault(row, (len(rows), limit))[0]
        entries.append((value, at, columns.setdefault(column, len(columns))))

    for index, stream in enumerate(streams):
        for a, b, capacity in arcs:
            add((a, b), float(capacity), (index, a, b), 1)
        for receiver in receivers_of(graph, stream):
            add(("kept", index, receiver, receiver), -floors[index], "level", rising[index])
            for a, b, _ in arcs:
                flow = (index, receiver, a, b)
                add(flow, 0, flow, 1)
                add(flow, 0, (index, a, b), -1)
                for switch, sign in ((a, 1), (b, -1)):
                    if switch != stream["source"]:
                        add(("kept", index, receiver, switch), 0, flow, sign)
    values, *places = zip(*entries, strict=True)
    limits = [limit for _, limit in rows.values()]
    result = linprog([-1] + [0] * (len(columns) - 1), coo_array((values, places)), limits)
    assert result.success
    return -result.fun


def fair_flow_rates(graph, streams):
    """Weighted max-min fair rates under network coding, by progressive filling."""
    weights = [stream.get("weight", 1) for stream in streams]
    maxima = [stream.get("max_rate", float("inf")) for stream in streams]
    everyone, settled = range(len(streams)), {}
    while rising := [index for index in everyone if index not in settled]:
        floors = [settled.get(index, 0) * (1 - 1e-8) for index in everyone]
        level = flow_level(graph, streams, [weights[i] * (i in rising) for i in everyone], floors)
        first = min(rising, key=lambda index: maxima[index] / weights[index])
        if maxima[first] <= level * weights[first]:
            settled[first] = maxima[first]
            continue
        floors = [settled.get(i, level * weights[i]) * (1 - 1e-8) for i in everyone]
        for index in rising:
            alone = [weights[i] * (i == index) for i in everyone]
            if len(rising) == 1 or flow_level(graph, streams, alone, floors) < 1e-4 * level:
                settled[index] = level * weights[index]
    return [settled[index] for index in everyone]
