"""Trees on physical links."""

from typing import NamedTuple

from brp_ryu.model.links import Arc


class Shape(NamedTuple):
    """A tree directed away from its root, and how many of the LANES it carries."""

    lanes: int
    arcs: frozenset[Arc]


class TaggedTree(NamedTuple):
    """A tag names one set of arcs for as long as any switch holds it, so a tree cannot loop."""

    tag: int
    lanes: int
    arcs: frozenset[Arc]

    @property
    def shape(self) -> Shape:
        return Shape(self.lanes, self.arcs)
