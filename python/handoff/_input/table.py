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
_LOOK_AHEAD = 5
_TOTAL = re.compile(r"\s*(?:(?i:(?:grand |sub-?)?totals?)|(?P<group>.+) (?:Total|TOTAL)):?\s*")


@dataclass(frozen=True)
class Dialect:
    """What a file does not always show. Without a header the columns are A, B and so on."""

    has_header: bool = True
    delimiter: str | None = None
    decimal: str | None = None
    has_quotes: bool = True


@dataclass(frozen=True)
class _Layout:
    delimiter: str
    header: Row
    reader: RowReader
    numbers: SheetNumbers


def read_table(lines: Lines, kind: TypeLike, choice: Choice, dialect: Dialect) -> Iterator[Event]:
    """The event of each row, numbered by its last line. A missing cell is skipped."""
    csv.field_size_limit(max(csv.field_size_limit(), _MAX_CELL_CHARACTERS))
    layout, rest = _HeaderSearch(lines, kind, choice, dialect).run()
    if layout is None:
        return
    reader, header, report = layout.reader, layout.header, lines.report
    names = [name.strip() for name in header] if dialect.has_header else None
    is_padded = names is not None and names != header
    totals, keyless = _Totals(layout, lines), 0
    form = _form(layout.delimiter, dialect) | {"skipinitialspace": is_padded}
    for first, last, row in _records(rest, form, lines):
        cells = [cell.strip() for cell in row] if is_padded else row
        if not "".join(row).strip() or (cells == names and len(row) > 1):  # files were joined
            continue
        if cells == names:
            report.note("header", f"{lines.name}, line {first} is like the header, and is counted")
        if fault := _fault(row, layout, lines):
            lines.bad(first, fault)
            continue
        if totals.is_total(cells, first):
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


def _form(delimiter: str, dialect: Dialect) -> dict[str, Any]:
    quoting = csv.QUOTE_MINIMAL if dialect.has_quotes else csv.QUOTE_NONE
    return {"delimiter": delimiter, "quoting": quoting}


def _records(
    numbered: Iterable[Line], form: dict[str, Any], lines: Lines
) -> Iterator[tuple[int, int, list[str]]]:
    """The first line of each row, its last, and its cells."""
    span: list[int] = []

    def texts() -> Iterator[str]:
        for number, line in numbered:
            span[1:] = [number]  # so it has the first line, and any last one
            yield f"{line}\n"

    rows = csv.reader(texts(), strict=True, **form)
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


class _HeaderSearch:
    """The header is the first row that has every name, so a title may stand above it."""

    def __init__(self, lines: Lines, kind: TypeLike, choice: Choice, dialect: Dialect) -> None:
        self._lines, self._kind, self._choice, self._dialect = lines, kind, choice, dialect
        self._delimiters = dialect.delimiter or _DELIMITERS
        self._nearest: tuple[int, str] | None = None  # the widest row's cells, and what it lacks

    def run(self) -> tuple[_Layout | None, Iterator[Line]]:
        """Return the layout, which an empty file lacks, and the lines of the rows."""
        numbered = self._lines.unchecked()
        filled = (line for line in numbered if line[1].strip(f" {self._delimiters}"))
        for number, text in itertools.islice(filled, _MAX_TITLE_LINES):
            if re.fullmatch('"?sep=."?', text):
                self._delimiters = text.strip('"')[-1]
                continue
            if not self._dialect.has_header:
                if (layout := self._layout(number, text)) is None:
                    break
                return layout, itertools.chain([(number, text)], numbered)
            for _, more in itertools.islice(numbered, _LOOK_AHEAD) if self._is_open(text) else ():
                if not self._is_open(text := f"{text}\n{more}"):
                    break
            if (layout := self._layout(number, text)) is None:
                continue
            # One name alone may be the title of a wider table.
            ahead = list(itertools.islice(numbered, _LOOK_AHEAD * (len(layout.header) == 1)))
            for at, line in enumerate(ahead, 1):
                if (wider := self._layout(*line)) is not None and len(wider.header) > 1:
                    return wider, itertools.chain(ahead[at:], numbered)
            return layout, itertools.chain(ahead, numbered)
        if self._nearest is not None:
            raise EventError(f"{self._lines.name} has {self._nearest[1]}")
        return None, numbered

    def _layout(self, number: int, text: str) -> _Layout | None:
        has_header = self._dialect.has_header
        widths = {each: len(self._cells(text, each)) for each in self._delimiters}
        # Without names to go by, the first delimiter that occurs is the surest.
        tried = [each for each, width in widths.items() if width > 1]
        tried = sorted(tried, key=lambda each: -widths[each]) if has_header else tried
        for delimiter in [*tried, "," if "," in widths else self._delimiters]:
            cells = self._cells(text, delimiter)
            header = cells if has_header else _letters(len(cells))
            numbers = SheetNumbers(self._dialect.decimal, delimiter)
            try:
                reader = RowReader(self._kind, self._choice, header, numbers)
            except NoColumn as lack:
                if self._nearest is None or len(header) > self._nearest[0]:
                    shown = ", ".join(repr(name[:40]) for name in header[:20])
                    fault = self._lines.fault(text) or f"Line {number} has: {shown}"
                    self._nearest = len(header), f"{lack}. {fault}"
            except ValueError as error:
                raise EventError(f"{self._lines.name}, line {number}: {error}") from None
            else:
                return _Layout(delimiter, header, reader, numbers)
        return None

    def _is_open(self, text: str) -> bool:
        """Whether a name goes on in the next line."""
        is_odd = self._dialect.has_quotes and text.count('"') % 2 == 1
        return is_odd and bool(re.search('(^|[,;\t|])"', text))

    def _cells(self, text: str, delimiter: str) -> list[str]:
        """If some are padded, they all keep a blank to show that."""
        form = _form(delimiter, self._dialect)
        try:
            cells = next(csv.reader([text], **form))
            padded = next(csv.reader([text], skipinitialspace=True, **form))
        except (csv.Error, ValueError):
            return []
        return cells if cells == padded else [f" {name}" for name in padded]


def _letters(count: int) -> list[str]:
    """A to Z, then AA and so on."""
    lengths = (itertools.product(string.ascii_uppercase, repeat=n) for n in itertools.count(1))
    return list(map("".join, itertools.islice(itertools.chain.from_iterable(lengths), count)))


class _Totals:
    """Knows a row of totals by its label, and by a number that is the sum of those above it."""

    def __init__(self, layout: _Layout, lines: Lines) -> None:
        self._column = next(iter(layout.reader.numbers), None)
        self._to_number = layout.numbers
        self._lines = lines
        self._sums: dict[str, Any] = {}  # of all rows, and of those since the last total
        self._above: Row = ()

    def is_total(self, row: Row, line: int) -> bool:
        label = _TOTAL.fullmatch(next(filter(None, row), ""))
        is_labelled = label is not None and label["group"] in (None, *self._above)
        try:
            number = None if self._column is None else self._to_number(row[self._column])
        except ValueError:
            number = None
        if is_labelled:
            place = f"{self._lines.name}, line {line}"
            if number in self._sums.values():
                self._sums.pop("since", None)
                self._lines.report.note(place, f"{place} sums the rows above, and is left out")
                return True
            self._lines.report.note("total", f"{place} looks like a row of totals, but is counted")
        for name in ("all", "since") if number is not None else ():
            self._sums[name] = self._sums.get(name, 0) + number
        self._above = row
        return False
