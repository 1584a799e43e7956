"""Values and ids as text that is short and safe to print, for every kind of display."""

import itertools
import re
import reprlib
import unicodedata
from collections.abc import Callable, Mapping, Set
from typing import Any, cast

from handoff._core import replica

_ITEMS = 8
_ROOMY = 80
_MAX_SORTED = 1000
_MAX_INT_BITS = 2000  # Python refuses to print much longer numbers

# Controls, line and paragraph separators, marks that reorder or hide text, and lone surrogates.
_UNSAFE = re.compile(
    r"[\x00-\x1f\x7f-\x9f\u061c\u200b\u200e\u200f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufeff]"
)


class Shown:
    """Stands in for a value that has been made text already."""

    def __init__(self, text: str) -> None:
        self._text = text

    def __repr__(self) -> str:
        return self._text


def escape(text: str) -> str:
    r"""Return `text` on one line, with what a terminal would obey spelled out, as in ``\x1b``."""
    return _UNSAFE.sub(lambda match: ascii(match.group())[1:-1], text)


def escape_lines(text: str) -> str:
    return "\n".join(map(escape, text.split("\n")))


def label(text: str, width: int = 40) -> str:
    """Return about `width` characters of `text`, with those that do not print spelled out.

    The cut is in the middle, since ids often differ only at their ends.
    """
    if len(text) > width:
        tail = (width - 1) // 2
        text = text[: width - 1 - tail] + "…" + text[len(text) - tail :]
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def in_a_line(text: str, width: int = 400) -> str:
    """Return text that has values in it, such as arrays of several lines, fit to print."""
    return label(re.sub(r"\n\s*", " ", text), width)


def brief(value: object, width: int = 120) -> str:
    """Return the start of a value's repr, without reading all of a large container."""
    return _clip(_repr(value, width, depth=4), width)


def safe_repr(value: object, show: Callable[[object], str] = repr) -> str:
    """Return a value's repr, or its `brief` if Python finds an int too long or it too deep."""
    try:
        return show(value)
    except (ValueError, RecursionError):
        return brief(value)


class _Short(reprlib.Repr):
    def repr_int(self, x: int, level: int) -> str:
        # Newer versions of Python would show the address of one that is too long to print.
        return brief(x) if x.bit_length() > _MAX_INT_BITS else super().repr_int(x, level)


def short_repr(value: object) -> str:
    """Like `reprlib.repr`, for any value."""
    return safe_repr(value, _Short().repr)


def excerpt(part: "replica.Excerpt", width: int = 120) -> str:
    """Return the start of a value that the engine may already have cut short."""
    value, is_text, *_ = part
    return _clip(value if is_text else _repr(value, width, depth=4, bare=width < _ROOMY), width)


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def columns(text: str) -> int:
    """Return the width of `text` in a monospaced font."""
    return sum(2 if unicodedata.east_asian_width(char) in "WF" else 1 for char in text)


def _clip(text: str, width: int) -> str:
    text = re.sub(r"\n+ +", " ", text) if "\n" in text else text  # as between an array's rows
    return label(text if len(text) <= width else text[: width - 1] + "…", width)


def _repr(value: object, width: int, depth: int, bare: bool = False) -> str:
    if isinstance(value, (str, bytes)):
        return repr(value[:width])
    if isinstance(value, int) and value.bit_length() > _MAX_INT_BITS:
        return f"<{value.bit_length():,}-bit int>"
    if bare and type(value).__name__ == "Tally" and repr(value).startswith("<Tally "):
        return repr(value).split(" ", 2)[2][:-1]  # without "<Tally name", which would fill the room
    if (
        bare
        and type(value).__name__ == "ndarray"
        and (array := cast("Any", value)).size <= _MAX_SORTED
    ):
        return _repr(array.tolist(), width, depth, bare)  # likewise without "array("
    if not (isinstance(value, (Mapping, Set)) or type(value) in (list, tuple)):
        try:
            return repr(value)
        except Exception:  # it holds such a number, is very deep, or has a faulty repr
            return f"<{type(value).__name__}>"
    assert isinstance(value, (Mapping, Set, list, tuple))
    if depth == 0:
        return "…"

    def inner(item: object) -> str:
        return _repr(item, width, depth - 1, bare)

    items = list(itertools.islice(value, _MAX_SORTED if isinstance(value, Set) else _ITEMS))
    if isinstance(value, Set):
        try:
            items.sort()
        except TypeError:
            items.sort(key=inner)
    shown: list[str] = []
    for item in items[:_ITEMS]:
        if sum(map(len, shown)) > width:
            break
        shown.append(
            f"{inner(item)}: {inner(value[item])}" if isinstance(value, Mapping) else inner(item)
        )
    text = ", ".join(shown + ["…"] * (len(shown) < len(value)))
    if isinstance(value, tuple):
        return f"({text}{',' * (len(value) == 1)})"
    return f"[{text}]" if isinstance(value, list) else f"{{{text}}}"
