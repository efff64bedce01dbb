import json
import math
from collections import Counter
from fractions import Fraction

import networkx as nx
import pytest

from brp_ryu import Plan, plan, plan_streams
from brp_ryu.errors import BrpError
from brp_ryu.routing import MODES, coding_bound, sharing
from testkit.fabrics import leaf_spine
from tests.routing import oracles, stream_oracles
from tests.routing.oracles import network, ring

both_modes = pytest.mark.parametrize("mode", MODES)


def random_case(seed, most_switches, capacity=None):
    graph = oracles.random_network(seed, most_switches, capacity)
    return graph, stream_oracles.random_streams(graph, seed, 2 + seed % 3)


def assert_fit_together(graph, streams, plans):
    links, loads = oracles.merged(graph), Counter()
    for stream, result in zip(streams, plans, strict=True):
        assert isinstance(result, Plan) and result.root == stream["source"]
        receivers = stream_oracles.receivers_of(graph, stream)
        for weight, arcs in result.trees:
            stream_oracles.assert_reaches_only(result.root, receivers, arcs)
            loads.update(dict.fromkeys(arcs, Fraction(weight)))
        assert sum(tree.weight for tree in result.trees) == pytest.approx(result.rate)
        assert 0 < result.rate <= stream.get("max_rate", math.inf)
        assert result.limiting_links or result.rate == pytest.approx(stream["max_rate"])
        assert set(result.loads) <= set(result.orientation)
        if result.mode == "acyclic":
            assert nx.is_directed_acyclic_graph(nx.DiGraph(result.orientation))
    assert all(load <= links.edges[arc]["capacity"] for arc, load in loads.items())
    return {arc: load / links.edges[arc]["capacity"] for arc, load in loads.items()}


def test_every_stream_gets_98_percent_of_its_fair_rate_under_network_coding():
    for seed in range(25):
        graph, streams = random_case(seed, 9)
        plans = plan_streams(graph, streams, "duplex")
        fair = stream_oracles.fair_flow_rates(graph, streams)
        assert [result.rate for result in plans] == pytest.approx(fair, rel=0.02)
        assert coding_bound(graph, plans) >= 0.98


@both_modes
def test_streams_fit_together_and_their_limiting_links_are_full(mode):
    for seed in range(60):
        graph, streams = random_case(seed, 14)
        plans = plan_streams(graph, streams, mode)
        fill = assert_fit_together(graph, streams, plans)
        assert all(fill[arc] > 0.999 for result in plans for arc in result.limiting_links)


@both_modes
def test_wildly_mixed_capacities_and_weights_overload_nothing(mode):
    for seed in range(40):
        graph, streams = random_case(seed, 10, lambda rng: 10 ** rng.uniform(-3, 12))
        streams[0]["weight"] = 10 ** (seed % 11 - 5)
        assert_fit_together(graph, streams, plan_streams(graph, streams, mode))


def test_upgrading_all_but_the_limiting_links_does_not_help_the_slowest_stream():
    for seed in range(20):
        graph, streams = random_case(seed, 9)
        streams = [{key: s[key] for key in s if key != "max_rate"} for s in streams]
        before = plan_streams(graph, streams, "duplex")
        level = min(result.rate / result.weight for result in before)
        slowest = [result for result in before if result.rate / result.weight < level * 1.001]
        limiting = {frozenset(arc) for result in slowest for arc in result.limiting_links}
        for a, b, link in graph.edges(data=True):
            link["capacity"] *= 1 if {a, b} in limiting else 10
        after = plan_streams(graph, streams, "duplex")
        assert min(result.rate / result.weight for result in after) == pytest.approx(level, 1e-3)


def test_the_coding_bound_matches_an_independent_programme():
    for seed in range(10):
        graph, streams = random_case(seed, 8)
        streams = [{key: s[key] for key in s if key != "max_rate"} for s in streams]
        plans = plan_streams(graph, streams, "acyclic")
        weights = [stream["weight"] for stream in streams]
        bound = stream_oracles.flow_level(graph, streams, weights, [0] * len(streams))
        level = min(result.rate / result.weight for result in plans)
        assert coding_bound(graph, plans) == pytest.approx(level / bound, abs=1e-5)


@both_modes
def test_what_a_capped_or_remote_stream_leaves_goes_to_the_others(mode):
    graph = network(("a", "b", 100), ("b", "c", 10))
    to_b = {"source": "a", "receivers": ["b"]}
    streams = [{"source": "a"}, to_b, to_b | {"weight": 2}, to_b | {"max_rate": 15}]
    assert [(p.rate, p.limiting_links) for p in plan_streams(graph, streams, mode)] == [
        (10, (("b", "c"),)),
        (25, (("a", "b"),)),
        (50, (("a", "b"),)),
        (15, ()),
    ]


@both_modes
def test_two_leaves_share_the_way_to_a_third(mode):
    streams = [{"source": f"leaf{n}", "receivers": ["leaf3"]} for n in (1, 2)]
    plans = plan_streams(leaf_spine(3, [8] * 6), streams, mode)
    assert [(p.rate, p.minimum_cut_rate, len(p.trees)) for p in plans] == [(24, 48, 3)] * 2
    assert {child for p in plans for _, child in p.limiting_links} == {"leaf3"}


@both_modes
def test_one_stream_gets_what_plan_gives(mode):
    for seed in range(20):
        graph, (stream, *_) = random_case(seed, 12)
        alone = plan(graph, stream["source"], mode, receivers=stream.get("receivers"))
        expected = min(alone.rate, stream.get("max_rate", math.inf))
        plans = plan_streams(graph, [stream], mode)
        assert_fit_together(graph, [stream], plans)
        assert plans[0].rate == pytest.approx(expected)


def test_a_plan_is_sound_when_the_effort_runs_out(monkeypatch):
    graph = oracles.with_capacities(nx.random_regular_graph(4, 40, seed=1), None, lambda _: 10)
    streams = [{"source": source} for source in range(4)]
    assert [p.rate for p in plan_streams(graph, streams, "duplex")] == pytest.approx([10] * 4, 0.02)
    monkeypatch.setattr(sharing, "EFFORT", 2000)
    hurried = plan_streams(graph, streams, "duplex")
    assert_fit_together(graph, streams, hurried)
    assert min(result.rate for result in hurried) < 9


def test_to_dict_is_plain_json():
    stream = {"name": "tv", "source": 0, "receivers": [1], "max_rate": Fraction(5, 2)}
    (result,) = plan_streams(ring([4, 4, 4]), [stream])
    shown = json.loads(json.dumps(result.to_dict()))
    assert [shown[key] for key in ("name", "weight", "max_rate", "rate")] == ["tv", 1, 2.5, 2.5]
    assert shown["trees"] == [{"weight": 2.5, "arcs": [[0, 1]]}]
    assert plan_streams(ring([4, 4, 4]), []) == []


@pytest.mark.parametrize(
    ("streams", "message"),
    [
        ({"source": 0}, "must be a list"),
        ([0], 'stream 0: expected a dict with a "source"'),
        ([{"source": 0}, {"source": 9}], "stream 1: the source 9 is not in"),
        ([{"source": 0, "name": "tv", "to": [1]}], "stream 'tv': unknown key 'to'"),
        ([{"source": 0, "receivers": []}], "a receiver other than"),
        ([{"source": 0, "weight": -1}], "weight is -1"),
        ([{"source": 0, "weight": "2"}], "weight is '2'"),
        ([{"source": 0, "max_rate": math.nan}], "max_rate is nan"),
        ([{"source": 0}, {"source": 1, "weight": 1e7}], "1,000,000 times apart"),
        ([{"source": 0}] * 101, "at most 100"),
    ],
)
def test_bad_streams_are_refused_with_the_cause(streams, message):
    with pytest.raises(BrpError, match=message):
        plan_streams(ring([1, 1, 1]), streams)
