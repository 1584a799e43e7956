"""The best keys of a map, by one column of its table."""

import heapq
import re
from collections.abc import Iterable, Set
from decimal import Decimal
from fractions import Fraction
from typing import Any

from handoff._model import frames
from handoff._model.frames import Column, Part, Rows
from handoff._model.monoid import BaseMonoid

_NUMBERS = (int, float, Decimal, Fraction)
_QUANTILE = re.compile(r"(?:^|_)p([0-9]{1,3}(?:\.[0-9]{1,4})?)$")


class Ranking:
    """Raises ValueError if the type has no keys, or no such column of numbers.

    Attributes:
        quantiles: The usual ones, and any that `by` names.
    """

    def __init__(self, monoid: BaseMonoid[Any], most: int | None, by: str | None) -> None:
        self._monoid, self._most, self._by = monoid, most, by
        named = _QUANTILE.search(by or "")
        shares = {round(float(named[1]) / 100, 6)} if named and float(named[1]) <= 100 else set()
        self.quantiles = sorted({*frames.QUANTILES, *shares})
        rows = self.rows(monoid.zero)
        if not (monoid._calls_python or monoid._has_users_plugin):  # whose zero may show nothing
            self._column(rows.parts)

    def best(self, values: Iterable[Any]) -> list[Any]:
        """The keys, best first and then in order. Each value has some keys, and each whole."""
        scores: dict[Any, Any] = {}
        for value in values:
            rows = self.rows(value)
            if not (keys := keys_of(rows)):
                continue
            cells = self._column(rows.parts).cells
            full = len(scores) == self._most
            least: Any = min(scores.values()) if full else None
            for key, cell in zip(keys, cells, strict=True):
                score = len(cell) if isinstance(cell, Set) else cell
                # NaN is not equal to itself, and has no rank.
                if isinstance(score, _NUMBERS) and score == score and not (full and score < least):
                    scores[key] = score
            if self._most is not None and len(scores) > self._most:
                scores = dict(heapq.nsmallest(self._most, scores.items(), key=_order))
        return [key for key, _ in sorted(scores.items(), key=_order)]

    def rows(self, value: Any) -> Rows:
        """A row for each key of the outermost maps. Every window shows as its total."""
        rows = Rows(self._monoid, value)
        rows.parts = [part for part in frames.totalled(rows.parts) if part.key]
        if len({part.key for part in rows.parts}) != 1:
            lack = "maps with one type of key" if rows.parts else "a map"
            raise ValueError(
                f"to rank keys takes {lack}, which {self._monoid.signature:.200} lacks"
            )
        rows.open()
        rows.parts = list(frames.totalled(rows.parts))
        return rows

    def _column(self, parts: list[Part]) -> Column:
        for part in parts:
            name = frames.column_name(part.path)
            if self._by is None or not part.path or f"{self._by}_".startswith(f"{name}_"):
                columns = self._numeric(part)
                for column in columns:
                    # A field's name stands for its first column, but a histogram has no best one.
                    is_first = self._by in (None, name) and not _is_bin(column)
                    if is_first or column.name == self._by:
                        return column
        names = [column.name for part in parts for column in self._numeric(part)]
        if not names:
            raise ValueError(f"{self._monoid.signature:.200} has no number to rank its keys by")
        given = "" if self._by is None else f", not by {self._by!r}"
        raise ValueError(f"keys can be ranked by {', '.join(names[:50])}{given}")

    def _numeric(self, part: Part) -> list[Column]:
        columns = frames.columns_of(part, self.quantiles)
        return [c for c in columns if c.kind is object or issubclass(c.kind, (*_NUMBERS, Set))]


def keys_of(rows: Rows) -> list[Any]:
    """The key of each row, as its map has it."""
    columns = [column.cells for column in rows.keys]
    return list(zip(*columns, strict=True)) if rows.has_tuple_keys else columns[0]


def _is_bin(column: Column) -> bool:
    return bool(re.search(r"(^|_)bin_[^_]+$", column.name))


def _order(entry: tuple[Any, Any]) -> tuple[Any, Any]:
    key, score = entry
    return score.copy_negate() if isinstance(score, Decimal) else -score, key
