"""The lines of a file or of standard input, as they arrive."""

import contextlib
import io
import itertools
import os
import re
import sys
from collections.abc import Iterator
from typing import Any, TypeAlias

from handoff._input.decoding import REMEDY, UNDECODED, decoded
from handoff._input.report import EventError, Report

Line: TypeAlias = tuple[int, str]

MAX_LINE_CHARACTERS = 1 << 28

_CR_CHARACTERS = 1 << 16  # with this much text and no LF, lines end in CR
_HOLE = "\0" * 4
# Byte order marks are where files were joined, and NULs where one was truncated or its host died.
_LEAD = re.compile("(?:[\ufeff\r]|\0{2,})+")
_UNUSUAL = re.compile("[\ufeff\r\0\x1a\udc00-\udcff]")


class Lines:
    """Numbered lines, without their ends. To iterate may raise `OSError` or `EventError`.

    Args:
        source: A path, ``"-"`` for standard input, or a binary stream.
        encoding: By default UTF-8, or UTF-16 with a byte order mark.
    """

    def __init__(self, source: Any, report: Report, encoding: str | None = None) -> None:
        self.report = report
        self.name = "standard input" if source == "-" else "the input"
        if source != "-" and isinstance(source, str | os.PathLike):
            self.name = os.fspath(source)
        self._source = source
        self._encoding = encoding

    def __iter__(self) -> Iterator[Line]:
        """Those that are text, and have more than spaces and tabs. Any other fault is reported."""
        for number, lines, is_plain in self._batches():
            kept = [line for line in enumerate(lines, number) if line[1].strip(" \t")]
            yield from kept if is_plain else (line for line in kept if self._is_text(*line))

    def unchecked(self) -> Iterator[Line]:
        """Also the blank ones, and those that have a `fault`."""
        for number, lines, _ in self._batches():
            yield from enumerate(lines, number)

    def fault(self, text: str) -> str | None:
        """Why a part of a line is not text, if it is not."""
        if not text.isascii() and (found := UNDECODED.search(text)):
            shown = bytes(ord(char) - 0xDC00 for char in found[0][:8]).hex(" ")
            return f"not {self._encoding} (bytes {shown}); {REMEDY}"
        return "it has a run of NUL bytes, where a write was lost" if _HOLE in text else None

    def bad(self, number: int, cause: str) -> None:
        self.report.bad(number, f"{self.name}, line {number}: {cause}")

    def _is_text(self, number: int, line: str) -> bool:
        if fault := self.fault(line):
            self.bad(number, fault)
        elif line.count("\r") > 1:
            kept = f"line {number} has several CRs, which are part of it: other lines end in LF"
            self.report.note("CR", f"{self.name}, {kept}")
        return not fault

    def _open(self) -> contextlib.AbstractContextManager[Any]:
        if self._source == "-":
            if sys.stdin is None:
                raise EventError("standard input is closed")
            return contextlib.nullcontext(sys.stdin.buffer)
        if isinstance(self._source, str | os.PathLike):
            return open(self._source, "rb")
        return contextlib.nullcontext(self._source)

    def _batches(self) -> Iterator[tuple[int, list[str], bool]]:
        """The number of a first line, some lines, and whether they are sure to have no fault."""
        with self._open() as stream:
            self._encoding, texts = decoded(stream, self.name, self._encoding)
            unfinished: list[str] = []  # pieces, so that a very long line is copied only once
            number, length = 1, 0
            for text in itertools.chain(_ended_by_lf(texts), "\n"):
                if length == 0 and text.startswith(_HOLE):
                    text = _HOLE + text.lstrip("\0") if text.strip("\0") else ""
                end, has_lf, whole = text.partition("\n")
                was_too_long = length > MAX_LINE_CHARACTERS
                length += len(end)
                unfinished.append(end)
                if length > MAX_LINE_CHARACTERS:
                    unfinished.clear()
                    if not was_too_long:
                        self.bad(number, f"over {MAX_LINE_CHARACTERS:,} characters")
                if not has_lf:
                    continue
                text = "".join([*unfinished, "\n", whole]).replace("\r\n", "\n")
                *lines, rest = text.split("\n")
                is_plain = not _UNUSUAL.search(text)
                yield number, lines if is_plain else list(map(_tidy, lines)), is_plain
                unfinished, number, length = [rest], number + len(lines), len(rest)


def _ended_by_lf(texts: Iterator[str]) -> Iterator[str]:
    """A CR ends a line only in a file whose start has no LF. Drops NULs at that start too."""
    head = ""
    for text in texts:
        head += text if head else text.lstrip("\0")
        if "\n" in head or len(head) >= _CR_CHARACTERS:
            break
    texts = itertools.chain([head], texts)
    if "\n" in head or "\r" not in head[:-1]:
        return texts
    return map(io.IncrementalNewlineDecoder(None, translate=True).decode, texts)


def _tidy(line: str) -> str:
    lead = _LEAD.match(line)
    line = line[lead.end() if lead else 0 :].rstrip("\r")
    return "" if line == "\x1a" else line  # the end of a file, to DOS
