"""The columns of NumPy, pandas, Polars and Arrow, read where they lie. None of them is imported."""

import importlib
import sys
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta, timezone
from decimal import Decimal
from typing import Any

from handoff._core.tables import ArrowReader, Column
from handoff._model.arguments import is_table

# A stream is read in parts of about this many rows, so it may be larger than memory.
_STREAM_ROWS = 2**20
_TIME_SCALES = {f"datetime64[{unit}]": 3 * i for i, unit in enumerate(["s", "ms", "us", "ns"])}


@dataclass(frozen=True)
class Table:
    """A table, or the part of a stream that starts at `first_row`."""

    names: Sequence[Hashable]
    size: int
    read: Callable[[Any], Column]
    first_row: int = 0

    def column(self, name: Any) -> Column:
        """Return the column of one of `names`."""
        if self.names.count(name) > 1:
            raise ValueError(f"the table has several columns named {name!r}")
        column = self.read(name)
        if len(column) != self.size:
            raise ValueError(
                f"column {name!r} has {len(column)} rows, but {self.names[0]!r} has {self.size}"
            )
        return column


def tables_of(frame: Any, *, own_times: bool) -> Iterator[Table]:
    """Yield the parts of a table: at least one, so that names are checked even if it is empty."""

    def picked(names: Sequence[Hashable], size: int, pick: Callable[[Any], Any]) -> Table:
        def read(name: Any) -> Column:
            data = _sized(name, pick(name))
            column = array_column(data, skip_nan=True, own_times=own_times)
            return object_column(data) if column is None else column

        return Table(names, size, read)

    if _is(frame, "pandas", "DataFrame"):
        names = list(frame.columns)
        levels = [name for name in frame.index.names if name is not None and name not in names]

        def pick(name: Any) -> Any:
            return frame.index.get_level_values(name) if name in levels else frame[name]

        yield picked(names + levels, len(frame), pick)
    elif _is(frame, "polars", "DataFrame"):
        yield picked(frame.columns, len(frame), frame.get_column)
    elif _is(frame, "pyarrow", "Table", "RecordBatch"):
        yield picked(frame.column_names, len(frame), frame.column)
    elif _is(frame, "numpy", "ndarray") and frame.dtype.names:
        yield picked(frame.dtype.names, len(frame), frame.__getitem__)
    elif isinstance(frame, Mapping):
        size = next((len(_sized(name, data)) for name, data in frame.items()), 0)
        yield picked(list(frame), size, frame.__getitem__)
    elif _is_arrow(frame) and not _is(frame, "pandas", "Series"):
        yield from _stream(frame)
    else:
        raise TypeError(_not_a_table(frame))


def array_column(data: Any, *, skip_nan: bool, own_times: bool) -> Column | None:
    """Return an array or a series as a column, or None for what must be iterated.

    A series' own missing cells are always skipped; `skip_nan` is for arrays that have no such idea.
    With `own_times`, times stay their library's objects, which know their time zone.
    """
    is_series = _is(data, "pandas", "Series", "Index")
    if is_series or _is(data, "pandas.api.extensions", "ExtensionArray"):
        return _pandas_column(data, own_times)
    if _is(data, "numpy.ma", "MaskedArray") and data.ndim == 1 and not data.dtype.names:
        values = array_column(data.data, skip_nan=skip_nan, own_times=own_times)
        values = object_column(data.data) if values is None else values
        return values.masked(sys.modules["numpy.ma"].getmaskarray(data))
    if _is(data, "polars", "Series") and _is(data.dtype, "polars", "Object"):
        return object_column(data.to_list())  # through Arrow, it gives the objects' addresses
    if _is_arrow(data):
        reader = ArrowReader(data)
        reader.read(sys.maxsize)
        column = None if own_times and reader.has_times else reader.column(None)
        listed = getattr(data, "to_pylist", getattr(data, "to_list", None))
        return object_column(listed()) if column is None and listed is not None else column
    is_numpy = _is(data, "numpy", "ndarray")
    if is_numpy and type(data) not in (sys.modules["numpy"].ndarray, sys.modules["numpy"].memmap):
        return None  # a subclass may mean more than its buffer says, such as a unit
    if is_numpy and str(data.dtype) in _TIME_SCALES and not own_times:
        counts = Column.of_buffer(data.view("i8"), False)
        return None if counts is None else counts.as_times(_TIME_SCALES[str(data.dtype)])
    if is_numpy or _is(data, "array", "array") or isinstance(data, memoryview):
        try:
            return Column.of_buffer(data, skip_nan)
        except (BufferError, ValueError):  # NumPy's durations, for one, have no buffer
            return None
    return None


def time_object(count: int, scale: int) -> Any:
    """Return a cell that holds `count` units of 10**-scale seconds as an object. C++ calls this."""
    microseconds, rest = divmod(count * 10**6, 10**scale)
    if rest:
        return importlib.import_module("numpy").datetime64(count, "ns")
    return datetime(1970, 1, 1, tzinfo=timezone.utc) + timedelta(microseconds=microseconds)


def _sized(name: Any, data: Any) -> Any:
    is_one = isinstance(data, str | bytes | bytearray | Mapping | set | frozenset)
    if is_one or is_table(data) or not hasattr(data, "__len__") or getattr(data, "ndim", 1) == 0:
        raise TypeError(f"column {name!r} must be an array or a list, not {type(data).__name__}")
    return data


def _stream(frame: Any) -> Iterator[Table]:
    reader = ArrowReader(frame)
    names = reader.names
    if names is None:
        raise TypeError(_not_a_table(frame))

    def read(name: Any) -> Column:
        column = reader.column(names.index(name))
        if column is None:
            raise TypeError(
                f"column {name!r} of a stream must hold numbers, text or bytes: "
                "cast it, or read the stream into a table"
            )
        return column

    first_row = 0
    while (size := reader.read(_STREAM_ROWS)) or first_row == 0:
        yield Table(names, size, read, first_row)
        if size == 0:
            return
        first_row += size


def _pandas_column(data: Any, own_times: bool) -> Column:
    if _is(data, "pandas", "MultiIndex"):
        return object_column(data)
    array = getattr(data, "array", data)
    column = None
    if _is(array, "pandas", "Categorical"):
        codes = Column.of_buffer(array.codes, False)
        categories = _pandas_column(array.categories, own_times)
        column = None if codes is None else codes.as_codes_of(categories)
    elif _is(array, "pandas.arrays", "ArrowExtensionArray"):
        column = array_column(array.__arrow_array__(), skip_nan=True, own_times=own_times)
    elif _is(array, "pandas.arrays", "IntegerArray", "FloatingArray"):
        column = Column.of_buffer(array.to_numpy(array.dtype.numpy_dtype, na_value=0), True)
        column = None if column is None else column.masked(array.isna())
    elif _is(array, "pandas.arrays", "DatetimeArray"):
        in_utc = array if array.tz is None else array.tz_convert(None)
        column = array_column(in_utc.to_numpy(), skip_nan=True, own_times=own_times)
    elif array.dtype.kind in "iufb" and type(array).__module__.startswith("pandas."):
        # Another package's array may lose a unit on its way to NumPy.
        column = Column.of_buffer(array.to_numpy(), True)
    return object_column(data.tolist()) if column is None else column


def object_column(data: Any) -> Column:
    return Column.of_objects(tuple(data), _is_missing)


def _is_missing(cell: Any) -> bool:
    """Whether this stands for a gap, as None and NaN do."""
    if isinstance(cell, Decimal):
        return cell.is_nan()
    if isinstance(cell, float) or _is(cell, "numpy", "generic"):
        return bool(cell != cell)
    return type(cell).__name__ in ("NAType", "NaTType", "MaskedConstant")


def _is(data: object, module: str, *classes: str) -> bool:
    # Without its module, no instance of a class can exist.
    found = sys.modules.get(module)
    return found is not None and any(isinstance(data, getattr(found, name, ())) for name in classes)


def _is_arrow(data: object) -> bool:
    return hasattr(type(data), "__arrow_c_stream__") or hasattr(type(data), "__arrow_c_array__")


def _not_a_table(frame: Any) -> str:
    hint = "for rows or one column, call of_many()"
    if hasattr(type(frame), "collect"):
        hint = "call collect() first"
    elif type(frame).__name__.endswith("GroupBy"):
        hint = "give the table itself, and its keys in by="
    wanted = "a data frame, an Arrow table or a dict of columns"
    return f"of_frame() takes {wanted}, not {type(frame).__name__}: {hint}"
