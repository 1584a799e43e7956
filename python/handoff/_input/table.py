"""CSV and TSV, as spreadsheets and programs save them."""

import csv
import itertools
import re
import string
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from handoff._display.text import plural
from handoff._input.events import Event, accepted, refusal
from handoff._input.lines import Line, Lines
from handoff._input.numbers import SheetNumbers
from handoff._input.report import EventError
from handoff._input.rows import Choice, NoColumn, Row, RowReader
from handoff._model.types import TypeLike

_DELIMITERS = "\t,;|"
_MAX_TITLE_LINES = 50
_MAX_CELL_CHARACTERS = 1 << 24
_TOTAL = re.compile(r"\s*((grand |sub-?)?totals?|sum):?\s*", re.IGNORECASE)


@dataclass(frozen=True)
class Dialect:
    """What a file does not always show. Without a header the columns are A, B and so on."""

    has_header: bool = True
    delimiter: str | None = None
    decimal: str | None = None


@dataclass(frozen=True)
class _Layout:
    delimiter: str
    header: Row
    reader: RowReader
    numbers: SheetNumbers


def read_table(lines: Lines, kind: TypeLike, choice: Choice, dialect: Dialect) -> Iterator[Event]:
    """The event of each row, numbered by its last line. A missing cell is skipped."""
    csv.field_size_limit(max(csv.field_size_limit(), _MAX_CELL_CHARACTERS))
    layout, rest = _find_header(lines, kind, choice, dialect)
    if layout is None:
        return
    reader, header, report = layout.reader, layout.header, lines.report
    is_padded = dialect.has_header and any(name != name.strip() for name in header)
    totals, keyless = _Totals(layout), 0
    for first, last, row in _records(rest, layout.delimiter, is_padded, lines):
        if not "".join(row).strip() or (dialect.has_header and row == header):  # files were joined
            continue
        if fault := _fault(row, layout, lines):
            lines.bad(first, fault)
            continue
        cells = [cell.strip() for cell in row] if is_padded else row
        if totals.is_total(cells):
            report.note("total", f"{lines.name}, line {first} sums the rows above, and is left out")
            continue
        keyless += not all(cells[column] for column in reader.keys)
        try:
            observation = reader.observe(cells)
            event = None if observation is None else accepted(observation, kind)
        except Exception as error:  # a user's functions may raise anything
            report.bad(first, refusal(f"line {first}", layout.delimiter.join(row), kind, error))
            continue
        if observation is not None:
            yield last, event
    if keyless:
        report.note("keyless", f"{lines.name}: left out {plural(keyless, 'row')} with an empty key")


def _fault(row: Row, layout: _Layout, lines: Lines) -> str | None:
    """Only the columns that are used must be text."""
    width, used = len(layout.header), layout.reader.used
    if len(row) <= max(used, default=0) or "".join(row[width:]).strip():
        quote = f"; quote a cell that has a {layout.delimiter!r}" * (len(row) > width)
        return f"it has {plural(len(row), 'cell')}, and the first row has {width}{quote}"
    return lines.fault("\n".join([row[column] for column in used]))


def _records(
    numbered: Iterable[Line], delimiter: str, is_padded: bool, lines: Lines
) -> Iterator[tuple[int, int, list[str]]]:
    """The first line of each row, its last, and its cells."""
    span: list[int] = []

    def texts() -> Iterator[str]:
        for number, line in numbered:
            span[1:] = [number] if span else []
            span[:1] = span[:1] or [number]
            yield f"{line}\n"

    rows = csv.reader(texts(), delimiter=delimiter, skipinitialspace=is_padded, strict=True)
    while True:
        span.clear()
        try:
            row = next(rows)
        except StopIteration:
            return
        except csv.Error as error:
            cause = (
                "it has a CR in a cell that is not quoted" if "new-line" in str(error) else error
            )
            if len(span) > 1:  # to skip it would lose the good rows that it has swallowed
                raise EventError(
                    f"{lines.name}, lines {span[0]} to {span[-1]}: a quote is not closed ({cause})"
                ) from None
            lines.bad(span[0], f"not a row of a table: {cause}")
        else:
            yield span[0], span[-1], row


def _find_header(
    lines: Lines, kind: TypeLike, choice: Choice, dialect: Dialect
) -> tuple[_Layout | None, Iterator[Line]]:
    """The header is the first row that has every name, so a title may stand above it."""
    numbered = lines.unchecked()
    delimiters = dialect.delimiter or _DELIMITERS
    nearest: tuple[int, str] | None = None
    filled = ((number, line) for number, line in numbered if line.strip(f" {delimiters}"))
    for number, line in itertools.islice(filled, _MAX_TITLE_LINES):
        if re.fullmatch('"?sep=."?', line):
            delimiters = line.strip('"')[-1]
            continue
        # A name may have a line break in it.
        text = line
        for _, more in itertools.islice(numbered, 5) if _is_open(text, dialect) else ():
            if not _is_open(text := f"{text}\n{more}", dialect):
                break
        splits = [(_cells(text, delimiter), delimiter) for delimiter in delimiters]
        # Of a single column, any delimiter would do. Without a header, a tab is the surest.
        splits.sort(
            key=lambda s: (-len(s[0]) if dialect.has_header else len(s[0]) < 2, s[1] != "\t")
        )
        splits = [split for split in splits if len(split[0]) > 1] + [([], "")]
        for cells, delimiter in splits:
            if not delimiter:
                delimiter = "," if "," in delimiters else delimiters
                cells = _cells(text, delimiter)
            header = cells if dialect.has_header else _letters(len(cells))
            numbers = SheetNumbers(dialect.decimal, likely_point=delimiter != ";")
            try:
                reader = RowReader(kind, choice, header, numbers)
            except NoColumn as lack:
                if nearest is None or len(header) > nearest[0]:
                    shown = ", ".join(repr(name[:40]) for name in header[:20])
                    fault = lines.fault(text) or f"Line {number} has: {shown}"
                    nearest = len(header), f"{lack}. {fault}"
                continue
            except ValueError as error:
                raise EventError(f"{lines.name}, line {number}: {error}") from None
            rest = numbered if dialect.has_header else itertools.chain([(number, line)], numbered)
            return _Layout(delimiter, header, reader, numbers), rest
        if not dialect.has_header:
            break
    if nearest is not None:
        raise EventError(f"{lines.name} has {nearest[1]}")
    return None, numbered


def _is_open(text: str, dialect: Dialect) -> bool:
    return dialect.has_header and text.count('"') % 2 == 1 and bool(re.search('(^|[,;\t|])"', text))


def _cells(text: str, delimiter: str) -> list[str]:
    try:
        cells = next(csv.reader([text], delimiter=delimiter))
        padded = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return []
    return cells if cells == padded else [f" {name}" for name in padded]


def _letters(count: int) -> list[str]:
    """A to Z, then AA and so on."""
    lengths = (itertools.product(string.ascii_uppercase, repeat=n) for n in itertools.count(1))
    return list(map("".join, itertools.islice(itertools.chain.from_iterable(lengths), count)))


class _Totals:
    """Knows a row of totals by its label, and by a number that is the sum of those above it."""

    def __init__(self, layout: _Layout) -> None:
        self._column = next(iter(layout.reader.numbers), None)
        self._to_number = layout.numbers
        self._all: Any = 0
        self._since: Any = 0
        self._rows = 0

    def is_total(self, row: Row) -> bool:
        if self._column is None:
            return False
        try:
            number = self._to_number(row[self._column])
        except ValueError:
            return False
        is_sum = self._rows > 1 and number in (self._all, self._since)
        if is_sum and any(map(_TOTAL.fullmatch, row)):
            self._since = 0
            return True
        self._all, self._since, self._rows = (
            self._all + number,
            self._since + number,
            self._rows + 1,
        )
        return False
