"""Dates and times as the numbers that `Latest` orders by."""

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
