"""What all drawings share: colours for both themes, shapes, and a frame that fits a cell."""

import abc
import base64
import html
import re
from collections.abc import Iterable

from handoff._display.text import columns

# Each colour, and what takes its place on a dark page.
_DARK = {
    (PAPER := "#ffffff"): "#16191d",
    (STRIPE := "#f5f7f9"): "#1f242a",
    (INK := "#1f2328"): "#e6edf3",
    (QUIET := "#59636e"): "#a9b3be",
    (RULE := "#b6bec8"): "#59636e",
    (RED := "#cf222e"): "#ff7b72",
    (PURPLE := "#8250df"): "#c297ff",
    (GREEN := "#17754a"): "#56d364",
    (BLUE := "#d5e8ff"): "#1b3d66",
    (YELLOW := "#ffe2a8"): "#5c4210",
    (PINK := "#ffdcdb"): "#5d1f22",
}
_CHAR = 7.3  # the width of a character at 12 px
_LEAST_SCALE = 0.75  # text stays at 9 px or more


class Picture(abc.ABC):
    """Displays in Jupyter as the SVG that it gives."""

    @abc.abstractmethod
    def to_svg(self) -> str:
        """Return an SVG document."""

    def _repr_svg_(self) -> str:
        return self.to_svg()

    def _repr_html_(self) -> str:
        """Shrink to the cell, and scroll within it once text would be too small.

        It is an image, since a notebook that is not trusted drops SVG tags from HTML.
        """
        drawing = self.to_svg()
        head = dict(re.findall(r'([\w-]+)="([^"]*)"', drawing.partition(">")[0]))
        least = round(int(head["width"]) * _LEAST_SCALE)
        return (
            f'<div style="max-width:100%;overflow-x:auto"><img alt="{head["aria-label"]}" '
            f'style="max-width:100%;min-width:{least}px;height:auto" '
            f'src="data:image/svg+xml;base64,{base64.b64encode(drawing.encode()).decode()}"></div>'
        )


def document(width: int, height: float, name: str, shapes: Iterable[str]) -> str:
    """An image learns only whether its page is dark, so it brings its own background."""
    body = "\n".join([rect(0.5, 0.5, width - 1, height - 1, PAPER, RULE), *shapes])
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height:g}" '
        f'viewBox="0 0 {width} {height:g}" font-size="12" role="img" '
        f'font-family="Menlo,Consolas,DejaVu Sans Mono,monospace" aria-label="{html.escape(name)}" '
        f'xml:space="preserve">\n{dark_style(body)}\n{body}\n</svg>'
    )


def dark_style(shapes: str) -> str:
    """Return the element that swaps the colours of these shapes on a dark page."""
    rules = "".join(
        f'[{part}="{light}"]{{{part}:{dark}}}'
        for light, dark in _DARK.items()
        for part in ("fill", "stroke")
        if f'{part}="{light}"' in shapes
    )
    return f"<style>@media (prefers-color-scheme:dark){{{rules}}}</style>"


def width(*texts: str) -> int:
    return round(_CHAR * max(map(columns, texts), default=0))


def text(
    x: float, y: float, words: str, colour: str = INK, *, anchor: str = "", bold: bool = False
) -> str:
    style = f' text-anchor="{anchor}"' * bool(anchor) + ' font-weight="bold"' * bold
    return f'<text x="{x:g}" y="{y:g}" fill="{colour}"{style}>{html.escape(words)}</text>'


def rect(x: float, y: float, width: float, height: float, fill: str, stroke: str = "") -> str:
    edge = f' stroke="{stroke}"' if stroke else ""
    box = f'x="{x:g}" y="{y:g}" width="{width:g}" height="{height:g}"'
    return f'<rect {box} rx="3" fill="{fill}"{edge}/>'


def path(steps: str, colour: str, *, dashed: bool = False, width: float = 1.4) -> str:
    dashes = ' stroke-dasharray="5 3"' * dashed
    return f'<path d="{steps}" fill="none" stroke="{colour}" stroke-width="{width}"{dashes}/>'
