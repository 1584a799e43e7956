"""Prometheus's text format."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, TypeAlias

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

Labels: TypeAlias = tuple[tuple[str, str], ...]
Sample: TypeAlias = tuple[str, Labels, Any]  # what follows the family's name, labels, and a number

_IN_HELP = str.maketrans({"\\": r"\\", "\n": r"\n"})
_IN_LABEL = _IN_HELP | str.maketrans({'"': r"\""})


@dataclass
class Family:
    """One metric. A counter's name is without ``_total``."""

    name: str
    kind: str
    about: str
    samples: list[Sample] = field(default_factory=list)


def legal_name(text: str) -> str:
    """Return a name that any version of Prometheus takes, for a metric or a label."""
    return re.sub("^(?=[0-9])|[^a-zA-Z0-9_:]", "_", text)


def render(families: Iterable[Family]) -> str:
    lines = []
    for family in families:
        name = legal_name(family.name)
        heading = f"{name}_total" if family.kind == "counter" else name
        lines.append(f"# HELP {heading} {family.about.translate(_IN_HELP)}")
        lines.append(f"# TYPE {heading} {family.kind}")
        for suffix, labels, number in family.samples:
            pairs = ",".join(f'{legal_name(n)}="{text.translate(_IN_LABEL)}"' for n, text in labels)
            lines.append(f"{name}{suffix}{f'{{{pairs}}}' if pairs else ''} {number_text(number)}")
    return "\n".join(lines) + "\n"


def number_text(number: Any) -> str:
    if isinstance(number, int) and number.bit_length() <= 64:
        return str(int(number))
    try:
        real = float(number)
    except OverflowError:
        real = math.inf if number > 0 else -math.inf
    return {"inf": "+Inf", "-inf": "-Inf", "nan": "NaN"}.get(repr(real), repr(real))
