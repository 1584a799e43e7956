"""Columns as CSV that is safe to open in a spreadsheet."""

import numbers
import re
from collections.abc import Iterator, Sequence
from decimal import Decimal

from handoff._model.frames import Column
from handoff._model.json_text import dumps

# A spreadsheet runs such a cell, also with a full-width sign or after blanks.
_FORMULA = re.compile("[\t\r\n]|[\\s\0]*[-=+@\uff0d\uff1d\uff0b\uff20]")
# Some spreadsheets also split at a semicolon or a tab, and would then find a formula after it.
_SEPARATES = re.compile(r'[,;|\t\r\n"]|^ | $|^$')


def csv_lines(columns: Sequence[Column]) -> Iterator[str]:
    """The header and each row, without line ends."""
    yield ",".join(_cell(column.name) for column in columns)
    for row in zip(*(column.cells for column in columns), strict=True):
        yield ",".join(map(_cell, row)) or '""'


def _cell(cell: object) -> str:
    if cell is None:
        return ""
    if isinstance(cell, Decimal):
        return f"{cell:f}"
    if isinstance(cell, numbers.Real) and not isinstance(cell, bool):
        return str(int(cell) if isinstance(cell, numbers.Integral) else float(cell))
    if isinstance(cell, bytes):
        cell = cell.hex()
    text = cell if isinstance(cell, str) else dumps(cell, ensure_ascii=False)
    if _FORMULA.match(text):
        text = f"'{text}"
    return '"' + text.replace('"', '""') + '"' if _SEPARATES.search(text) else text
