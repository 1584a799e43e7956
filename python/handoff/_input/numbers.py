"""Numbers and times that are written as text."""

import re
from datetime import datetime
from decimal import Decimal

_PLAIN = re.compile(r"[+-]?([0-9]{1,400}(\.[0-9]{0,400})?|\.[0-9]{1,400})([eE][+-]?[0-9]{1,3})?")
_MISSING = frozenset({"", "-", "na", "n/a", "#n/a", "nan", "null", "none", "\\n"})
_CURRENCY = "$€£¥₹ \xa0"
_DRESSED = re.compile(
    rf"(?P<sign>[-+−(]?)[{_CURRENCY}]*(?P<after>[-−]?)(?P<body>[0-9.,].{{0,800}}?)"
    rf"[{_CURRENCY}]*(?P<close>\)?)"
)
# By decimal mark. Digits are grouped by threes, or as in India.
_GROUPED = {
    mark: re.compile(
        rf"(?P<whole>[0-9]*|[1-9][0-9]{{0,2}}(?P<gap>[{other} '\u2019\xa0\u202f])"
        rf"([0-9]{{2}}(?P=gap))*[0-9]{{3}}((?P=gap)[0-9]{{3}})*)"
        rf"(\{mark}(?P<part>[0-9]*))?(?P<power>[eE][+-]?[0-9]{{1,3}})?"
    )
    for mark, other in (".,", ",.")
}


def exact(number: Decimal) -> int | Decimal:
    """Return a whole number as an int, which holds it exactly."""
    is_whole = number.is_finite() and number.adjusted() < 40 and number == number.to_integral()
    return int(number) if is_whole else number


def plain_number(text: str) -> int | Decimal:
    """Return a number as programs write it, or raise ValueError."""
    if not _PLAIN.fullmatch(bare := text.strip()):
        raise ValueError(f"expected a number, not {text[:60]!r}")
    return int(bare) if bare.isdigit() else exact(Decimal(bare))


def iso_time(text: str) -> datetime:
    """Return a date or a time of ISO 8601, or raise ValueError. No other order is safe to guess."""
    # Python 3.10 takes neither Z nor a fraction of any length.
    bare = re.sub(r"(Z| UTC)$", "+00:00", text.strip())
    bare = re.sub(r"(?<=:[0-9]{2})\.([0-9]+)", lambda found: f".{found[1][:6]:0<6}", bare)
    try:
        return datetime.fromisoformat(re.sub("^([0-9]{4})/([0-9]{2})/", r"\1-\2-", bare))
    except ValueError:
        raise ValueError(f"expected a time such as 2025-01-31 14:30, not {text[:60]!r}") from None


def is_missing(text: str) -> bool:
    """Whether a cell that should hold a number says that there is none."""
    return text.strip().lower() in _MISSING


class SheetNumbers:
    """Reads numbers as spreadsheets show them, such as ``$1,234.50`` or ``1.234,5``.

    One that could be read in two ways is refused, until a cell has shown the file's decimal mark.
    But beside commas or tabs, ``1.234`` is as programs write it.
    """

    def __init__(self, mark: str | None, delimiter: str) -> None:
        self._mark = mark
        self._delimiter = delimiter
        self._assumed: str | None = None  # a cell whose point was taken for the mark

    def __call__(self, text: str) -> int | Decimal:
        if text.isascii() and text.isdigit():
            return plain_number(text)
        dressed = _DRESSED.fullmatch(text.strip())
        readings = {}
        if dressed and dressed["sign"] and dressed["after"]:
            dressed = None
        if dressed and (dressed["sign"] == "(") == bool(dressed["close"]):
            sign = "-" if dressed["after"] or dressed["sign"] not in "+" else ""
            for mark in self._mark or ".,":
                found = _GROUPED[mark].fullmatch(dressed["body"])
                if found and (found["whole"] or found["part"]):
                    whole = re.sub("[^0-9]", "", found["whole"])
                    plain = f"{sign}{whole}.{found['part'] or ''}{found['power'] or ''}"
                    readings[mark] = plain_number(plain)
        if not readings:
            marked = f" whose decimal mark is {self._mark!r}" if self._mark else ""
            raise ValueError(f"expected a number{marked}, not {text[:60]!r}")
        if list(readings) == [","] and self._assumed is not None:
            raise ValueError(
                f"{text!r} has a decimal comma, but the point in {self._assumed!r} was taken for "
                "the decimal mark: give --decimal . or --decimal ,"
            )
        if len(readings) == 1:
            [(self._mark, number)] = readings.items()
            return number
        if readings["."] == readings[","]:
            return readings["."]
        is_round = self._delimiter != "," and isinstance(readings["."], int)  # such as 12.000
        if "," not in text and self._delimiter != ";" and not is_round:
            self._assumed = text
            return readings["."]
        raise ValueError(
            f"{text!r} may be {readings['.']} or {readings[',']}: give --decimal . or --decimal ,"
        )
