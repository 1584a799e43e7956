"""Rows under named columns, which print and display without pandas, and convert to it."""

from __future__ import annotations

import collections
import functools
import html
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

from handoff._display.text import brief, columns, label, plural

if TYPE_CHECKING:
    import pandas

_MAX_ROWS = 60
_END_ROWS = 15
_CELL_WIDTH = 120


class Table(Sequence[Any]):
    """A sequence of named tuples. ``table["kind"]`` and ``table.kind`` list one column."""

    def __init__(self, names: Iterable[str], rows: Iterable[Iterable[Any]]) -> None:
        self._names = tuple(names)
        self._rows = list(map(tuple, rows))

    @property
    def columns(self) -> list[str]:
        """The names of the columns."""
        return list(self._names)

    def to_pandas(self) -> pandas.DataFrame:
        """Return the table as a DataFrame, as ``pandas.DataFrame(table)`` does too."""
        return data_frame(self._rows, columns=self.columns)

    def __len__(self) -> int:
        return len(self._rows)

    def __iter__(self) -> Iterator[Any]:
        return map(_row_class(self._names)._make, self._rows)

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, str):
            if key not in self._names:
                raise KeyError(f"there is no column {brief(key)}, only {', '.join(self._names)}")
            at = self._names.index(key)
            return [row[at] for row in self._rows]
        if isinstance(key, slice):
            return Table(self._names, self._rows[key])
        if isinstance(key, bool) or not hasattr(key, "__index__"):
            raise TypeError("give a column's name, a row's number or a slice; or use to_pandas()")
        return _row_class(self._names)._make(self._rows[key])

    def __getattr__(self, name: str) -> list[Any]:
        if name.startswith("_") or name not in self._names:
            raise AttributeError(f"the table has no {name!r}; to_pandas() gives a DataFrame")
        column: list[Any] = self[name]
        return column

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Table):
            return NotImplemented
        return (self._names, self._rows) == (other._names, other._rows)

    def __repr__(self) -> str:
        lines = [list(map(label, self._names)), *self._cells()]
        widths = [max(map(columns, cells)) for cells in zip(*lines, strict=True)]
        padded = (
            "  ".join(c + " " * (w - columns(c)) for c, w in zip(line, widths, strict=True))
            for line in lines
        )
        return "\n".join([*map(str.rstrip, padded), f"[{plural(len(self), 'row')}]"])

    def _repr_html_(self) -> str:
        def line(tag: str, cells: Iterable[str]) -> str:
            marked = (f'<{tag} style="text-align:left">{html.escape(c)}</{tag}>' for c in cells)
            return f"<tr>{''.join(marked)}</tr>"

        # The classes keep MathJax away from dollar signs in users' text.
        return (
            '<table class="tex2jax_ignore mathjax_ignore" style="table-layout:auto">'
            f"<thead>{line('th', map(label, self._names))}</thead>"
            f"<tbody>{''.join(line('td', cells) for cells in self._cells())}</tbody></table>"
            f"<p>{plural(len(self), 'row')}</p>"
        )

    def _cells(self) -> list[list[str]]:
        rows = self._rows
        if len(rows) > _MAX_ROWS:
            rows = [*rows[:_END_ROWS], ("…",) * len(self._names), *rows[-_END_ROWS:]]
        return [list(map(_cell, row)) for row in rows]


def data_frame(rows: Iterable[Any], **options: Any) -> pandas.DataFrame:
    try:
        import pandas
    except ImportError as error:
        raise ImportError(
            "to_pandas() needs pandas: pip install 'monoid-handoff[plot]'", name="pandas"
        ) from error
    return pandas.DataFrame(rows, **options)


@functools.cache
def _row_class(names: tuple[str, ...]) -> Any:
    def reduce(row: Any) -> Any:
        return _row, (names, tuple(row))

    base = collections.namedtuple("Row", names, rename=True)  # type: ignore[misc]
    return type("Row", (base,), {"__slots__": (), "__reduce__": reduce})


def _row(names: tuple[str, ...], cells: tuple[Any, ...]) -> Any:
    return _row_class(names)._make(cells)


def _cell(cell: object) -> str:
    if isinstance(cell, str):
        return label(cell, _CELL_WIDTH)
    if isinstance(cell, float):
        return repr(round(cell, 6))
    return "" if cell is None else brief(cell, 40)
