"""An SVG document. It is built from elements, so that names stay text."""

import re
from xml.etree.ElementTree import Element, SubElement, tostring

INK, FAINT, BLUE, ORANGE = "#1c2430", "#8b95a3", "#1559c7", "#b85c00"
LETTER_WIDTH = 7.2  # at most, for most text at this size

_NOT_IN_XML = re.compile("[\ufffe\uffff]")


class Svg:
    def __init__(self, width: float, height: float, title: str) -> None:
        size = {"width": f"{width:.0f}", "height": f"{height:.0f}"}
        self._root = Element(
            "svg",
            {
                "xmlns": "http://www.w3.org/2000/svg",
                "viewBox": "0 0 {width} {height}".format(**size),
            }
            | size
            | {"font-family": "sans-serif", "font-size": "12", "role": "img"},
        )
        SubElement(self._root, "title").text = title
        self.add("rect", width="100%", height="100%", fill="white")
        self.text(20, 28, title, font_size=15, font_weight="bold")

    def add(self, tag: str, tooltip: str = "", **attributes: str | float) -> Element:
        named = {
            key.replace("_", "-"): value if isinstance(value, str) else f"{value:.1f}"
            for key, value in attributes.items()
        }
        element = SubElement(self._root, tag, named)
        if tooltip:
            SubElement(element, "title").text = tooltip
        return element

    def text(
        self, x: float, y: float, content: str, fill: str = INK, **attributes: str | float
    ) -> None:
        halo = {"stroke": "white", "stroke_width": "3", "paint_order": "stroke"}
        self.add("text", "", x=x, y=y, fill=fill, **halo, **attributes).text = content

    def __str__(self) -> str:
        return _NOT_IN_XML.sub("\ufffd", tostring(self._root, encoding="unicode")) + "\n"
