"""The first rows of a composite value, for a notebook to show."""

import functools
import itertools
from typing import Any

from handoff._core import replica
from handoff._display.html import ROWS, Preview
from handoff._display.records import Grid
from handoff._model.frames import (
    ABSENT,
    QUANTILES,
    Column,
    Part,
    Rows,
    column_name,
    columns_of,
    totalled,
)
from handoff._model.monoid import BaseMonoid

_COLUMNS = 16


def preview_of(kind: object) -> Preview:
    """Return what makes tables of this type's values. It makes none of what is better as text."""
    return functools.partial(_preview, kind)


def _preview(kind: object, excerpt: "replica.Excerpt") -> list[Grid]:
    value, is_text, leaves, cut = excerpt
    if is_text or not isinstance(kind, BaseMonoid) or kind._depth == 0:
        return []
    try:
        return _grids(kind, value, cut if leaves else ABSENT)
    except Exception:  # a count may have saturated, and a user's read may raise anything
        return []


def _grids(monoid: BaseMonoid[Any], value: Any, cut: Any) -> list[Grid]:
    """A record's maps each get a table, and its other fields share one."""
    # A sum over some ids, or a total without its mark, would be a wrong figure.
    as_stored = cut is not ABSENT
    parts, cuts = Rows(monoid, value, as_stored).parts, Rows(monoid, cut, as_stored).parts
    plain = [part for part in parts if not _opens(part)]
    grids = [_grid("", [], plain, [0], more=False)] if plain else []
    for part, part_cut in zip(parts, cuts, strict=True):
        if _opens(part) and len(grids) < ROWS:
            rows = _opened(part, as_stored)
            partial = _keys(_opened(part_cut, as_stored))
            keys = _keys(rows)
            shown = [row for row, key in enumerate(keys) if key not in partial][:ROWS]
            more = len(shown) < len(keys) or cut is not ABSENT
            grids.append(_grid("_".join(part.path), rows.named_keys(), rows.parts, shown, more))
    return grids if any(grid.rows for grid in grids) else []


def _opens(part: Part) -> bool:
    return part.is_map or part.is_window


def _opened(part: Part, as_stored: bool) -> Rows:
    rows = Rows(part.monoid, part.values[0], as_stored)
    while len(rows.parts) == 1 and _opens(rows.parts[0]):
        rows.open(most=ROWS + 3)  # two may be cut, and one tells that there are more
    return rows


def _keys(rows: Rows) -> list[tuple[Any, ...]]:
    return list(zip(*(key.cells for key in rows.keys), strict=True))


def _grid(title: str, keys: list[Column], parts: list[Part], shown: list[int], more: bool) -> Grid:
    columns = [key._replace(cells=[key.cells[row] for row in shown]) for key in keys]
    parts = [part._replace(values=[part.values[row] for row in shown]) for part in parts]
    for part in itertools.islice(totalled(parts), _COLUMNS + 1):
        columns += _columns(part)
    heads = [column.name for column in columns[:_COLUMNS]]
    rows = list(zip(*(column.cells for column in columns[:_COLUMNS]), strict=True))
    return Grid(title, heads, len(keys), rows, more_rows=more, more_columns=len(columns) > _COLUMNS)


def _columns(part: Part) -> list[Column]:
    if part.is_map and part.monoid.name == "map":  # its text has room for only the first keys
        values = [dict(itertools.islice(value.items(), ROWS + 1)) for value in part.values]
        part = part._replace(values=values)
    columns = columns_of(part, QUANTILES)
    if len(columns) <= _COLUMNS // 2:
        return columns
    # A long histogram would leave no room for other fields.
    figures = zip(*(column.cells for column in columns), strict=True)
    return [Column(column_name(part.path), list(map(list, figures)), list)]
