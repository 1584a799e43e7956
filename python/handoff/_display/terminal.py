"""Users' text, made safe to print."""

import re

# Controls, line and paragraph separators, marks that reorder or hide text, and lone surrogates.
_UNSAFE = re.compile(
    r"[\x00-\x1f\x7f-\x9f\u061c\u200b\u200e\u200f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufeff]"
)


def escape(text: str) -> str:
    r"""Return `text` on one line, with what a terminal would obey spelled out, as in ``\x1b``."""
    return _UNSAFE.sub(lambda match: ascii(match.group())[1:-1], text)


def escape_lines(text: str) -> str:
    return "\n".join(map(escape, text.split("\n")))
