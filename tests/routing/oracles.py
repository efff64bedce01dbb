"""Slow, plain answers that share no code with the planner, and the graphs to ask them about."""

import random
from collections import Counter
from fractions import Fraction
from itertools import permutations

import networkx as nx

CAPACITIES = {
    "equal": lambda rng: 10,
    "small": lambda rng: rng.randint(1, 4),
    "spread": lambda rng: rng.randint(1, 100),
    "close": lambda rng: rng.randint(80, 100),
    "fractions": lambda rng: Fraction(rng.randint(1, 30), rng.randint(1, 7)),
}


def network(*links):
    graph = nx.MultiGraph()
    graph.add_weighted_edges_from(links, weight="capacity")
    return graph


def ring(capacities):
    size = len(capacities)
    return network(*((at, (at + 1) % size, rate) for at, rate in enumerate(capacities)))


def with_capacities(graph, rng, capacity):
    return network(*((a, b, capacity(rng)) for a, b in graph.edges()))


def random_network(seed, most_switches, capacity=None):
    """Connected, from tree-like to dense, with parallel links."""
    rng = random.Random(seed)
    size = rng.randint(2, most_switches)
    shape = nx.MultiGraph((switch, rng.randrange(switch)) for switch in range(1, size))
    shape.add_edges_from(rng.sample(range(size), 2) for _ in range(rng.randint(0, 3 * size)))
    return with_capacities(shape, rng, capacity or rng.choice(list(CAPACITIES.values())))


def merged(graph):
    simple = nx.Graph()
    for a, b, capacity in graph.edges(data="capacity"):
        if a != b and capacity:
            before = simple.get_edge_data(a, b, {"capacity": 0})["capacity"]
            simple.add_edge(a, b, capacity=before + Fraction(capacity))
    return simple


def enumerated_rate(graph, root):
    """k(G, w, r), by trying every order of the switches."""
    capacity = {
        a: {b: link["capacity"] for b, link in row.items()} for a, row in merged(graph).adjacency()
    }
    return max(
        min(
            sum(capacity[switch].get(earlier, 0) for earlier in (root, *order[:place]))
            for place, switch in enumerate(order)
        )
        for order in permutations(set(graph) - {root})
    )


def minimum_cut(graph):
    return nx.stoer_wagner(merged(graph), weight="capacity")[0]


def widest_tree(graph):
    tree = nx.maximum_spanning_tree(graph, weight="capacity")
    return min(capacity for _, _, capacity in tree.edges(data="capacity"))


def assert_spans(graph, root, arcs):
    reached = {root}
    for parent, child in arcs:
        assert parent in reached and child not in reached
        reached.add(child)
    assert reached == set(graph)


def assert_optimal(graph, plan, tolerance=0):
    """The trees achieve the rate and the certificate forbids more, which is a whole proof."""
    links = merged(graph)
    loads = Counter()
    for weight, arcs in plan.trees:
        assert weight > 0
        assert_spans(graph, plan.root, arcs)
        loads.update(dict.fromkeys(arcs, Fraction(weight)))
    assert all(load <= links.edges[arc]["capacity"] for arc, load in loads.items())
    assert set(loads) == set(plan.loads) <= set(plan.orientation)
    assert len({frozenset(arcs) for _, arcs in plan.trees}) == len(plan.trees)

    inside = set(plan.root_side)
    assert plan.root in inside and inside < set(graph)
    assert set(plan.limiting_links) == set(nx.edge_boundary(links, inside))
    heard = [nx.cut_size(links, inside, [other], "capacity") for other in set(graph) - inside]
    bound = sum(heard)
    if plan.mode == "acyclic":
        bound = max(heard)
        assert len(plan.orientation) == links.number_of_edges()
        assert nx.is_directed_acyclic_graph(nx.DiGraph(plan.orientation))
    for value in (sum(Fraction(weight) for weight, _ in plan.trees), Fraction(plan.rate)):
        assert 0 <= bound - value <= tolerance * bound
