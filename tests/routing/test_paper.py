"""The results of Chaourar's paper, as oracles for the planner."""

import math
import random
from itertools import combinations, permutations, product

import networkx as nx
import pytest

from brp_ryu import plan
from tests.routing import oracles
from tests.routing.oracles import network, ring


def rooted_acyclic_orientations(graph):
    """Straight from the definition: every choice of directions, with no cycle and one source."""
    links = list(graph.edges(data="capacity"))
    for flips in product((False, True), repeat=len(links)):
        arcs = nx.DiGraph()
        for (a, b, capacity), flip in zip(links, flips, strict=True):
            arcs.add_edge(*((b, a) if flip else (a, b)), capacity=capacity)
        sources = [switch for switch, degree in arcs.in_degree if not degree]
        if len(sources) == 1 and nx.is_directed_acyclic_graph(arcs):
            yield sources[0], arcs


def rooted_cut(arcs, root):
    return min(nx.maximum_flow_value(arcs, root, other) for other in arcs if other != root)


def random_outerplanar(rng, size):
    """A ring with chords that do not cross."""
    graph, chords = nx.cycle_graph(size), []
    for a, b in rng.sample(list(combinations(range(size), 2)), size):
        if not any(a < c < b < d or c < a < d < b for c, d in chords):
            chords.append((a, b))
    graph.add_edges_from(chords)
    return oracles.with_capacities(graph, rng, lambda rng: rng.randint(1, 12))


def test_the_example_ring_of_four_has_rate_one_from_every_root():
    graph = ring([2, 1, 2, 1])
    assert [plan(graph, root).rate for root in (None, *graph)] == [1] * 5
    assert plan(graph, mode="duplex").rate == 2


@pytest.mark.parametrize("size", [2, 3, 4, 5])
def test_a_complete_graph_has_n_factorial_orientations_and_the_planner_can_reach_each(size):
    complete = nx.complete_graph(size)
    expected = {frozenset(arcs.edges) for _, arcs in rooted_acyclic_orientations(complete)}
    assert len(expected) == math.factorial(size)
    found = set()
    for order in permutations(complete):
        # A fast path through the switches forces their order.
        nx.set_edge_attributes(complete, 1, "capacity")
        nx.add_path(complete, order, capacity=100)
        found.add(frozenset(plan(complete, order[0]).orientation))
    assert found == expected


@pytest.mark.parametrize("seed", range(8))
def test_rates_match_the_definition_by_orientations_and_edmonds_cuts(seed):
    graph = random_outerplanar(random.Random(seed), 5)
    best = dict.fromkeys(graph, 0)
    for root, arcs in rooted_acyclic_orientations(graph):
        best[root] = max(best[root], rooted_cut(arcs, root))
    assert {root: plan(graph, root).rate for root in graph} == best
    assert plan(graph).rate == max(best.values())


@pytest.mark.parametrize("seed", range(30))
def test_proposition_3_1_parallel_links_add_up_and_loops_do_nothing(seed):
    graph = oracles.random_network(seed, 9)
    simple = oracles.merged(graph)
    graph.add_edge(0, 0, capacity=1000)
    for root in (None, *graph):
        assert plan(graph, root).rate == plan(simple, root).rate


@pytest.mark.parametrize("seed", range(30))
def test_proposition_3_2_a_one_sum_has_the_lower_rate_of_its_parts(seed):
    near = oracles.random_network(seed, 8)
    far = nx.relabel_nodes(oracles.random_network(seed + 100, 8), lambda switch: -switch)
    for root in near:
        assert plan(nx.compose(near, far), root).rate == min(
            plan(near, root).rate, plan(far, 0).rate
        )


@pytest.mark.parametrize("seed", range(30))
def test_lemma_3_3_the_minimum_cut_of_the_orientation_is_at_one_switch(seed):
    graph = oracles.merged(oracles.random_network(seed, 10))
    result = plan(graph, 0)
    arcs = nx.DiGraph((a, b, graph.edges[a, b]) for a, b in result.orientation)
    least = min(heard for switch, heard in arcs.in_degree(weight="capacity") if switch != 0)
    assert result.rate == least == rooted_cut(arcs, 0)


@pytest.mark.parametrize("seed", range(30))
def test_corollary_3_4_packs_as_much_as_the_planner(seed):
    graph = oracles.merged(oracles.random_network(seed, 12))
    result = plan(graph, 0)
    left = {arc: graph.edges[arc]["capacity"] for arc in result.orientation}
    packed = 0
    # Step 2 takes its minimum over positive capacities; as printed it stops after one tree.
    while left := {arc: rest for arc, rest in left.items() if rest}:
        lightest = min(left, key=left.get)
        tree = {arc[1]: arc for arc in (*left, lightest)}
        if len(tree) < len(graph) - 1:
            break
        weight = left[lightest]
        packed += weight
        for arc in tree.values():
            left[arc] -= weight
    assert packed == result.rate == sum(tree.weight for tree in result.trees)
    assert len(result.trees) <= graph.number_of_edges() - len(graph) + 2


@pytest.mark.parametrize("seed", range(100))
def test_lemma_4_1_gives_the_rate_of_a_ring(seed):
    rng = random.Random(seed)
    size = rng.randint(3, 12)
    w = rng.sample(range(1, 40), size)
    e1, e2, e3 = sorted(range(size), key=w.__getitem__)[:3]
    beside = [(e1 - 1) % size, (e1 + 1) % size]
    if e2 in beside:
        expected = min(w[e1] + w[e2], w[e3])
    else:
        expected = min(w[e1] + min(w[e] for e in beside), w[e2])
    assert plan(ring(w)).rate == expected


@pytest.mark.parametrize("seed", range(40))
def test_outerplanar_graphs_match_enumeration(seed):
    rng = random.Random(seed)
    graph = random_outerplanar(rng, rng.randint(4, 6))
    # Outerplanar means planar even with one more vertex joined to all.
    assert nx.is_planar(nx.compose(nx.Graph(graph), nx.star_graph(["apex", *graph])))
    rates = {root: oracles.enumerated_rate(graph, root) for root in graph}
    assert {root: plan(graph, root).rate for root in graph} == rates
    assert rates[plan(graph).root] == plan(graph).rate == max(rates.values())


def test_the_ring_on_which_theorem_4_6_picks_the_wrong_sink():
    graph = ring([1, 10, 3, 3, 10])
    rate_by_sink = {
        next(switch for switch, out in arcs.out_degree if not out): rooted_cut(arcs, 0)
        for root, arcs in rooted_acyclic_orientations(graph)
        if root == 0
    }
    papers_sink = min(range(1, 5), key=lambda switch: graph.degree(switch, "capacity"))
    assert (papers_sink, rate_by_sink[papers_sink]) == (3, 1)
    assert plan(graph, 0).rate == rate_by_sink[1] == 3


def test_the_rate_never_exceeds_the_roots_fastest_link():
    graph = network(("r", "a", 5), ("r", "b", 5), ("a", "b", 100))
    assert plan(graph, "r").rate == 5
    assert plan(graph, "r", "duplex").rate == plan(graph).rate == 10
