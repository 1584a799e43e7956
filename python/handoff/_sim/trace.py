"""The steps that lead to a failure."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Literal, TypeAlias, overload

from handoff._display.html import trace_html
from handoff._display.text import label

# In the order of the C++ enum.
StepKind: TypeAlias = Literal[
    "add", "deliver", "timeout", "store", "crash", "retire", "refresh", "replay", "heal"
]


def in_a_line(text: str, width: int = 400) -> str:
    """Return text that has values in it, such as arrays of several lines, fit to print."""
    return label(re.sub(r"\n\s*", " ", text), width)


@dataclass(frozen=True)
class TraceStep:
    """One thing that happens in a `Trace`.

    Attributes:
        kind: A node may ``"add"`` an update, meet a ``"timeout"``, ``"store"`` a slow write,
            ``"crash"`` and restart, begin to ``"retire"``, or ``"refresh"``. The network may
            ``"deliver"`` a message, or ``"replay"`` it: deliver it and keep a copy. Last, it may
            ``"heal"``: lose all messages in flight, and then run without faults until it is silent.
        node: Where it happens; None for ``"heal"``.
        peer: Who sent the message, if there is one.
        text: The step in a sentence, with values in full.
        update: For ``"add"``, the position of the update among those given.
        message: The message's bytes, as `Node.receive` takes them.
        slow: Whether the write that the step causes waits for a ``"store"``.
    """

    kind: StepKind
    node: str | None
    peer: str | None
    text: str
    update: int | None = field(default=None, repr=False)
    message: bytes | None = field(default=None, repr=False)
    slow: bool = field(default=False, repr=False)

    def __str__(self) -> str:
        return in_a_line(self.text)


class Trace(Sequence[TraceStep]):
    """A sequence of `TraceStep`s that ends in a failure. It prints and displays as a list."""

    def __init__(self, steps: Iterable[TraceStep] = ()) -> None:
        self._steps = tuple(steps)

    def __len__(self) -> int:
        return len(self._steps)

    def __iter__(self) -> Iterator[TraceStep]:
        return iter(self._steps)

    @overload
    def __getitem__(self, index: int) -> TraceStep: ...
    @overload
    def __getitem__(self, index: slice) -> Trace: ...
    def __getitem__(self, index: int | slice) -> TraceStep | Trace:
        return Trace(self._steps[index]) if isinstance(index, slice) else self._steps[index]

    def __eq__(self, other: object) -> bool:
        return self._steps == other._steps if isinstance(other, Trace) else NotImplemented

    def __hash__(self) -> int:
        return hash(self._steps)

    def __repr__(self) -> str:
        return "\n".join(f"{n}. {step}" for n, step in enumerate(self, 1)) or "no steps"

    def _repr_html_(self) -> str:
        return trace_html([str(step) for step in self])
