"""The few SVG shapes that a picture needs. Points are complex numbers, x + yj."""

import unicodedata
from xml.etree import ElementTree

INK = "#1f2933"


def text_width(text: str, size: float) -> float:
    """An estimate, since the viewer chooses the font."""
    return size * sum(1.0 if unicodedata.east_asian_width(char) in "WF" else 0.62 for char in text)


class Canvas:
    """An SVG document that shapes are added to, later ones on top.

    It is built as XML elements, so text is always escaped. A style's keyword is an SVG attribute
    with "_" for "-".
    """

    def __init__(self, width: float, height: float, title: str) -> None:
        self._root = ElementTree.Element(
            "svg",
            {
                "xmlns": "http://www.w3.org/2000/svg",
                "viewBox": f"0 0 {width:.0f} {height:.0f}",
                "width": f"{width:.0f}",
                "height": f"{height:.0f}",
                "font-family": "Helvetica, Arial, sans-serif",
                "role": "img",
            },
        )
        self._add("title").text = title
        self._add("rect", width="100%", height="100%", fill="white")

    def svg(self) -> str:
        ElementTree.indent(self._root, space="")
        return ElementTree.tostring(self._root, encoding="unicode") + "\n"

    def text(
        self, at: complex, text: str, size: float, fill: str = INK, **style: str | float
    ) -> None:
        """`at` is at the middle of the text's height."""
        y = at.imag + 0.35 * size
        self._add("text", x=at.real, y=y, font_size=size, fill=fill, **style).text = text

    def box(self, centre: complex, size: complex, radius: float, **style: str | float) -> None:
        corner = centre - size / 2
        self._add(
            "rect",
            x=corner.real,
            y=corner.imag,
            width=size.real,
            height=size.imag,
            rx=radius,
            **style,
        )

    def line(
        self, start: complex, stop: complex, colour: str, width: float, **style: str | float
    ) -> None:
        ends = {"x1": start.real, "y1": start.imag, "x2": stop.real, "y2": stop.imag}
        self._add("line", **ends, stroke=colour, stroke_width=width, **style)

    def arrow(
        self, start: complex, tip: complex, colour: str, width: float, **style: str | float
    ) -> None:
        """Heads are polygons, as some viewers do not colour markers."""
        length = abs(tip - start) or 1
        # From the head's base to its tip. Multiplying by 1 ± 0.42j swings it to either corner.
        head = (tip - start) / length * min(5 + 2.4 * width, length)
        self.line(start, tip - 0.9 * head, colour, width, **style)
        corners = (tip, tip - head * (1 + 0.42j), tip - head * (1 - 0.42j))
        points = " ".join(f"{corner.real:.1f},{corner.imag:.1f}" for corner in corners)
        self._add("polygon", points=points, fill=colour)

    def _add(self, tag: str, **attributes: str | float) -> ElementTree.Element:
        written = {
            name.replace("_", "-"): value if isinstance(value, str) else f"{round(value, 1):g}"
            for name, value in attributes.items()
        }
        return ElementTree.SubElement(self._root, tag, written)
