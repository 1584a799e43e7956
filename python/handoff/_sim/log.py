"""The times and sources of a user's own log, from columns of any library."""

from __future__ import annotations

import datetime
import math
import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from handoff._display.text import brief
from handoff._model.arguments import integer, several

_YEAR = 365 * 86_400
_MAX_UNIX_TIME = 1e11  # the year 5138 in seconds, and 1973 in milliseconds
_MAX_ID_BYTES = 255


class _Default(float):
    """A number that can be told from the same one given by a caller."""


DEFAULT_DURATION: float = _Default(60)


@dataclass(frozen=True)
class Log:
    """When each update is issued and by whom, in the order of issue. Either may be empty."""

    times: tuple[float, ...] = ()
    sources: tuple[str, ...] = ()
    origin: datetime.datetime | float = 0.0  # what the user's clock showed at second 0

    def seconds(self, time: Any, what: str, *, clamp: bool = False) -> float:
        """Return a time in the run, which may be given as the log's times were.

        With `clamp`, a time before the start is the start.
        """
        moment = _time(time, what)
        if isinstance(moment, datetime.datetime):
            if not isinstance(self.origin, datetime.datetime):
                raise TypeError(f"{what} must be a number of seconds, as the run had no datetimes")
            _require_alike(moment, self.origin, what)
            moment = (moment - self.origin).total_seconds()
        elif isinstance(self.origin, float) and moment >= min(self.origin, _YEAR):
            moment -= self.origin
        if moment < 0 and not clamp:
            raise ValueError(f"{what} is {brief(time, 60)}, which is before the run starts")
        return max(moment, 0.0)


def seconds_text(time: float) -> str:
    """Return a time to the microsecond, so that it can be given to `at` however late it is."""
    return f"{round(time, 6):.15g} s"


def column(given: Any, what: str, most: int) -> tuple[Any, ...] | None:
    if given is None:
        return None
    if isinstance(given, set | frozenset | dict):
        raise TypeError(
            f"{what} must be in the order of the events, and a {type(given).__name__} is not"
        )
    if hasattr(given, "to_pylist") and not hasattr(given, "num_columns"):
        given = given.to_pylist()  # pyarrow's own items are no numbers or strings
    return several(given, what, most)


def read_log(
    times: Sequence[Any] | None, sources: Sequence[Any] | None, count: Any
) -> tuple[Log, list[int] | None]:
    """Return the log, and the order in which to issue the events if it is not their own."""
    for what, items in (("times", times), ("sources", sources)):
        if items is not None and len(items) != integer(count, "updates"):
            raise ValueError(f"there are {count:,} events, but {what} has {len(items):,}")
    ids = _ids(sources or ())
    if not times:
        return Log(sources=tuple(ids)), None
    seconds, origin = _seconds(times)
    order = sorted(range(count), key=seconds.__getitem__)
    log = Log(tuple(sorted(seconds)), tuple(ids[row] for row in order) if ids else (), origin)
    return log, None if order == list(range(count)) else order


def duration_of(log: Log, given: Any) -> Any:
    if given is DEFAULT_DURATION:
        return math.floor(log.times[-1]) + 1.0 if log.times else float(given)
    if log.times and isinstance(given, numbers.Real) and float(given) < log.times[-1]:
        raise ValueError(
            f"duration is {given}, but the last of times is at {seconds_text(log.times[-1])}: "
            "leave it out"
        )
    return given


def _seconds(times: Sequence[Any]) -> tuple[list[float], datetime.datetime | float]:
    moments: list[Any] = [
        time if type(time) is float and 0 <= time < math.inf else _finite(time, row)
        for row, time in enumerate(times)
    ]
    if isinstance(moments[0], datetime.datetime) or set(map(type, moments)) != {float}:
        for row, moment in enumerate(moments):
            _require_alike(moment, moments[0], f"times[{row}]")
    origin = min(moments)
    if isinstance(origin, datetime.datetime):
        seconds = [(moment - origin).total_seconds() for moment in moments]
    elif origin > _MAX_UNIX_TIME:
        raise ValueError(
            f"times must be seconds, but start at {origin:.0f}, which looks like a Unix time in "
            "milliseconds or less: divide them, or give datetimes"
        )
    else:
        origin = origin if origin > _YEAR else 0.0  # such numbers are Unix times
        seconds = [moment - origin for moment in moments]
    if max(seconds) >= _YEAR:
        raise ValueError(
            f"times must be seconds, and span under a year, but span {max(seconds):,.0f} s"
        )
    return seconds, origin


def _finite(time: Any, row: int) -> datetime.datetime | float:
    moment = _time(time, f"times[{row}]")
    if isinstance(moment, float) and not 0 <= moment < math.inf:
        raise ValueError(f"times[{row}] is {moment}, but a time must be finite and not negative")
    return moment


def _time(time: Any, what: str) -> datetime.datetime | float:
    if (sort := getattr(getattr(time, "dtype", None), "kind", "")) in ("M", "m"):
        time = time.astype(f"{sort}8[us]").item()  # NumPy gives nanoseconds as a bare int
    if _is_missing(time):
        raise ValueError(f"{what} is missing (None, NaN or NaT), but a time is needed")
    if isinstance(time, datetime.datetime):
        # Two times of one zone subtract as if its clocks never changed.
        return time if time.utcoffset() is None else time.astimezone(datetime.timezone.utc)
    if isinstance(time, datetime.date):
        return datetime.datetime.combine(time, datetime.time())
    if isinstance(time, datetime.timedelta):
        return time.total_seconds()
    if isinstance(time, numbers.Real | Decimal) and not isinstance(time, bool):
        return float(time)
    raise TypeError(
        f"{what} must be a number of seconds, a datetime or a timedelta, not {type(time).__name__}"
    )


def _require_alike(moment: Any, first: Any, what: str) -> None:
    def sort(time: Any) -> str:
        if not isinstance(time, datetime.datetime):
            return "a number of seconds"
        return (
            "a datetime with no time zone"
            if time.utcoffset() is None
            else "a datetime with a time zone"
        )

    if sort(moment) != sort(first):
        raise TypeError(f"{what} is {sort(moment)}, but the first of times is {sort(first)}")


def _is_missing(item: Any) -> bool:
    # pandas's NA is neither equal nor unequal to itself.
    return (
        item is None
        or type(item).__name__ == "NAType"
        or (item != item) is True
        or (isinstance(item, numbers.Real) and math.isnan(item))
    )


def _ids(sources: Sequence[Any]) -> list[str]:
    ids: dict[Any, str] = {}
    owners: dict[str, Any] = {}
    for row, source in enumerate(sources):
        if not isinstance(source, str | numbers.Integral):
            if _is_missing(source):
                raise ValueError(f"sources[{row}] is missing, but each event needs a source")
            raise TypeError(f"sources[{row}] must be a str or an int, not {type(source).__name__}")
        if source not in ids:
            ids[source] = id = str(source)
            if not 0 < len(id.encode(errors="replace")) <= _MAX_ID_BYTES:
                raise ValueError(f"sources[{row}] must be 1 to {_MAX_ID_BYTES} bytes long")
            if owners.setdefault(id, source) is not source:
                raise ValueError(f"the sources {owners[id]!r} and {source!r} would have one name")
    return [ids[source] for source in sources]
