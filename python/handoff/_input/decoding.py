"""From the bytes of a file, which may be compressed, to its text, piece by piece."""

import codecs
import importlib
import io
import itertools
import re
import zlib
from collections.abc import Iterator
from typing import Any

from handoff._input.report import EventError

REMEDY = (
    "save it as UTF-8 or as UTF-16 with a byte order mark, or give its --encoding, such as cp1252"
)

_CHUNK_BYTES = 1 << 16
_HEAD_BYTES = 4096
# Fewer may be the start of a wide encoding.
_PADDING = b"\0" * 4

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "UTF-32",
    codecs.BOM_UTF32_BE: "UTF-32",
    codecs.BOM_UTF8: "UTF-8",
    codecs.BOM_UTF16_LE: "UTF-16LE",
    codecs.BOM_UTF16_BE: "UTF-16BE",
}
_COMPRESSED = {
    "gzip": re.compile(rb"\x1f\x8b"),
    "bz2": re.compile(rb"BZh[1-9](1AY&SY|\x17rE8P\x90)"),
    "lzma": re.compile(rb"\xfd7zXZ\0"),
    "compression.zstd": re.compile(rb"\x28\xb5\x2f\xfd"),
}
_NOT_TEXT = {
    b"PK\x03\x04": "a ZIP archive or a workbook: unpack it, or save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel workbook: save the sheet as CSV",
    b"PAR1\x15": "a Parquet file: read it in Python, and give it to of_frame",
    b"SQLite format 3\0": "an SQLite database: export a table as CSV",
}
_TAR = slice(257, 265)
_LINE = re.compile(rb"[^\r\n][\r\n]")
_CONTROL = re.compile(rb"[\x00-\x08\x0b\x0c\x0e-\x1a\x1c-\x1f]")


def _mark_bytes(error: UnicodeError) -> tuple[str, int]:
    """Like ``surrogateescape``, but for any byte of any encoding."""
    assert isinstance(error, UnicodeDecodeError)
    return "".join(chr(0xDC00 + byte) for byte in error.object[error.start : error.end]), error.end


codecs.register_error("handoff.mark", _mark_bytes)
UNDECODED = re.compile("[\udc00-\udcff]+")


def decoded(stream: Any, name: str, encoding: str | None) -> tuple[str, Iterator[str]]:
    """Return the encoding and the text. Each byte that is not text becomes one of `UNDECODED`.

    A byte order mark comes before the `encoding` that was given.
    """
    head, chunks = _start(_chunks(stream))
    for module, magic in _COMPRESSED.items():
        if magic.match(head):
            head, chunks = _start(_decompressed(module, itertools.chain([head], chunks), name))
            break
    for start, what in _NOT_TEXT.items():
        if head.startswith(start):
            raise EventError(f"{name} is {what}")
    if head[_TAR] in (b"ustar\x0000", b"ustar  \0"):
        raise EventError(f"{name} is a tar archive: unpack it, as with tar -xO")
    encoding, head = _encoding(head, name, encoding)
    pieces = itertools.chain([head], chunks)
    return encoding, codecs.iterdecode(pieces, encoding, "handoff.mark")


def _chunks(stream: Any) -> Iterator[bytes]:
    return iter(lambda: stream.read1(_CHUNK_BYTES), b"")


def _start(chunks: Iterator[bytes]) -> tuple[bytes, Iterator[bytes]]:
    """Reads no more than it takes to tell the format, so that a slow pipe is not held up.

    A log that was rotated by truncation starts with NULs, as many as it had bytes.
    """
    head, padded = b"", False
    for chunk in chunks:
        head += chunk
        if padded := padded or head.startswith(_PADDING):
            head = head.lstrip(b"\0")
        marked = len(head) >= len(codecs.BOM_UTF32) and head.startswith(tuple(_MARKS))
        if marked or len(head) >= _HEAD_BYTES or (_LINE.search(head) and not _CONTROL.search(head)):
            break
    return head, chunks


class _Joined(io.RawIOBase):
    def __init__(self, chunks: Iterator[bytes]) -> None:
        self._chunks = chunks
        self._rest = memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        self._rest = self._rest or memoryview(next(self._chunks, b""))
        size = min(len(buffer), len(self._rest))
        buffer[:size], self._rest = self._rest[:size], self._rest[size:]
        return size


def _decompressed(module: str, chunks: Iterator[bytes], name: str) -> Iterator[bytes]:
    method = module.rpartition(".")[2].replace("lzma", "xz")
    try:
        library = importlib.import_module(module)
    except ImportError:
        raise EventError(
            f"{name} is compressed with {method}, which this Python cannot read: "
            "decompress it into a pipe"
        ) from None
    own = [getattr(library, error, EOFError) for error in ("LZMAError", "ZstdError")]
    faults: tuple[type[Exception], ...] = (EOFError, OSError, zlib.error, *own)
    try:
        with library.open(io.BufferedReader(_Joined(chunks))) as stream:
            yield from _chunks(stream)
    except faults as error:
        raise EventError(f"{name} is a damaged or unfinished {method} file: {error}") from None


def _encoding(head: bytes, name: str, given: str | None) -> tuple[str, bytes]:
    """Returns the encoding, and `head` without its byte order mark."""
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            if encoding != "UTF-32":
                return encoding, head[len(mark) :]
            if given is None:
                raise EventError(f"{name} is UTF-32; {REMEDY}")
            return encoding, head
    if given is not None:
        # Without a mark, Python's own decoders for these raise. Windows writes them so.
        wide = codecs.lookup(given).name
        return f"{wide}-le" if wide in ("utf-16", "utf-32") else given, head
    # What a crash leaves says nothing about the encoding.
    text = re.sub(b"\0{8,}", b"", head[:_HEAD_BYTES])
    even, odd = text[::2], text[1::2]
    if _is_wide(even, odd) or _is_wide(odd, even):
        raise EventError(f"{name} looks like UTF-16 or UTF-32 with no byte order mark; {REMEDY}")
    return "UTF-8", head


def _is_wide(low: bytes, high: bytes) -> bool:
    """Whether these are the halves of 16-bit units, which could also pass for UTF-8.

    The high half is zero for Latin letters, and in any script for line ends. A stray NUL in a key
    makes neither pattern.
    """
    beside_ends = [b for a, b in zip(low, high, strict=False) if a in b"\r\n"]
    return 2 * high.count(0) > len(high) or 2 * beside_ends.count(0) > len(beside_ends)
