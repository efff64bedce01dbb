"""A plan in words, for people."""

from collections.abc import Hashable

import networkx as nx

from brp_ryu.cli.terminal import table
from brp_ryu.formats.capacity import format_rate
from brp_ryu.routing import Plan
from brp_ryu.text import list_some, printable

_MOST_ROWS = 20
_MOST_ARCS = 8


def describe(graph: nx.Graph, plan: Plan) -> str:
    """The rate and how it compares, the λ table, and the links that limit the rate."""
    sections = [_summary(graph, plan), _tree_table(plan), _limits(graph, plan)]
    return "\n\n".join("\n".join(lines) for lines in sections)


def _name(switch: Hashable) -> str:
    return printable(str(switch))


def _summary(graph: nx.Graph, plan: Plan) -> list[str]:
    single, cut = plan.single_tree_rate, plan.minimum_cut_rate
    gain = f"this plan carries {float(plan.rate / single):.2f}× that"
    limit = "reached: no broadcast can be faster"
    if cut > plan.rate:
        limit = f"--mode duplex reaches it, {float(cut / single):.2f}× one tree"
    return [
        f"Network      {len(graph):,} switches, {graph.number_of_edges():,} links",
        f"Root         {_name(plan.root)}",
        f"Rate         {format_rate(plan.rate)} Mbit/s to every switch ({plan.mode} mode)",
        f"One tree     {format_rate(single)} Mbit/s; {gain if plan.rate > single else 'no gain'}",
        f"Minimum cut  {format_rate(cut)} Mbit/s; {limit}",
    ]


def _tree_table(plan: Plan) -> list[str]:
    trees = plan.trees[:_MOST_ROWS]
    # Where whole trees would not fit a line, show what sets each apart.
    in_all = set.intersection(*(set(tree.arcs) for tree in plan.trees))
    brief = len(trees[0].arcs) > _MOST_ARCS and len(trees) > 1 and bool(in_all)
    heading = f"Arcs, besides {len(in_all):,} that all trees share" if brief else "Arcs"
    rows = []
    for number, (weight, arcs) in enumerate(trees, start=1):
        depth = {plan.root: 0}
        for parent, child in arcs:
            depth[child] = depth[parent] + 1
        shown = [f"{_name(a)}→{_name(b)}" for a, b in arcs if not (brief and (a, b) in in_all)]
        figures = [
            format_rate(weight),
            f"{float(weight / plan.rate):>6.1%}",
            str(max(depth.values())),
        ]
        rows.append([str(number), *figures, list_some(shown, _MOST_ARCS)])
    lines = [table(["Tree", "λ Mbit/s", "Share", "Depth", heading], rows, left=[4])]
    if len(plan.trees) > len(trees):
        lines.append(f"and {len(plan.trees) - len(trees):,} lighter trees; --json has them all")
    return lines


def _limits(graph: nx.Graph, plan: Plan) -> list[str]:
    inside = set(plan.root_side)
    beyond = [_name(switch) for switch in graph if switch not in inside]
    rate = f"{format_rate(plan.rate)} Mbit/s"
    if len(beyond) <= len(inside):
        direction = f"to {list_some(beyond, 4)}"
    else:
        direction = f"out of {list_some([_name(switch) for switch in plan.root_side], 4)}"
    if plan.mode == "duplex" or len({child for _, child in plan.limiting_links}) == 1:
        reason = f"they carry {rate} in all"
    else:
        reason = f"they bring no one switch more than {rate}"
    lines = [f"Limiting links (the only way {direction}; {reason})"]
    for parent, child in plan.limiting_links[:_MOST_ROWS]:
        parallel = (
            graph[parent][child].values() if graph.is_multigraph() else [graph[parent][child]]
        )
        capacity = " + ".join(format_rate(link["capacity"]) for link in parallel)
        lines.append(f"  {_name(parent)} - {_name(child)}: {capacity} Mbit/s")
    if len(plan.limiting_links) > _MOST_ROWS:
        lines.append(f"  and {len(plan.limiting_links) - _MOST_ROWS:,} more; --json has them all")
    return lines
