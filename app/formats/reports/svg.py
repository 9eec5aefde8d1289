"""matplotlib's figures as SVG that can stand inside a page, without touching matplotlib's global settings."""

import io
import logging
import math
import re
import unicodedata
from typing import Any
from xml.etree import ElementTree

# With a read-only home, matplotlib falls back on a temporary cache, and would say so in the service's log.
_log = logging.getLogger("matplotlib")
_level = _log.level
_log.setLevel(logging.ERROR)
try:
    from matplotlib.backends.backend_svg import RendererSVG
    from matplotlib.colors import to_hex
    from matplotlib.figure import Figure
finally:
    _log.setLevel(_level)

_FONTS = "Helvetica, Arial, Liberation Sans, sans-serif"
_ANCHORS = {"left": ("start", 0.0), "center": ("middle", 0.5), "right": ("end", 1.0)}
_REFERENCE = re.compile(r"(?<=#)\w+")


def new_figure(width: float, height: float) -> Figure:
    figure = Figure(figsize=(width / 72, height / 72), dpi=72, facecolor="white")
    figure.set_layout_engine("none")
    return figure


def text_width(text: str, size: float) -> float:
    """An estimate: the reader's browser chooses the font, which is how any script shows without our having it."""
    return size * sum(map(_character_width, text))


def to_svg(figure: Figure, title: str, prefix: str) -> str:
    """`prefix` keeps the ids of a page's charts apart."""
    text = io.StringIO()
    renderer: Any = _Renderer(*figure.bbox.size, text, metadata={"Date": None})  # type: ignore[no-untyped-call]
    figure.draw(renderer)
    renderer.finalize()
    root = ElementTree.fromstring(text.getvalue())
    _tidy(root, prefix)
    root.attrib |= {"xmlns": "http://www.w3.org/2000/svg", "role": "img", "aria-label": title}
    root.attrib |= {"font-family": _FONTS, "stroke-linejoin": "round"}
    return ElementTree.tostring(root, encoding="unicode")


class _Renderer(RendererSVG):
    """Writes text as text, and no groups."""

    def open_group(self, s: str, gid: str | None = None) -> None:
        pass

    def close_group(self, s: str) -> None:
        pass

    def get_text_width_height_descent(self, s: str, prop: Any, ismath: Any) -> tuple[float, float, float]:
        size = prop.get_size_in_points()
        return text_width(s, size), size, 0.22 * size

    def draw_text(
        self, gc: Any, x: float, y: float, s: str, prop: Any, angle: float, ismath: Any = False, mtext: Any = None
    ) -> None:
        # The browser aligns the text, so an error in its estimated width does not show.
        anchor, share = _ANCHORS[mtext.get_horizontalalignment() if mtext and not angle else "center"]
        size = prop.get_size_in_points()
        along = share * text_width(s, size)
        x, y = x + along * math.cos(math.radians(angle)), y - along * math.sin(math.radians(angle))
        place = {"transform": f"translate({x:.1f} {y:.1f})" + (f" rotate({-angle:g})" if angle else "")}
        look = {"font-size": f"{size:g}", "text-anchor": anchor, "fill": to_hex(gc.get_rgb())}
        self.writer.element("text", s, attrib=place | look)  # type: ignore[no-untyped-call]


def _character_width(character: str) -> float:
    """In DejaVu Sans, the widest font that a browser is likely to fall back on."""
    if unicodedata.east_asian_width(character) in "WF" or character in "MWm@%…":
        return 1.0
    if character in " .,:;'|!()[]/-fijltrI":
        return 0.35
    if character in "w<>=+#&^~−":
        return 0.84
    return 0.74 if character.isupper() or not character.isascii() else 0.63


def _tidy(root: ElementTree.Element, prefix: str) -> None:
    """Use attributes for styles, which the page's policy forbids, and make the ids and digits short and repeatable."""
    ids: dict[str, str] = {}

    def short_id(old: str) -> str:
        return ids.setdefault(old, f"{prefix}-{len(ids)}")

    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
        element[:] = [child for child in element if not child.tag.endswith(("}metadata", "}style"))]
        element.text, element.tail = element.text if element.tag == "text" else None, None
        given = {name.rpartition("}")[2]: value for name, value in element.attrib.items()}
        styles = (style.split(":") for style in given.pop("style", "").split(";") if style)
        given |= {name.strip(): value.strip() for name, value in styles}
        for name, value in given.items():
            if name == "id":
                given[name] = short_id(value)
            elif name in ("href", "clip-path"):
                given[name] = _REFERENCE.sub(lambda match: short_id(match[0]), value)
            elif name in ("d", "x", "y"):
                given[name] = " ".join(re.sub(r"(\.\d\d)\d+", r"\1", value).split())
        element.attrib = given
