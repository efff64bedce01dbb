"""Where switches and labels go. Points are complex numbers, x + yj."""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from functools import partial

import networkx as nx
import numpy as np

_SMALL_NETWORK = 60
_MOVES_PER_SWITCH = 250
_LABEL_SPOTS = (0.5, 0.42, 0.58, 0.34, 0.66, 0.27, 0.73)


def place_switches(
    graph: nx.Graph, widths: Mapping[Hashable, float], width: float, height: float
) -> dict[Hashable, complex]:
    """Positions in a box: the clearest of a few standard layouts, then tidied."""
    simple = nx.convert_node_labels_to_integers(nx.Graph(graph.edges()), label_attribute="name")
    ends = np.array(simple.edges)
    spacing = (width * height / len(simple)) ** 0.5
    reach = np.array([widths[name] / 2 for _, name in simple.nodes(data="name")])
    clutter = partial(_clutter, ends=ends, reach=reach, spacing=spacing)
    layouts = [_fit(layout, width, height) for layout in _standard_layouts(simple)]
    points = min(layouts, key=clutter)
    if len(simple) <= _SMALL_NETWORK and len(ends) <= 3 * _SMALL_NETWORK:
        moves = min(_MOVES_PER_SWITCH * len(points), 400_000 // len(ends))
        points = _tidy(points, clutter, moves, spacing, complex(width, height))
    return {name: complex(points[number]) for number, name in simple.nodes(data="name")}


def _standard_layouts(graph: nx.Graph) -> Iterator[dict]:
    yield nx.kamada_kawai_layout(graph)
    if len(graph) <= _SMALL_NETWORK:
        yield nx.circular_layout(graph)
        for seed in range(8):
            yield nx.kamada_kawai_layout(graph, pos=nx.random_layout(graph, seed=seed))


def _fit(layout: dict, width: float, height: float) -> np.ndarray:
    """Turn the layout's long axis horizontal, and stretch it to the box."""
    points = np.array([complex(*layout[number]) for number in range(len(layout))])
    points -= points.mean()
    # Squaring doubles each angle, so opposite points add up, and the sum shows the long axis.
    spread = (points**2).sum()
    if abs(spread) > 0.05 * (abs(points) ** 2).sum():
        points *= np.exp(-0.5j * np.angle(spread))

    def stretch(values: np.ndarray, length: float) -> np.ndarray:
        extent = np.ptp(values)
        if extent < 0.05 * np.ptp(points.real):
            return np.full_like(values, length / 2)  # a line stays a line
        return (values - values.min()) / extent * length

    return stretch(points.real, width) + 1j * stretch(points.imag, height)


def _distance_to_segments(points: np.ndarray, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
    """A row for each point and a column for each segment."""
    offsets, spans = points[:, None] - starts, stops - starts + 1e-9
    how_far_along = np.clip((offsets / spans).real, 0, 1)
    return abs(offsets - how_far_along * spans)


def _clutter(points: np.ndarray, ends: np.ndarray, reach: np.ndarray, spacing: float) -> float:
    """A penalty for crossings, long links, and switches close to each other or to links.

    `ends` has a row for each link, and `reach` is half the width of each switch's box.
    """
    starts, stops = points[ends[:, 0]], points[ends[:, 1]]
    spans = (stops - starts).conj()
    # Negative where one link's ends lie on opposite sides of another link's line.
    straddles = ((starts[:, None] - starts) * spans).imag * ((stops[:, None] - starts) * spans).imag
    crossings = ((straddles < -1e-3) & (straddles.T < -1e-3)).sum() / 2
    # From each switch to each link that is not its own.
    gaps = _distance_to_segments(points, starts, stops)
    gaps[ends[:, 0], range(len(ends))] = gaps[ends[:, 1], range(len(ends))] = np.inf
    # From each switch to each other one, allowing for wide names.
    offsets = points[:, None] - points
    apart = np.hypot(np.maximum(0, abs(offsets.real) - reach[:, None] - reach + 30), offsets.imag)
    np.fill_diagonal(apart, np.inf)
    near_links = (np.maximum(0, 1 - gaps / (0.38 * spacing)) ** 2).sum()
    near_switches = (np.maximum(0, 1 - apart / (0.85 * spacing)) ** 2).sum()
    long_links = (np.maximum(0, abs(spans / spacing) - 1.6) ** 2).sum()
    return float(0.5 * crossings + 12 * near_links + 8 * near_switches + 0.1 * long_links)


def _tidy(
    points: np.ndarray,
    clutter: Callable[[np.ndarray], float],
    moves: int,
    spacing: float,
    box: complex,
) -> np.ndarray:
    """Move one switch at a time where that clearly helps, so a symmetric layout stays as it is."""
    random = np.random.default_rng(0)
    least = clutter(points)
    for move in range(moves):
        moved, switch = points.copy(), move % len(points)
        spot = moved[switch] + complex(*random.normal(size=2)) * spacing * random.choice((0.2, 1))
        moved[switch] = complex(min(max(spot.real, 0), box.real), min(max(spot.imag, 0), box.imag))
        if (after := clutter(moved)) < least - 0.08:
            points, least = moved, after
    return points


def place_labels(
    segments: Sequence[tuple[complex, complex]], switches: Sequence[complex]
) -> list[complex]:
    """A spot on each segment, as clear as may be of the others, their labels and the switches."""
    starts, stops = np.array(segments).T
    taken = list(switches)
    for own, (start, stop) in enumerate(segments):
        spots = start + np.array(_LABEL_SPOTS) * (stop - start)
        from_lines = _distance_to_segments(spots, starts, stops)
        from_lines[:, own] = np.inf
        offsets = spots[:, None] - np.array(taken)
        # Text is wider than it is tall.
        from_text = np.maximum(abs(offsets.real) / 60, abs(offsets.imag) / 24).min(axis=1)
        clearance = 3 * np.minimum(from_text, 1) + np.minimum(from_lines.min(axis=1) / 36, 1)
        taken.append(complex(spots[clearance.argmax()]))
    return taken[len(switches) :]
