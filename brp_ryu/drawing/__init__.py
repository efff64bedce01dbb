"""A plan as an SVG picture."""

from brp_ryu.drawing.picture import check_drawable, draw

__all__ = ["check_drawable", "draw"]
