"""Dates and times as the numbers that `Latest` orders by and `Window` divides."""

import numbers
from datetime import date, datetime, timedelta, timezone
from typing import Any

_EPOCH = datetime(1970, 1, 1, tzinfo=timezone.utc)
_RANGE = "a time must be a number, or a date from 1678 to 2262"


def nanoseconds(time: Any) -> Any:
    """Return a date or a time as nanoseconds since 1970, and anything else as it is.

    One without a zone is in UTC, as in NumPy, pandas and Arrow.
    """
    if getattr(getattr(time, "dtype", None), "kind", None) == "M":
        exact = time.astype("datetime64[ns]")
        if exact.astype(time.dtype) != time:  # it has wrapped around, or is NaT
            raise ValueError(f"{_RANGE}, not {time}")
        return int(exact.astype("int64"))
    if not isinstance(time, date):
        return time
    if time != time:  # pandas' NaT
        raise ValueError(f"{_RANGE}, not {time}")
    if not isinstance(time, datetime):
        time = datetime.combine(time, _EPOCH.time())
    offset = time.utcoffset() or timedelta()
    since = datetime.combine(time.date(), time.time(), timezone.utc) - _EPOCH - offset
    count = since // timedelta(microseconds=1) * 1000 + getattr(time, "nanosecond", 0)
    if abs(count) >= 2**63:
        raise ValueError(f"{_RANGE}, not {time}")
    return count


def microseconds(time: Any) -> int:
    """Return a date, a time or a number of seconds as microseconds since 1970."""
    count = nanoseconds(time)
    if count is not time:
        return int(count) // 1000
    if isinstance(time, bool) or not isinstance(time, numbers.Real):
        raise TypeError(f"a time must be a date or a number of seconds, not {type(time).__name__}")
    return int(float(time) * 1e6)


def step_microseconds(step: Any) -> int:
    """Return a window's step, which is a `timedelta` or a number of seconds."""
    seconds = step.total_seconds() if isinstance(step, timedelta) else step
    # NumPy's durations are integers, of any unit.
    is_duration = getattr(getattr(step, "dtype", None), "kind", None) == "m"
    if is_duration or isinstance(seconds, bool) or not isinstance(seconds, numbers.Real):
        raise TypeError(
            f"a window's step must be a number of seconds or a timedelta, not {type(step).__name__}"
        )
    number: Any = seconds
    if not 0 < number < 1e10:
        raise ValueError("a window's step must be from 0.001 seconds to 100 years")
    return round(float(number) * 1e6)
