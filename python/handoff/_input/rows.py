"""How a row of a table becomes an observation. The columns are named as for `of_frame`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

from handoff._input.numbers import is_missing, plain_number
from handoff._input.observation import ToNumber, bucket_of, cells_of
from handoff._model.frames import map_key
from handoff._model.key_text import as_key
from handoff._model.plugins import Counter, CounterMap, PNCounter
from handoff._model.types import TypeLike, monoid_of, resolve
from handoff.monoids import (
    Count,
    DecimalSum,
    FloatSum,
    Histogram,
    MapOf,
    Max,
    Min,
    Moments,
    Once,
    Quantiles,
    Record,
    Resettable,
    Window,
)

Row: TypeAlias = Sequence[str]
# None if the row has nothing for that part.
Observe: TypeAlias = Callable[[Row], Any]

_OF_NUMBERS = (Count, DecimalSum, FloatSum, Histogram, Max, Min, Moments, Quantiles)


class NoColumn(ValueError):
    """A row that was taken for the header lacks a name."""


@dataclass(frozen=True)
class Choice:
    """Which columns to use.

    Attributes:
        keys: One for each map, window, `Once` and part of a tuple key on the way in.
        amount: For a monoid in no record. A count takes 1 without it.
        fields: By dotted name: a column, a number, several of those with commas, or "" for none.
    """

    keys: Sequence[str] = ()
    amount: str | None = None
    fields: Mapping[str, str] = field(default_factory=dict)


class RowReader:
    """Raises `NoColumn`, or ValueError if the choice does not suit the type.

    Attributes:
        used: The positions of the columns that it reads.
        keys: Those of them that are keys.
        numbers: Those that can only be numbers.
    """

    def __init__(
        self, kind: TypeLike, choice: Choice, header: Row | None, to_number: ToNumber
    ) -> None:
        """Without a `header` every name is taken to be there, which only checks the choice."""
        self.used: set[int] = set()
        self.keys: set[int] = set()
        self.numbers: list[int] = []
        self._choice, self._header, self._to_number = choice, header, to_number
        self._most_keys = 0
        self._unused = set(choice.fields)
        self._takes_amount = False
        self.observe = self._part(MapOf(Count()) if kind is CounterMap else kind, 0, "")
        name = f"{resolve(kind).name:.200}"
        if extra := choice.keys[self._most_keys :]:
            raise ValueError(f"--key names {extra[0]!r}, but {name} has no map or window for it")
        if self._unused:
            raise ValueError(f"--field names {min(self._unused)!r}, but {name} has no such field")
        if choice.amount is not None and not self._takes_amount:
            raise ValueError(f"{name} has fields: give --field NAME=COLUMN, and not --amount")

    def _part(self, kind: TypeLike, keys_used: int, path: str) -> Observe:
        while isinstance(kind, Resettable):
            kind = kind.inner
        if self._choice.fields.get(path) == "":
            self._unused.discard(path)
            return lambda _: None
        if isinstance(kind, Record):
            return self._record(kind, keys_used, path)
        if isinstance(kind, MapOf | Once | Window):
            return self._keyed(kind, kind.inner, keys_used, path)
        if kind is CounterMap:
            return self._keyed(CounterMap, Count(), keys_used, path)
        return self._leaf(kind, path)

    def _record(self, kind: Record, keys_used: int, path: str) -> Observe:
        parts = [
            (name, self._part(part, keys_used, f"{path}.{name}" if path else name))
            for name, part in kind.fields.items()
        ]
        return lambda row: {n: item for n, part in parts if (item := part(row)) is not None} or None

    def _keyed(self, kind: TypeLike, inner: TypeLike, keys_used: int, path: str) -> Observe:
        left = len(self._choice.keys) - keys_used
        if isinstance(kind, Window) and kind.step is not None and left <= _keys_in(inner):
            now, observe = kind.bucket_at, self._part(inner, keys_used, path)
            return lambda row: None if (item := observe(row)) is None else {now(): item}
        key_type = map_key(monoid_of(kind)) or str
        count = len(key_type) if isinstance(key_type, tuple) else 1
        if left < count:
            what = f"field {path!r}" if path else f"{resolve(kind).name:.200}"
            raise ValueError(f"{what} needs a further --key COLUMN")
        columns = [self._column(name) for name in self._choice.keys[keys_used:][:count]]
        self.keys.update(columns)
        self._most_keys = max(self._most_keys, keys_used + count)
        under = self._part(inner, keys_used + count, path)

        def keyed(row: Row) -> Any:
            cells = [row[column] for column in columns]
            if not all(cells) or (item := under(row)) is None:
                return None
            if isinstance(kind, Window):
                return {bucket_of(cells[0], kind): item}
            return {as_key(cells if isinstance(key_type, tuple) else cells[0], key_type): item}

        return keyed

    def _leaf(self, kind: TypeLike, path: str) -> Observe:
        counts = isinstance(kind, Count) or kind in (Counter, PNCounter)
        if path:
            self._unused.discard(path)
            source = self._choice.fields.get(path, path.rpartition(".")[2])
        else:
            self._takes_amount = True
            if self._choice.amount is None and not counts:
                raise ValueError(f"{resolve(kind).name:.200} needs --amount COLUMN")
            if self._choice.amount is None:
                return lambda _: 1
            source = self._choice.amount
        remedy = f": give --field {path}=COLUMN, {path}=1 or {path}= for nothing" if path else ""
        names = [source] if self._find(source) is not None else source.split(",")
        of_numbers = counts or isinstance(kind, _OF_NUMBERS)
        cells = [self._cell(name, of_numbers, remedy) for name in names]

        def leaf(row: Row) -> Any:
            parts = [cell(row) for cell in cells]
            if None in parts:
                return None
            return cells_of(parts if len(parts) > 1 else parts[0], kind, self._to_number)

        return leaf

    def _cell(self, name: str, is_number: bool, remedy: str) -> Observe:
        # Among columns such as 2023 and 2024, a number is a mistaken name and no constant.
        if self._find(name) is None and not any(c.strip().isdecimal() for c in self._header or ()):
            try:
                constant = plain_number(name)
            except ValueError:
                pass
            else:
                return lambda _: constant
        column = self._column(name, remedy)
        if not is_number:
            return lambda row: row[column] or None
        self.numbers.append(column)

        def number(row: Row) -> Any:
            try:
                return self._to_number(row[column])
            except ValueError as error:
                if is_missing(row[column]):
                    return None
                raise ValueError(f"column {name!r}: {error}") from None

        return number

    def _column(self, name: str, remedy: str = "") -> int:
        if (column := self._find(name)) is None:
            raise NoColumn(f"no column {name!r}{remedy}")
        self.used.add(column)
        return column

    def _find(self, name: str) -> int | None:
        if self._header is None:
            return 0
        for fold in (str, _loosely):
            found = [at for at, cell in enumerate(self._header) if fold(cell) == fold(name)]
            if len(found) > 1:
                raise ValueError(f"several columns are named {name!r}")
            if found:
                return found[0]
        return None


def _loosely(name: str) -> str:
    return " ".join(name.lstrip("#").replace("_", " ").casefold().split())


def _keys_in(kind: TypeLike) -> int:
    """How many columns of keys a part must have."""
    if isinstance(kind, Record):
        return max(map(_keys_in, kind.fields.values()))
    key_type = map_key(monoid_of(kind))
    own = len(key_type) if isinstance(key_type, tuple) else int(key_type is not None)
    own += isinstance(kind, Once) or (isinstance(kind, Window) and kind.step is None)
    if isinstance(kind, MapOf | Once | Resettable | Window):
        return own + _keys_in(kind.inner)
    return own
