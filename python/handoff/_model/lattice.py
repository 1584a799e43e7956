"""The order among a few values of a monoid, as a Hasse diagram."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterable
from typing import Any, Generic, TypeVar

from handoff import _core
from handoff._core import laws
from handoff._display import svg
from handoff._display.text import brief, label, plural
from handoff._lazy import public
from handoff._model.arguments import integer, several

V = TypeVar("V")

LIMIT = 16
_MAX_LIMIT = 128
_LABEL = 32


@public
class Lattice(svg.Picture, Generic[V]):
    """What some values reach by plus and join, in the order x ⊑ y if x ⊔ y = y.

    A monoid's `lattice` makes one. It displays as a Hasse diagram in Jupyter, and prints as text.

    Attributes:
        values: Zero, those that were given, and then their joins and sums.
        edges: Each pair of positions in `values` of which the second lies just above the first.
        complete: Whether plus and join lead to no other value.
        marks: Positions in `values`, for a counterexample's x, y and z and the law's two sides.
    """

    def __init__(
        self, monoid: _core.Monoid, has_show: bool, values: Iterable[V], mark: Any, limit: int
    ) -> None:
        if not 2 <= integer(limit, "limit") <= _MAX_LIMIT:
            raise ValueError(f"limit must be from 2 to {_MAX_LIMIT}, not {limit}")
        if isinstance(values, dict):
            raise TypeError("values must be a list of values, not one dict")
        given = several(values, "values", 10_000)
        result = _failure(mark)
        marked = _exhibits(result)
        if not given and not marked:
            raise ValueError("give some values to start from: there is no counterexample to draw")

        search = _Search(monoid, limit)
        self.marks = {name: search.start_with(value) for name, value in marked.items()}
        starts = {search.start_with(value) for value in given}
        search.close()
        self.values: tuple[V, ...] = tuple(search.values)
        self.complete = not search.full and not search.fault
        above, is_order = search.order()
        self.edges = tuple(
            (low, high)
            for low, highs in enumerate(above)
            for high in sorted(highs.difference(*(above[between] for between in highs)))
        )

        self._starts = starts
        self._labels = [
            label(monoid.show(value), _LABEL) if has_show else brief(value, _LABEL)
            for value in self.values
        ]
        self._heights = [0] * len(above)
        for low in sorted(range(len(above)), key=lambda index: -len(above[index])):
            for high in above[low]:
                self._heights[high] = max(self._heights[high], self._heights[low] + 1)

        count = f"{label(monoid.signature, 60)}: {plural(len(self.values), 'value')}"
        self._notes = [f"{count}, closed under ⊕ and ⊔." if self.complete else f"{count}."]
        if search.full:
            self._notes.append(f"There are more, beyond limit={limit}.")
        if search.fault:
            self._notes.append(f"Some are missing: {label(search.fault, 120)}")
        if not is_order:
            self._notes.append("Its join does not order these values, so no drawing is exact.")
        if marked:
            self._notes.append(f"Marked: a counterexample to {result.law}.")
            self._notes.append(f"The law: {result.statement}")

    def to_svg(self) -> str:
        """Return an SVG document, with larger values higher up."""
        from handoff._display.graph import Box, graph_svg

        boxes = []
        for index, height in enumerate(self._heights):
            row, text = max(self._heights) - height, self._labels[index]
            if names := self._names(index):
                boxes.append(Box(row, [text, names], svg.PINK, svg.RED))
            else:
                boxes.append(Box(row, [text], svg.BLUE if index in self._starts else svg.PAPER))
        given = ["The given values are blue."] * bool(self._starts - set(self.marks.values()))
        return graph_svg("Hasse diagram", boxes, self.edges, self._notes + given)

    def __repr__(self) -> str:
        lines = []
        for index in sorted(range(len(self.values)), key=lambda index: -self._heights[index]):
            names = self._names(index)
            highs = ", ".join(self._labels[high] for low, high in self.edges if low == index)
            lines.append(
                f"  {self._labels[index]}{names and f' ({names})'}{highs and f' ⊑ {highs}'}"
            )
        return "\n".join(self._notes + lines)

    def _names(self, index: int) -> str:
        return " = ".join(name for name, place in self.marks.items() if place == index)


def _failure(mark: Any) -> Any:
    """Return the result to mark: the one given, or a report's first with a counterexample."""
    if mark is None or hasattr(mark, "counterexample"):
        return mark
    if not hasattr(mark, "results") or not hasattr(mark, "failures"):
        raise TypeError(
            f"mark must be a law report, a proof or one of their results, not {type(mark).__name__}"
        )
    return next((each for each in mark.failures + mark.advice if each.counterexample), None)


def _exhibits(result: Any) -> dict[str, Any]:
    if result is None:
        return {}
    exhibits = dict(zip("xyz", result.counterexample, strict=False))
    # The sides of the other laws are not always values.
    equation = re.fullmatch(r"((?:plus|join)\(.*) [=<]= (.*)", result.statement)
    if equation and len(result.sides) == 2:
        exhibits.update(zip(equation.groups(), result.sides, strict=True))
    return exhibits


class _Search:
    """Finds values breadth first. It takes no law for granted, since it draws broken monoids."""

    def __init__(self, monoid: _core.Monoid, limit: int) -> None:
        self._monoid = monoid
        self._limit = limit
        self.values = [monoid.zero()]
        self.full = False
        self.fault = ""

    def start_with(self, value: Any) -> int:
        place = self._place(laws.copy(self._monoid, value))
        if place is None:
            raise ValueError(
                f"with zero there are over {self._limit} values to start from: "
                "give fewer, or raise limit"
            )
        return place

    def close(self) -> None:
        for newest, y in enumerate(self.values):  # which grows meanwhile
            for operation, x in itertools.product(("join", "plus"), self.values[: newest + 1]):
                for value in (*self._apply(operation, x, y), *self._apply(operation, y, x)):
                    if self._place(value) is None:
                        self.full = True
                        return

    def order(self) -> tuple[list[set[int]], bool]:
        """Return all that lies above each value, and whether that is just what join says."""
        places = range(len(self.values))
        said = {pair for pair in itertools.product(places, places) if self._is_below(*pair)}
        above: list[set[int]] = [set() for _ in places]
        for low, high in sorted(said):
            if (high, low) not in said and low not in above[high] and high not in above[low]:
                for place in places:
                    if place == low or low in above[place]:
                        above[place] |= {high} | above[high]
        return above, said == {(low, high) for low in places for high in (low, *above[low])}

    def _is_below(self, low: int, high: int) -> bool:
        x, y = self.values[low], self.values[high]
        return any(laws.equal(self._monoid, value, y) for value in self._apply("join", x, y))

    def _apply(self, operation: str, x: Any, y: Any) -> list[Any]:
        """Return the result, or nothing if the monoid raises."""
        try:
            return [getattr(self._monoid, operation)(x, y)]
        except Exception as error:
            self.fault = self.fault or f"{operation} raised {type(error).__name__}: {error}"
            return []

    def _place(self, value: Any) -> int | None:
        for place, known in enumerate(self.values):
            if laws.equal(self._monoid, known, value):
                return place
        if len(self.values) == self._limit:
            return None
        self.values.append(value)
        return len(self.values) - 1
