"""Notices when a file of keys is more likely something else. A key may be any text, so it warns."""

import csv
import re
from collections.abc import Iterator

from handoff._input.lines import Line, Lines

_SAMPLE = 20
_SUFFIX = re.compile(r"\.(csv|tsv|json|jsonl|ndjson)(\.(gz|bz2|xz|zst))?$", re.IGNORECASE)
_NAME = re.compile(r"[^\W\d][\w ()%-]{0,63}")
_OBJECT = re.compile(r'\{ *"[^"]*" *:.*\}')
_PRINTED = re.compile(r'[^\t]*\t(-?[0-9][0-9.e+-]*|[{\["].*)')


def warn_if_not_keys(numbered: Iterator[Line], lines: Lines) -> Iterator[Line]:
    """Pass the lines on as they come, and judge the first few."""
    sample = []
    for line in numbered:
        sample.append(line[1][:10_000])
        yield line
        if len(sample) == _SAMPLE:
            break
    if guess := _guess(sample, lines.name):
        what, remedy = guess
        counted = "each whole line is counted as one key"
        lines.report.note("keys", f"{lines.name} looks like {what}, but {counted}. {remedy}")
    yield from numbered


def _guess(sample: list[str], name: str) -> tuple[str, str] | None:
    suffix = found[1].lower() if (found := _SUFFIX.search(name)) else ""
    if "json" in suffix or (sample and all(map(_OBJECT.fullmatch, sample))):
        return "JSON", "Pick its keys with jq -r, or give a --type that takes JSON"
    keys = [line.partition("\t")[0] for line in sample]
    if len(sample) > 1 and len(set(keys)) == len(keys) and all(map(_PRINTED.fullmatch, sample)):
        remedy = "To add its counts, use --table FILE --no-header --no-quotes --key A --amount B"
        return "the output of `handoff get`", remedy
    if suffix or any(_has_header(sample, delimiter) for delimiter in ",;\t"):
        return "a CSV or TSV table", "To read its columns, use --table FILE --key COLUMN"
    return None


def _has_header(sample: list[str], delimiter: str) -> bool:
    """Whether names stand over even columns, one of which has nothing like a name."""
    try:
        header, *rows = csv.reader(sample, delimiter=delimiter, skipinitialspace=True)
    except (csv.Error, ValueError):
        return False
    if len(set(header)) < 2 or not rows or any(len(row) != len(header) for row in rows):
        return False
    names = all(map(_NAME.fullmatch, filter(None, header)))
    return names and any(not any(map(_NAME.fullmatch, cells)) for cells in zip(*rows, strict=True))
