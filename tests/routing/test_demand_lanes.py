import pickle
import random
from collections import Counter
from fractions import Fraction

import networkx as nx
import pytest

from brp_ryu.errors import BrpError
from brp_ryu.model.limits import LANES
from brp_ryu.routing import MODES, Ceiling, Edge, LaneDemand, plan_demand_lanes, plan_lanes
from tests.routing import oracles, stream_oracles

both_modes = pytest.mark.parametrize("mode", MODES)
ROUNDING = 1 + Fraction(1, 10**14)


def links_of(graph):
    return [Edge(*link, key) for key, link in enumerate(graph.edges(data="capacity"))]


def random_demands(graph, seed, max_trees=LANES):
    return [
        LaneDemand(
            stream["source"],
            frozenset(stream["receivers"]) if "receivers" in stream else None,
            stream["weight"],
            stream.get("max_rate"),
            max_trees,
        )
        for stream in stream_oracles.random_streams(graph, seed, 1 + seed % 4)
    ]


def assert_installable(graph, demands, plans, ceilings=()):
    links, loads = links_of(graph), Counter()
    for demand, plan in zip(demands, plans, strict=True):
        receivers = demand.receivers or set(graph) - {demand.source}
        for lanes, arcs in plan.trees:
            assert lanes >= 1 and all({a, b} == set(links[key][:2]) for a, b, key in arcs)
            stream_oracles.assert_reaches_only(demand.source, receivers, [arc[:2] for arc in arcs])
            loads.update(dict.fromkeys(arcs, Fraction(plan.installed_rate) * lanes / LANES))
        assert sum(tree.lanes for tree in plan.trees) == LANES
        assert len({frozenset(t.arcs) for t in plan.trees}) == len(plan.trees) <= demand.max_trees
        assert 0 < plan.installed_rate <= plan.optimum <= (demand.max_rate or plan.bound)
        assert plan.limiting or plan.optimum == pytest.approx(demand.max_rate)
        if plan.mode == "acyclic":
            used = nx.DiGraph(arc[:2] for tree in plan.trees for arc in tree.arcs)
            assert nx.is_directed_acyclic_graph(used)
    for (_, _, key), load in loads.items():
        assert load <= Fraction(links[key].capacity) * ROUNDING
    for _, capacity, members in ceilings:
        assert sum(Fraction(plans[at].optimum) for at in members) <= capacity * ROUNDING


@both_modes
def test_lanes_keep_97_percent_and_overload_nothing(mode):
    for seed in range(60):
        graph, rng = oracles.random_network(seed, 12), random.Random(seed)
        demands = random_demands(graph, seed)
        members = frozenset(at for at in range(len(demands)) if rng.random() < 0.5)
        ceilings = [Ceiling("host", rng.randint(5, 200), members)]
        plans = plan_demand_lanes(links_of(graph), demands, mode, ceilings)
        assert_installable(graph, demands, plans, ceilings)
        assert all(plan.installed_rate >= 0.97 * plan.optimum for plan in plans)
        source, plan = demands[0].source, plans[0]
        receivers = demands[0].receivers or set(graph) - {source}
        assert plan.bound == float(stream_oracles.least_max_flow(graph, source, receivers))
        assert plan.single_tree_rate == float(stream_oracles.widest_tree(graph, source, receivers))


@both_modes
def test_wildly_mixed_capacities_keep_97_percent(mode):
    for seed in range(30):
        graph = oracles.random_network(seed, 10, lambda rng: 10 ** rng.uniform(-3, 12))
        demands = random_demands(graph, seed)
        plans = plan_demand_lanes(links_of(graph), demands, mode)
        assert_installable(graph, demands, plans)
        assert all(plan.installed_rate >= 0.97 * plan.optimum for plan in plans)


@both_modes
@pytest.mark.parametrize("max_trees", [1, 3])
def test_a_limit_on_trees_is_kept(mode, max_trees):
    for seed in range(20):
        graph = oracles.random_network(seed, 10)
        demands = random_demands(graph, seed, max_trees)
        assert_installable(graph, demands, plan_demand_lanes(links_of(graph), demands, mode))


@both_modes
def test_a_lone_demand_for_every_switch_gets_the_broadcast_plan(mode):
    for seed in range(20):
        links = links_of(oracles.random_network(seed, 10))
        (plan,) = plan_demand_lanes(links, [LaneDemand(0, None)], mode)
        broadcast = plan_lanes(links, 0, mode)
        assert (plan.trees, plan.installed_rate) == (broadcast.trees, broadcast.installed_rate)


@both_modes
def test_leaves_take_all_six_spines(mode):
    links = [Edge(leaf, spine, 8, (leaf, spine)) for leaf in "abc" for spine in range(6)]
    (plan,) = plan_demand_lanes(links, [LaneDemand("a", frozenset("bc"))], mode)
    assert (plan.optimum, plan.bound, plan.single_tree_rate, len(plan.trees)) == (48, 48, 8, 6)
    assert plan.installed_rate == pytest.approx(8 * 256 / 43)


@both_modes
def test_a_slow_host_is_named_and_leaves_the_rest_to_others(mode):
    links = [Edge("a", "b", 30, "left"), Edge("a", "b", 30, "right")]
    demands = [LaneDemand("a", None)] * 2 + [LaneDemand("a", None, max_rate=5)]
    ceilings = [Ceiling(key, rate, frozenset([0])) for key, rate in (("x", 10), ("y", 99))]
    plans = plan_demand_lanes(links, demands, mode, ceilings)
    assert [(plan.optimum, plan.limiting) for plan in plans] == [
        (10, ("x",)),
        (45, ("left", "right")),
        (5, ()),
    ]
    (alone,) = plan_demand_lanes(links, demands[:1], mode, ceilings)
    assert (alone.installed_rate, alone.limiting, len(alone.trees)) == (10, ("x",), 1)


def test_acyclic_senders_go_opposite_ways_round_a_ring():
    links = links_of(oracles.ring([20] * 6))
    for other in range(1, 6):
        plans = plan_demand_lanes(links, [LaneDemand(0, None), LaneDemand(other, None)], "acyclic")
        assert [plan.optimum for plan in plans] == [20, 20]


def test_plans_are_repeatable_and_survive_pickling():
    graph = oracles.random_network(7, 12)
    job = (links_of(graph), random_demands(graph, 7), "duplex", [Ceiling(0, 50, frozenset([1]))])
    again = plan_demand_lanes(*pickle.loads(pickle.dumps(job)))
    assert pickle.loads(pickle.dumps(again)) == plan_demand_lanes(*job)


@pytest.mark.parametrize(
    ("demand", "ceilings", "message"),
    [
        (LaneDemand(9, None), [], "source 9 is not on any link"),
        (LaneDemand(1, frozenset([9])), [], "receiver 9 is not in"),
        (LaneDemand(1, frozenset([4])), [], "1 cannot reach 4"),
        (LaneDemand(1, frozenset([2]), weight=0), [], "weight is 0"),
        (LaneDemand(1, frozenset([2]), max_rate=0), [], "max_rate is 0"),
        (LaneDemand(1, frozenset([2]), max_trees=0), [], "needs a tree"),
        (LaneDemand(1, frozenset([2])), [Ceiling("h", 0, frozenset([0]))], "capacity of 'h'"),
        (LaneDemand(1, frozenset([2])), [Ceiling("h", 1, frozenset([1]))], "not there"),
    ],
)
def test_bad_demands_are_refused(demand, ceilings, message):
    with pytest.raises(BrpError, match=message):
        plan_demand_lanes([Edge(1, 2, 1, 0), Edge(3, 4, 1, 1)], [demand], "duplex", ceilings)


def test_wide_lanes_keep_97_percent_where_many_links_are_narrower_than_one():
    """Rounding on the fair trees alone keeps 96% here."""
    graph = oracles.random_network(10, 20, lambda rng: rng.choice([10, 100, 1000, 10_000]))
    demands = random_demands(graph, 10)
    plans = plan_demand_lanes(links_of(graph), demands, "duplex")
    assert_installable(graph, demands, plans)
    assert all(plan.installed_rate >= 0.97 * plan.optimum for plan in plans)
