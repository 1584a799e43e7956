"""Boxes in rows, with lines between them, as SVG."""

import statistics
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass

from handoff._display import svg

_LINE = 16
_PAD = 10
_GAP = 18
_MAX_WIDTH = 1800  # a wider row becomes dots
_DOTS_WIDTH = 800
_MAX_EDGES = 2000


@dataclass(frozen=True)
class Box:
    """Its first line is its name. Row 0 is at the top."""

    row: int
    lines: Sequence[str]
    fill: str = svg.PAPER
    stroke: str = svg.QUIET


def graph_svg(
    name: str,
    boxes: Sequence[Box],
    edges: Sequence[tuple[int, int]],
    notes: Sequence[str],
    headings: Sequence[str] = (),
) -> str:
    """`edges` are positions in `boxes`. `headings` go beside the rows, and `notes` below them."""
    layout = _Layout(boxes, edges, svg.width(*headings) + _GAP if headings else 0)
    shown = edges[:: len(edges) // _MAX_EDGES + 1]
    notes = list(notes)
    if layout.dotted:
        notes.append("A row too long for its names is drawn as dots.")
    if len(shown) < len(edges):
        notes.append(f"Only {len(shown):,} of {len(edges):,} lines are drawn.")
    lines = "".join(layout.line(*edge) for edge in shown)
    shapes = [svg.path(lines, svg.QUIET, width=1.2 if len(shown) < 100 else 0.4)] * bool(lines)
    for index in range(len(boxes)):
        shapes += layout.box(index)
    for heading, y in zip(headings, layout.middles, strict=False):
        shapes.append(svg.text(_PAD, y + 4, heading, svg.QUIET))
    columns = max(64, int((layout.width - 2 * _PAD) / svg.width("x" * 10) * 10))
    notes = [line for note in notes for line in textwrap.wrap(note, columns)]
    width = round(max(layout.width, svg.width(*notes) + 2 * _PAD))
    shapes = [f'<g transform="translate({(width - layout.width) / 2:.0f})">', *shapes, "</g>"]
    y = layout.height
    for note in notes:
        y += _LINE
        shapes.append(svg.text(_PAD, y, note, svg.QUIET))
    return svg.document(width, y + _PAD, name, shapes)


class _Layout:
    def __init__(self, boxes: Sequence[Box], edges: Sequence[tuple[int, int]], left: int) -> None:
        self.boxes = boxes
        self.rows: list[list[int]] = [[] for _ in range(max(box.row for box in boxes) + 1)]
        for index, box in enumerate(boxes):
            self.rows[box.row].append(index)
        self.widths = [float(svg.width(*box.lines) + 2 * _PAD) for box in boxes]
        self.heights = [len(box.lines) * _LINE + 8.0 for box in boxes]
        self.dotted = {index for row in self.rows if self._span(row) > _MAX_WIDTH for index in row}
        for index in self.dotted:
            self.widths[index] = self.heights[index] = 6
        inner = max(_DOTS_WIDTH if row[0] in self.dotted else self._span(row) for row in self.rows)
        self._place(edges, inner)
        self._stack(edges)
        self.detours = {edge: x for edge in edges if (x := self._detour(*edge)) is not None}
        reach = max([inner / 2, *map(abs, self.detours.values())])
        self.centre = left + _PAD + reach
        self.width = self.centre + reach + _PAD

    def _span(self, row: list[int]) -> float:
        return sum(self.widths[index] + _GAP for index in row)

    def _place(self, edges: Sequence[tuple[int, int]], inner: float) -> None:
        """Give each box an x from the centre, near those that it is linked to in the rows above."""
        above: list[list[int]] = [[] for _ in self.boxes]
        for a, b in edges:
            if self.boxes[a].row != self.boxes[b].row:
                upper, lower = sorted((a, b), key=lambda index: self.boxes[index].row)
                above[lower].append(upper)
        self.x = [0.0] * len(self.boxes)
        for row in self.rows:
            row.sort(key=lambda i: statistics.fmean([self.x[j] for j in above[i]] or [0]))
            spare = (inner - self._span(row)) / len(row)
            x = -inner / 2
            for index in row:
                room = self.widths[index] + _GAP + spare
                self.x[index] = x + room / 2
                x += room

    def _stack(self, edges: Sequence[tuple[int, int]]) -> None:
        """Give each row a y, with room above it for the arcs between its own boxes."""
        self.place = {index: place for row in self.rows for place, index in enumerate(row)}
        rises = [0.0] * len(self.rows)
        for a, b in edges:
            if (number := self.boxes[a].row) == self.boxes[b].row:
                rises[number] = max(rises[number], self._rise(a, b))
        self.middles: list[float] = []
        y = float(_PAD)
        for number, row in enumerate(self.rows):
            widest = max(len(each) for each in self.rows[max(number - 1, 0) : number + 1])
            y += rises[number] + (min(10 + 10 * widest, 60) if number else 0)
            height = max(self.heights[index] for index in row)
            self.middles.append(y + height / 2)
            y += height
        self.height = y + _PAD / 2

    def _rise(self, a: int, b: int) -> float:
        """Neighbours are joined straight, and others by an arc this high."""
        apart = abs(self.place[a] - self.place[b]) > 1
        return min(8 + abs(self.x[a] - self.x[b]) / 14, 50) if apart else 0

    def _detour(self, a: int, b: int) -> float | None:
        """Return an x at which a line clears the rows that it skips, if a straight one does not."""
        a, b = sorted((a, b), key=lambda index: self.boxes[index].row)
        top, bottom = self.boxes[a].row, self.boxes[b].row
        taken, blocked = [], False
        for number in range(top + 1, bottom):
            x = self.x[a] + (self.x[b] - self.x[a]) * (number - top) / (bottom - top)
            for index in self.rows[number] if self.rows[number][0] not in self.dotted else ():
                half = self.widths[index] / 2 + _GAP / 3
                taken.append((self.x[index] - half, self.x[index] + half))
                blocked |= abs(x - self.x[index]) < half + _GAP
        if not blocked:
            return None
        free = [x for ends in taken for x in ends if not any(lo < x < hi for lo, hi in taken)]
        return min(free, key=lambda x: abs(2 * x - self.x[a] - self.x[b]))

    def _point(self, index: int, side: int) -> tuple[float, float]:
        """The middle of a box (0), of its top (-1) or of its bottom (1)."""
        y = self.middles[self.boxes[index].row] + side * self.heights[index] / 2
        return round(self.centre + self.x[index], 1), y

    def line(self, a: int, b: int) -> str:
        detour = self.detours.get((a, b))
        a, b = sorted((a, b), key=lambda index: self.boxes[index].row)
        top, bottom = self.boxes[a].row, self.boxes[b].row
        rise = self._rise(a, b) if top == bottom else 0
        sides = (1, -1) if top != bottom else (-1, -1) if rise else (0, 0)
        (x0, y0), (x1, y1) = self._point(a, sides[0]), self._point(b, sides[1])
        if rise:
            return f"M{x0:g} {y0:g}Q{(x0 + x1) / 2:g} {min(y0, y1) - 2 * rise:.0f} {x1:g} {y1:g}"
        if detour is None:
            return f"M{x0:g} {y0:g}L{x1:g} {y1:g}"
        enters = min(self._point(index, -1)[1] for index in self.rows[top + 1])
        leaves = max(self._point(index, 1)[1] for index in self.rows[bottom - 1])
        return f"M{x0:g} {y0:g}L{self.centre + detour:.0f} {enters:g}V{leaves:g}L{x1:g} {y1:g}"

    def box(self, index: int) -> list[str]:
        box, (x, top), width = self.boxes[index], self._point(index, -1), self.widths[index]
        shapes = [svg.rect(x - width / 2, top, width, self.heights[index], box.fill, box.stroke)]
        for number, line in enumerate(() if index in self.dotted else box.lines, 1):
            shapes.append(
                svg.text(x, top + number * _LINE, line, anchor="middle", bold=number == 1)
            )
        return shapes
