"""A value as columns: a row for each key, and a column for each field."""

from __future__ import annotations

import dataclasses
import itertools
import math
import numbers
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from handoff._core import node
from handoff._display.text import plural
from handoff._model.arguments import several

if TYPE_CHECKING:
    import pandas

QUANTILES = (0.5, 0.9, 0.99)

ABSENT: Any = object()  # in place of a zero, where one field has a key that another lacks

_SCALARS = frozenset({int, float, str, bool, bytes})
# These read as None until they have an observation.
_OPTIONAL = {"max(float64)": float, "min(float64)": float, "max(int64)": int, "min(int64)": int}


class Column(NamedTuple):
    """`kind` is the type of its cells, for when it has none to show that."""

    name: str
    cells: list[Any]
    kind: type
    optional: bool = False


class Part(NamedTuple):
    """One monoid within a value, and what each row has of it.

    The entries of a plugin's map have no monoid. They are reads already, and `blank` is a zero's.
    """

    path: tuple[str, ...]
    monoid: Any
    values: list[Any]
    blank: Any = None

    @property
    def is_window(self) -> bool:
        return _wraps(self.monoid, "window")

    @property
    def is_map(self) -> bool:
        return _wraps(self.monoid, "map", "once")

    @property
    def key(self) -> tuple[type, ...]:
        """The types of a key's parts, or none if this has no keys."""
        if self.is_window:
            return (int,)
        key = str if _wraps(self.monoid, "once") else map_key(self.monoid)
        # A plugin's map has rows only if it reads as a mapping.
        if key is None or not (self.is_map or isinstance(_blank(self.monoid), Mapping)):
            return ()
        return key if isinstance(key, tuple) else (key,)

    def inner(self, values: list[Any]) -> Part:
        """What this has under its keys."""
        if self.is_map or self.is_window:
            return Part(self.path, _monoid(self.monoid.inner), values)
        counts = self.monoid.signature.startswith(("map(count)", "map(count;"))
        return Part(self.path, None, values, 0 if counts else None)

    def read(self, value: Any) -> Any:
        """What one row shows."""
        if value is ABSENT:
            return self.blank if self.monoid is None else _blank(self.monoid)
        return _read(self.monoid, value)

    def entries(self, value: Any) -> Mapping[Any, Any]:
        if value is ABSENT:
            return {}
        if self.is_window:
            return value.buckets  # type: ignore[no-any-return]
        if not self.is_map:
            return self.monoid.read(value)  # type: ignore[no-any-return]
        return self.monoid._unspent(value)  # type: ignore[no-any-return]


class Rows:
    """A value that starts as one row, and gets more as its maps are opened.

    `as_stored` keeps a Once's ids and a Resettable's total and mark, in place of what they show.
    """

    def __init__(self, monoid: Any, value: Any, as_stored: bool = False) -> None:
        self.keys: list[Column] = []
        self.has_tuple_keys = False
        self.as_stored = as_stored
        self.parts = _fields([Part((), monoid, [value])], as_stored)

    def open(self, most: int | None = None) -> None:
        """Give each key of the next maps a row, or only the first `most`. Other parts repeat."""
        opened = [part for part in self.parts if part.key]
        origins: list[int] = []
        keys: list[Any] = []
        inner = {part.path: part.inner([]) for part in opened}
        for row in range(len(opened[0].values)):
            maps = [part.entries(part.values[row]) for part in opened]
            found = list(itertools.islice(maps[0], most)) if len(maps) == 1 else _union(maps)
            if not found and len(opened) < len(self.parts):
                found = [None]
            origins += [row] * len(found)
            keys += found
            for part, entries in zip(inner.values(), maps, strict=True):
                part.values.extend([entries.get(key, ABSENT) for key in found])
            if most is not None and len(keys) >= most:
                break
        self.keys = [key._replace(cells=[key.cells[row] for row in origins]) for key in self.keys]
        self.has_tuple_keys |= isinstance(map_key(opened[0].monoid), tuple)
        name = {"window": "bucket", "once": "id"}.get(opened[0].monoid.name, "key")
        for index, kind in enumerate(opened[0].key):
            cells = [key[index] if isinstance(key, tuple) else key for key in keys]
            self.keys.append(Column(name, cells, kind))
        parts = (
            inner.get(part.path) or part._replace(values=[part.values[row] for row in origins])
            for part in self.parts
        )
        self.parts = _fields(parts, self.as_stored)

    def named_keys(self) -> list[Column]:
        """The key columns as ``key`` and ``bucket``, numbered where there are several."""
        names = [key.name for key in self.keys]
        return [
            key._replace(name=f"{key.name}_{names[: at + 1].count(key.name)}")
            if names.count(key.name) > 1
            else key
            for at, key in enumerate(self.keys)
        ]


def map_key(monoid: Any) -> type | tuple[type, ...] | None:
    """Return the type of a map's keys, also of a plugin's. None if the monoid is no map."""
    if monoid is None or monoid.name != "map":
        return None
    return next(iter(node.key_types(monoid._core)), None)


def to_frame(
    monoid: Any, value: Any, by: str | Iterable[str] | None, quantiles: float | Iterable[float]
) -> pandas.DataFrame:
    """See `BaseMonoid.to_frame`."""
    try:
        import pandas
    except ImportError as error:
        raise ImportError("to_frame() needs pandas: pip install pandas", name="pandas") from error
    columns = to_columns(monoid, value, by, quantiles)
    return pandas.DataFrame({column.name: _series(column) for column in columns})


def to_columns(
    monoid: Any, value: Any, by: str | Iterable[str] | None, quantiles: float | Iterable[float]
) -> list[Column]:
    """The columns of `to_frame`."""
    names = None if by is None else _names(by)
    shares = _quantiles(quantiles)
    # The sum checks the value, and gives it with its keys in order and with every field.
    value = monoid.plus(monoid.zero, value)
    rows = Rows(monoid, value)
    while _key_of(rows.parts) and all(part.key for part in rows.parts):
        rows.open()
    if names is not None:
        _open_for(names, rows, monoid)
    columns = named_columns(rows, names, shares)
    if rows.keys and rows.keys[0].cells == [None] and _is_zero(monoid, value):
        return [column._replace(cells=[]) for column in columns]
    return columns


def named_columns(
    rows: Rows, names: Sequence[str] | None, quantiles: Sequence[float]
) -> list[Column]:
    """The keys and then the fields. Where two would share a name, a field keeps it."""
    keys = rows.named_keys()
    fields = [column for part in totalled(rows.parts) for column in columns_of(part, quantiles)]
    if names is not None:
        for name in set(names) & {field.name for field in fields}:
            raise ValueError(f"by cannot have {name!r}: a field's column has that name")
        keys = [key._replace(name=name) for key, name in zip(keys, names, strict=True)]
    named: dict[str, Column] = {}
    for column in fields + keys:
        name = column.name
        while name in named:
            name += "_"
        named[name] = column._replace(name=name)
    columns = list(named.values())
    return columns[len(fields) :] + columns[: len(fields)]


def totalled(parts: Iterable[Part]) -> Iterator[Part]:
    """The parts, with each window that is still closed as the sum of its buckets."""
    for part in parts:
        if not part.is_window:
            yield part
            continue
        totals = [part.monoid._pool(part.entries(value).values()) for value in part.values]
        yield from totalled(_fields([part.inner(totals)]))


def columns_of(part: Part, quantiles: Sequence[float]) -> list[Column]:
    """Read a part in each row. A read that has several figures makes several columns."""
    blank = part.read(ABSENT)
    reads = [blank if value is ABSENT else _read(part.monoid, value) for value in part.values]
    if _SCALARS.issuperset(map(type, reads)) and type(blank) in _SCALARS:
        return [Column(column_name(part.path), reads, type(blank))]
    model, *rows = [figures_of(read, quantiles) for read in (blank, *reads)]
    optional = _OPTIONAL.get(part.monoid.signature) if part.monoid else None
    columns = []
    unread = [()] if blank is None else []  # with nothing to tell its figures, it is one column
    for figure in dict.fromkeys(itertools.chain(model, *rows)) or unread:
        kind = optional or (float if figure else object)
        if model.get(figure) is not None:
            kind = type(model[figure])
        cells = [row.get(figure) for row in rows]
        columns.append(Column(column_name(part.path + figure), cells, kind, optional is not None))
    return columns


def percentile(quantile: float) -> str:
    return f"p{float(quantile) * 100:.6g}"


def column_name(path: tuple[str, ...]) -> str:
    return "_".join(path) or "value"


def _monoid(kind: Any) -> Any:
    return kind.monoid if isinstance(kind, type) else kind  # type: ignore[attr-defined]


def _wraps(monoid: Any, *names: str) -> bool:
    """Whether it is one of these combinators. A plugin's monoid has only the name."""
    return hasattr(monoid, "inner") and monoid.name in names


def _fields(parts: Iterable[Part], as_stored: bool = False) -> list[Part]:
    """The parts with each record, Once and Resettable, at any depth, replaced by what it holds."""
    done, unread = [], list(parts)[::-1]
    while unread:
        path, monoid, values, _ = part = unread.pop()
        if hasattr(monoid, "fields") and monoid.name == "record":
            for name, kind in reversed(monoid.fields.items()):
                field = [value if value is ABSENT else value[name] for value in values]
                unread.append(Part((*path, name), _monoid(kind), field))
        elif not as_stored and _wraps(monoid, "once", "resettable"):
            shown = [value if value is ABSENT else monoid.shown(value) for value in values]
            unread.append(Part(path, _monoid(monoid.inner), shown))
        elif _wraps(monoid, "resettable"):
            for name in ("mark", "total"):
                side = [value if value is ABSENT else getattr(value, name) for value in values]
                unread.append(Part((*path, name), _monoid(monoid.inner), side))
        else:
            done.append(part)
    return done


def _union(maps: Iterable[Mapping[Any, Any]]) -> list[Any]:
    return sorted(set().union(*maps))


def _key_of(parts: Iterable[Part]) -> tuple[type, ...]:
    """The type of key that the parts with keys agree on, if they do."""
    keys = {part.key for part in parts} - {()}
    return keys.pop() if len(keys) == 1 else ()


def _open_for(names: Sequence[str], rows: Rows, monoid: Any) -> None:
    """Open the maps within fields too, as far as there are names."""
    counts = [len(rows.keys)]
    while len(rows.keys) < len(names) and _key_of(rows.parts):
        rows.open()
        counts.append(len(rows.keys))
    if len(names) == len(rows.keys):
        return
    mixed = len(rows.keys) < len(names) and any(part.key for part in rows.parts)
    needs = " or ".join(map(str, counts))
    raise ValueError(
        f"by has {plural(len(names), 'name')}, but {monoid!r:.200} needs {needs}: one for each "
        "map, window and part of a tuple key"
        + (". The maps in its fields have keys of different types" if mixed else "")
    )


def _names(by: str | Iterable[str]) -> tuple[str, ...]:
    names = (by,) if isinstance(by, str) else several(by, "by", 10_000, pairs=False)
    for at, name in enumerate(names):
        if not isinstance(name, str):
            raise TypeError(f"by takes names of columns, not {type(name).__name__}")
        if name in names[:at]:
            raise ValueError(f"by has {name!r} twice")
    return names


def _quantiles(given: float | Iterable[float]) -> list[float]:
    shares: Any = [given] if isinstance(given, numbers.Real) else several(given, "quantiles")
    for share in shares:
        if isinstance(share, bool) or not hasattr(share, "__float__"):
            raise TypeError(f"a quantile is a number, not {type(share).__name__}")
        if not 0 <= share <= 1:
            raise ValueError(f"a quantile is 0 to 1, not {share!r}")
    return list(shares)


def _is_zero(monoid: Any, value: Any) -> bool:
    return bool(monoid.to_bytes(value) == monoid.to_bytes(monoid.zero))


def _blank(monoid: Any) -> Any:
    return _read(monoid, monoid.zero)


def _read(monoid: Any, value: Any) -> Any:
    try:
        return value if monoid is None else monoid.read(value)
    except Exception:
        if _is_zero(monoid, value):  # such as the mean of nothing
            return None
        raise


def figures_of(read: Any, quantiles: Sequence[float]) -> dict[tuple[str, ...], Any]:
    """A read's figures, by name. One that is a single thing has the empty name."""
    if read is None:
        return {}
    if type(read) in _SCALARS:
        return {(): read}
    if callable(getattr(read, "quantile", None)):
        return {(percentile(q),): read.quantile(q) for q in quantiles}
    if hasattr(read, "bounds") and hasattr(read, "counts"):
        bounds = (repr(float(bound)).removesuffix(".0") for bound in (*read.bounds, math.inf))
        return {(f"bin_{bound}",): n for bound, n in zip(bounds, read.counts, strict=True)}
    if hasattr(read, "_summary_"):
        figures = read._summary_()
    elif dataclasses.is_dataclass(read):
        figures = {field.name: getattr(read, field.name) for field in dataclasses.fields(read)}
    elif isinstance(read, tuple) and hasattr(read, "_asdict"):
        figures = read._asdict()
    else:
        return {(): read}
    return {
        (name, *rest): cell
        for name, figure in figures.items()
        for rest, cell in (figures_of(figure, quantiles) or {(): None}).items()
    }


def _series(column: Column) -> Any:
    import numpy
    import pandas

    cells = column.cells
    kinds = set(map(type, cells))
    gaps = column.optional or type(None) in kinds
    kinds = kinds - {type(None)} or {column.kind}
    if kinds == {int}:
        present = [cell for cell in cells if cell is not None] or [0]
        low, high = min(present), max(present)
        if low >= -(2**63) and high < 2**63:
            return pandas.Series(cells, dtype="Int64" if gaps else "int64")
        if low >= 0 and high < 2**64:
            return pandas.Series(cells, dtype="UInt64" if gaps else "uint64")
        return pandas.Series(cells, dtype=object)
    if kinds <= {int, float}:
        return pandas.Series(cells, dtype="float64")
    if kinds == {bool}:
        return pandas.Series(cells, dtype="boolean" if gaps else "bool")
    if kinds == {str}:
        return pandas.Series(cells, dtype=str)
    # One by one, or NumPy would take lists and arrays for further dimensions.
    return pandas.Series(numpy.fromiter(cells, dtype=object, count=len(cells))).infer_objects()
