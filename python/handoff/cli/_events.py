"""Reads events, one to a line, from a file or standard input."""

import codecs
import io
import itertools
import os
import re
import sys
from collections.abc import Iterator
from typing import TypeAlias, cast

from handoff import Error

Line: TypeAlias = tuple[int, str]

_CHUNK_BYTES = 1 << 16
_HEAD_BYTES = 4096
_MAX_LINE_CHARACTERS = 1 << 28

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "UTF-32",
    codecs.BOM_UTF32_BE: "UTF-32",
    codecs.BOM_UTF8: "UTF-8",
    codecs.BOM_UTF16_LE: "UTF-16LE",
    codecs.BOM_UTF16_BE: "UTF-16BE",
}
_REMEDY = "save it as UTF-8, or as UTF-16 with a byte order mark"
_LINE = re.compile(rb"[^\r\n][\r\n]")
_CONTROL = re.compile(rb"[\x00-\x08\x0b\x0c\x0e-\x1a\x1c-\x1f]")


class EventError(Error, ValueError):
    """The input is not text in an encoding that is understood, or a line is not an event."""


def read_events(source: str | os.PathLike[str]) -> Iterator[Line]:
    """Return the numbered lines of a file, or of standard input for ``"-"``, as they arrive.

    The input is UTF-8, or UTF-16 with a byte order mark. Only LF, CRLF and CR end a line. A line
    of nothing but spaces and tabs is skipped; any other is kept whole, but for a byte order mark
    at its start, where files were joined. Iterating raises `OSError`, or `EventError` after the
    last good line.
    """
    return itertools.chain.from_iterable(_batches(source))


def _batches(source: str | os.PathLike[str]) -> Iterator[list[Line]]:
    if source != "-":
        with open(source, "rb") as file:
            yield from _lines(file, os.fspath(source))
    elif sys.stdin is None:
        raise EventError("standard input is closed")
    else:
        yield from _lines(cast("io.BufferedIOBase", sys.stdin.buffer), "standard input")


def _lines(stream: io.BufferedIOBase, name: str) -> Iterator[list[Line]]:
    chunks = iter(lambda: stream.read1(_CHUNK_BYTES), b"")
    encoding, head = _encoding(_head(chunks), name)
    decoder = codecs.getincrementaldecoder(encoding)()
    newlines = io.IncrementalNewlineDecoder(None, translate=True)
    unfinished: list[str] = []  # pieces, so that a very long line is copied only once
    number, length = 1, 0
    for chunk in itertools.chain([head], chunks, [None]):
        fault = None
        try:
            text = decoder.decode(chunk or b"", final=chunk is None)
        except UnicodeDecodeError as error:
            fault = error
            text = error.object[: error.start].decode(encoding)
        *lines, rest = newlines.decode(text, final=chunk is None or fault is not None).split("\n")
        length += len(lines[0] if lines else rest)
        if length > _MAX_LINE_CHARACTERS:
            raise EventError(f"{name}, line {number}: over {_MAX_LINE_CHARACTERS:,} characters")
        if lines:
            lines[0] = "".join([*unfinished, lines[0]])
            unfinished.clear()
            yield _not_blank(lines, number)
            number, length = number + len(lines), len(rest)
        if fault is not None:
            bad = fault.object[fault.start : fault.end].hex(" ")
            raise EventError(f"{name}, line {number}: not {encoding} (bytes {bad}); {_REMEDY}")
        unfinished.append(rest)
    yield _not_blank(["".join(unfinished)], number)


def _not_blank(lines: list[str], first: int) -> list[Line]:
    unmarked = (line.lstrip("\ufeff") for line in lines)
    return [(number, line) for number, line in enumerate(unmarked, first) if line.strip(" \t")]


def _head(chunks: Iterator[bytes]) -> bytes:
    """Reads no more than it takes to tell the encoding, so that a slow pipe is not held up."""
    head = b""
    for chunk in chunks:
        head += chunk
        marked = len(head) >= len(codecs.BOM_UTF32) and head.startswith(tuple(_MARKS))
        if marked or len(head) >= _HEAD_BYTES or (_LINE.search(head) and not _CONTROL.search(head)):
            break
    return head


def _encoding(head: bytes, name: str) -> tuple[str, bytes]:
    """Returns the encoding, and `head` without its byte order mark."""
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            if encoding == "UTF-32":
                raise EventError(f"{name} is UTF-32; {_REMEDY}")
            return encoding, head[len(mark) :]
    even, odd = head[:_HEAD_BYTES:2], head[1:_HEAD_BYTES:2]
    if _is_wide(even, odd) or _is_wide(odd, even):
        raise EventError(f"{name} looks like UTF-16 or UTF-32 with no byte order mark; {_REMEDY}")
    return "UTF-8", head


def _is_wide(low: bytes, high: bytes) -> bool:
    """Whether these are the halves of 16-bit units, which could also pass for UTF-8.

    The high half is zero for Latin letters, and in any script for line ends. A stray NUL in a key
    makes neither pattern.
    """
    beside_ends = [b for a, b in zip(low, high, strict=False) if a in b"\r\n"]
    return 2 * high.count(0) > len(high) or 2 * beside_ends.count(0) > len(beside_ends)
