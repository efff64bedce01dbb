"""The picture: the network with its directions and loads, and each tree below it."""

import math
from collections.abc import Hashable

import networkx as nx

from brp_ryu.drawing.canvas import INK, Canvas, text_width
from brp_ryu.drawing.layout import place_labels, place_switches
from brp_ryu.errors import BrpError
from brp_ryu.formats.capacity import format_rate
from brp_ryu.routing import Plan
from brp_ryu.text import printable

MAX_SWITCHES = 200
MAX_LINKS = 600
_MOST_TREES = 12
_LONGEST_NAME = 22

_FULL, _PARTLY, _IDLE, _LIMITING, _MUTED = "#12468f", "#5b9bd5", "#a9b1ba", "#ffd699", "#52606d"
_TREE_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#a5519b", "#8a6d00", "#3f3f99")
_MARGIN = 24
_HEADER = 112
_NAME_SIZE = 13


def check_drawable(graph: nx.Graph) -> None:
    if len(graph) > MAX_SWITCHES or len(set(graph.edges())) > MAX_LINKS:
        raise BrpError(f"a drawing holds at most {MAX_SWITCHES} switches and {MAX_LINKS} links")


def draw(graph: nx.Graph, plan: Plan) -> str:
    """The SVG text for a plan of `graph`, whose links have a "capacity" in Mbit/s."""
    check_drawable(graph)
    return _Picture(graph, plan).svg()


def _short_name(switch: Hashable) -> str:
    name = printable(str(switch))
    return name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 7]}…{name[-6:]}"


class _Picture:
    def __init__(self, graph: nx.Graph, plan: Plan) -> None:
        self._plan = plan
        self._links = nx.Graph()
        for a, b, capacity in graph.edges(data="capacity"):
            if a != b and capacity:
                before = self._links.get_edge_data(a, b, {"capacity": 0})["capacity"]
                self._links.add_edge(a, b, capacity=before + capacity)
        self._sizes = {
            switch: complex(max(30, text_width(_short_name(switch), _NAME_SIZE) + 14), 26)
            for switch in graph
        }
        crowd = len(graph) + self._links.number_of_edges() * (1.5 if plan.mode == "duplex" else 1)
        self._width = max(820, 165 * math.sqrt(crowd))
        inset = _MARGIN + max(size.real for size in self._sizes.values()) / 2
        self._area = complex(
            self._width - 2 * inset, 0.62 * self._width - (130 if crowd < 20 else 0)
        )
        widths = {switch: size.real for switch, size in self._sizes.items()}
        self._layout = place_switches(self._links, widths, self._area.real, self._area.imag)
        self._at = {switch: at + complex(inset, _HEADER) for switch, at in self._layout.items()}
        self._columns = min(max(len(plan.trees), 2), 4 if len(plan.trees) in (4, 7, 8) else 3)
        tile_width = (self._width - _MARGIN) / self._columns
        self._tile = complex(tile_width, 0.62 * tile_width + 48)
        self._tiles_top = _HEADER + self._area.imag + 40
        # A lone tree is already plain in the network above.
        self._shown = plan.trees[:_MOST_TREES] if len(plan.trees) > 1 else ()
        self._height = (
            self._tiles_top + math.ceil(len(self._shown) / self._columns) * self._tile.imag
        )
        self._title = (
            f"{format_rate(plan.rate)} Mbit/s from {_short_name(plan.root)} to every switch"
        )
        self._canvas = Canvas(self._width, self._height, self._title)

    def svg(self) -> str:
        self._draw_header()
        self._draw_links()
        for switch in self._at:
            self._draw_switch(switch)
        for number in range(len(self._shown)):
            self._draw_tree(number)
        return self._canvas.svg()

    def _draw_header(self) -> None:
        plan, canvas = self._plan, self._canvas
        trees = "1 tree" if len(plan.trees) == 1 else f"{len(plan.trees)} trees"
        if len(plan.trees) > _MOST_TREES:
            trees += f" (the heaviest {_MOST_TREES} are drawn)"
        facts = (
            f"{plan.mode.capitalize()} mode, {trees}. "
            f"One tree alone: {format_rate(plan.single_tree_rate)}. "
            f"Minimum cut: {format_rate(plan.minimum_cut_rate)}. Labels: load / capacity."
        )
        canvas.text(complex(_MARGIN, 26), self._title, 19, font_weight="bold")
        canvas.text(complex(_MARGIN, 52), facts, 13, _MUTED)
        at = complex(_MARGIN, 76)
        for meaning, share in (("full", 1), ("partly used", 0.5), ("idle", 0)):
            self._draw_arc(at, at + 36, share)
            canvas.text(at + 42, meaning, 13, _MUTED)
            at += 60 + text_width(meaning, 13)
        canvas.line(at, at + 36, _LIMITING, 12)
        canvas.text(at + 42, "limits the rate", 13, _MUTED)

    def _edge_of(self, switch: Hashable, towards: Hashable) -> complex:
        """Where the line from one switch to another leaves the first one's box."""
        span, reach = self._at[towards] - self._at[switch], self._sizes[switch] / 2 + (2 + 2j)
        boxes = max(abs(span.real) / reach.real, abs(span.imag) / reach.imag, 2)
        return self._at[switch] + span / boxes

    def _draw_links(self) -> None:
        plan, canvas = self._plan, self._canvas
        for a, b in plan.limiting_links:
            canvas.line(self._at[a], self._at[b], _LIMITING, 12)
        segments, labels = [], []
        idle_drawn = set()
        for a, b in plan.orientation:
            load, capacity = plan.loads.get((a, b), 0), self._links[a][b]["capacity"]
            start, stop = self._edge_of(a, b), self._edge_of(b, a)
            if (b, a) in plan.loads:
                if not load:
                    continue
                # As on a weather map, each direction of a two-way link takes its own half.
                stop = (start + stop) / 2
            if load or plan.mode == "acyclic":
                self._draw_arc(start, stop, float(load / capacity))
            elif (b, a) in idle_drawn:
                continue
            else:
                idle_drawn.add((a, b))
                canvas.line(start, stop, _IDLE, 1.2, stroke_dasharray="5 4")
            # A label keeps off the arrow's head.
            segments.append((start, stop - 10 * (stop - start) / (abs(stop - start) or 1)))
            labels.append((f"{format_rate(load)}/{format_rate(capacity)}", INK if load else _MUTED))
        spots = place_labels(segments, list(self._at.values()))
        for spot, (label, colour) in zip(spots, labels, strict=True):
            canvas.box(spot, complex(text_width(label, 11) + 2, 15), 3, fill="white")
            canvas.text(spot, label, 11, colour, text_anchor="middle")

    def _draw_arc(self, start: complex, stop: complex, share: float) -> None:
        if share:
            self._canvas.arrow(start, stop, _FULL if share > 0.999 else _PARTLY, 1.8 + 1.4 * share)
        else:
            self._canvas.arrow(start, stop, _IDLE, 1.2, stroke_dasharray="5 4")

    def _draw_switch(self, switch: Hashable) -> None:
        fill, ink = (INK, "white") if switch == self._plan.root else ("#f3f5f7", INK)
        self._canvas.box(self._at[switch], self._sizes[switch], 9, fill=fill, stroke=INK)
        self._canvas.text(
            self._at[switch], _short_name(switch), _NAME_SIZE, ink, text_anchor="middle"
        )

    def _draw_tree(self, number: int) -> None:
        canvas, (weight, arcs) = self._canvas, self._shown[number]
        row, column = divmod(number, self._columns)
        corner = complex(
            _MARGIN + column * self._tile.real, self._tiles_top + row * self._tile.imag
        )
        size = self._tile - complex(_MARGIN, 14)
        colour = _TREE_COLOURS[number % len(_TREE_COLOURS)]
        canvas.box(corner + size / 2, size, 6, fill="none", stroke="#d9dee3")
        caption = f"λ{number + 1} = {format_rate(weight)} ({float(weight / self._plan.rate):.1%})"
        canvas.text(corner + complex(12, 17), caption, 13, colour, font_weight="bold")
        across, down = (size.real - 32) / self._area.real, (size.imag - 56) / self._area.imag
        at = {
            switch: corner + complex(16 + spot.real * across, 40 + spot.imag * down)
            for switch, spot in self._layout.items()
        }
        for a, b in self._links.edges:
            canvas.line(at[a], at[b], "#e4e8ec", 1)
        for parent, child in arcs:
            span = at[child] - at[parent]
            canvas.arrow(at[parent], at[child] - 5 * span / (abs(span) or 1), colour, 1.6)
        for switch, spot in at.items():
            fill = INK if switch == self._plan.root else "white"
            canvas.box(spot, 9 + 9j, 4.5, fill=fill, stroke=INK)
