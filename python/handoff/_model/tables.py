"""Sums of many observations, and where each part of a monoid finds its own in a table."""

from __future__ import annotations

import numbers
import operator
import os
import sys
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Final, Literal

from handoff._core.tables import Column, Feed, Sum
from handoff._model.arguments import is_table
from handoff._model.columns import Table, array_column, object_column, tables_of

_UNSAID: Final = object()
_SHOWN_NAMES = 20
_USUAL_THREADS = 8
_MAX_THREADS = 1024


def add_many(total: Sum, observations: Iterable[Any]) -> None:
    """Add each of a collection, an iterator or an array."""
    kind = type(observations).__name__
    if isinstance(observations, str | bytes | Mapping):
        raise TypeError(f"of_many() takes several observations; for one {kind}, call of()")
    if is_table(observations):
        raise TypeError(f"of_many() takes one column; for a {kind}, call of_frame()")
    column: Column | None
    if getattr(getattr(observations, "dtype", None), "kind", "") == "b" and not total.calls_python:
        column = object_column(observations)  # `of` takes NumPy's bool for a float, not Python's
    else:
        column = array_column(observations, skip_nan=False, own_times=total.calls_python)
    if column is None:
        total.add_each(observations)
    else:
        total.add_column(column)


def add_frame(total: Sum, frame: Any, by: Any, fields: Any, threads: int | None) -> None:
    """Add each row of a table."""
    if threads is None:
        cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
        threads = min(cores, _USUAL_THREADS)
    if not 1 <= operator.index(threads) <= _MAX_THREADS:
        raise ValueError(f"threads must be 1 to {_MAX_THREADS}, not {threads}")
    if total.calls_python:
        threads = 1  # this one keeps the GIL, so another would wait for ever
    if isinstance(by, set | frozenset | Mapping):
        raise TypeError(f"by must be a list of column names, in order, not a {type(by).__name__}")
    by = () if by is None else by
    names = (by,) if isinstance(by, str) or not isinstance(by, Iterable) else tuple(by)
    for table in tables_of(frame, own_times=total.calls_python):
        source = Source(_Shared(table, names, threads), _UNSAID if fields is None else fields)
        total.add_table(source, table.size)


@dataclass
class _Shared:
    table: Table
    by: tuple[Any, ...]
    threads: int
    columns: dict[Any, Column] = field(default_factory=dict)
    keys_used: int = 0
    is_grouped: bool = False

    def column(self, name: Any, remedy: str = "") -> Column:
        names = self.table.names
        if not isinstance(name, str | numbers.Number | tuple):
            raise TypeError(f"a column is given by its name, not as a {type(name).__name__}")
        if name not in names:
            shown = ", ".join(map(repr, names[:_SHOWN_NAMES])) or "none"
            more = ", ..." if len(names) > _SHOWN_NAMES else ""
            raise ValueError(f"the table has no column {name!r}{remedy}. It has: {shown}{more}")
        if name not in self.columns:
            self.columns[name] = self.table.column(name)
        return self.columns[name]


@dataclass(frozen=True)
class Source:
    """What the caller gave for one part of a monoid. C++ asks it as it walks the parts."""

    shared: _Shared
    given: Any
    path: tuple[str, ...] = ()  # the fields on the way here
    keys_used: int = 0

    def is_whole(self, has_events: bool, is_keyed: bool) -> bool:
        """Whether a map, window or record takes whole observations. Only a plugin's does."""
        if not has_events or isinstance(self.given, Mapping):
            return False
        if is_keyed and self.keys_used < len(self.shared.by):
            return False
        return self.given is not _UNSAID or self._own_name in self.shared.table.names

    def keys(self, count: int) -> tuple[Feed, Source]:
        """Return the columns of a key that has `count` parts, and the source under it."""
        shared = self.shared
        shared.is_grouped = True
        if names := shared.by[self.keys_used : self.keys_used + count]:
            inner = replace(self, keys_used=self.keys_used + len(names))
            shared.keys_used = max(shared.keys_used, inner.keys_used)
            columns = [shared.column(name) for name in names]
            place = self._place(names)
        elif isinstance(self.given, Mapping) and len(self.given) == 1:
            [(key, given)] = self.given.items()
            inner = replace(self, given=given)
            names = key if isinstance(key, tuple) else (key,)
            columns = [self._column(name) for name in names]
            place = self._place([name for name in names if isinstance(name, str)])
        else:
            raise ValueError(f"{self._part} has keys: name their column in by=")
        if len(columns) != count:
            raise ValueError(
                f"{self._part} needs a column for each part of a key: {count}, not {len(columns)}"
            )
        return Feed("tuple", columns, place, shared.table.first_row, shared.threads), inner

    def fields(self, names: Sequence[str]) -> list[Source | None]:
        """Return the source of each of a record's fields, or None for one that stays zero."""
        given = self.given if isinstance(self.given, Mapping) else dict.fromkeys(names, self.given)
        for name in given:
            if name not in names:
                known = ", ".join(map(repr, names))
                raise ValueError(f"{name!r} is not a field of {self._part}, which has: {known}")
        sources = [
            replace(self, given=given.get(name, _UNSAID), path=(*self.path, name)) for name in names
        ]
        return [None if source.given is None else source for source in sources]

    def feed(self) -> Feed:
        """Return the columns of a monoid that has no parts."""
        form: Literal["single", "tuple", "counted"] = "single"
        parts = [self.given]
        if self.given is _UNSAID:
            parts = [self._own_name]
            choice = "a column, a constant or None" if self.path else "a column or a constant"
            self.shared.column(self._own_name, f": in fields=, give {self._part} {choice}")
        elif isinstance(self.given, tuple | list) and self.given:
            form, parts = "tuple", list(self.given)
        elif isinstance(self.given, Mapping):
            if len(self.given) != 1:
                raise ValueError(f"{self._part} has no fields: give it a column or a constant")
            form, parts = "counted", [*self.given, *self.given.values()]
        columns = [self._column(part) for part in parts]
        place = self._place([part for part in parts if isinstance(part, str)])
        return Feed(form, columns, place, self.shared.table.first_row, 1)

    def finish(self) -> bool:
        """Refuse keys that no part has asked for. Return whether any part groups the rows."""
        if unused := self.shared.by[self.shared.keys_used :]:
            raise ValueError(f"by= names {unused[0]!r}, but the monoid has no map or window for it")
        return self.shared.is_grouped

    @property
    def _own_name(self) -> str:
        return self.path[-1] if self.path else "value"

    @property
    def _part(self) -> str:
        return f"field {'.'.join(self.path)!r}" if self.path else "the monoid"

    def _column(self, given: Any) -> Column:
        if isinstance(given, str):
            return self.shared.column(given)
        # Taken for a constant, an array would be counted whole in every row.
        is_several = isinstance(given, Iterable) and not isinstance(given, bytes | set | frozenset)
        if (is_several and getattr(given, "ndim", 1) > 0) or callable(given) or given is None:
            raise TypeError(
                f"the source of {self._part} must be a column's name or a constant, "
                f"not {type(given).__name__}"
            )
        if isinstance(given, numbers.Number) and given in self.shared.table.names:
            raise ValueError(
                f"the source of {self._part}, {given!r}, could be a constant or a column: "
                "name the columns with text, as rename(columns=str) does"
            )
        return Column.constant(given, self.shared.table.size)

    def _place(self, names: Sequence[Any]) -> str:
        places = [self._part] if self.path else []
        if names and tuple(names) != self.path[-1:]:
            places.append(f"column{'s' * (len(names) > 1)} {' and '.join(map(repr, names))}")
        return "".join(f", {place}" for place in places)
