"""A list of steps: those that lead to a failure, or a stepped network's history."""

from __future__ import annotations

import contextlib
import os
import pickle
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, Literal, TypeAlias, TypeVar, overload

from handoff._display.html import trace_html
from handoff._display.text import in_a_line
from handoff._lazy import public

_T = TypeVar("_T")

# In the order of the C++ enum.
StepKind: TypeAlias = Literal[
    "add", "deliver", "timeout", "store", "crash", "retire", "refresh", "replay", "heal"
]


class Kept(Generic[_T]):
    """Something that a result needs only for its trace, and must not keep it from being pickled.

    It is pickled apart if it can be, and loaded only when needed: a monoid's functions may be
    lambdas, or missing where the result is opened.
    """

    def __init__(self, thing: _T | None, data: bytes | None = None) -> None:
        self._thing, self._data = thing, data

    def get(self) -> _T | None:
        if self._thing is None and self._data is not None:
            with contextlib.suppress(ImportError, AttributeError):
                self._thing = pickle.loads(self._data)
        return self._thing

    def __deepcopy__(self, memo: object) -> Kept[_T]:
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        data = self._data
        if data is None:
            with contextlib.suppress(Exception):
                data = pickle.dumps(self._thing)
        return Kept, (None, data)


@public
@dataclass(frozen=True)
class TraceStep:
    """One thing that happens in a `Trace`.

    Attributes:
        kind: On bare replicas, the name of a method of `SteppedNetwork`. In a model,
            a node may ``"add"`` an update, meet a ``"timeout"``, ``"store"`` a slow write,
            ``"crash"`` and restart, begin to ``"retire"``, or ``"refresh"``. The network may
            ``"deliver"`` a message, or ``"replay"`` it: deliver it and keep a copy. Last, it may
            ``"heal"``: lose all messages in flight, and then run without faults until it is silent.
        node: Where it happens; None for ``"heal"``.
        peer: Who sent the message, if there is one.
        text: The step in a sentence, with values in full.
        update: For ``"add"``, the position of the update among those given.
        message: The message's bytes, as `Node.receive` takes them.
        slow: Whether the write that the step causes waits for a ``"store"``.
        explanation: On bare replicas, what the step did, in sentences.
        fired: On bare replicas, the paper's steps that changed something, such as ``"fillslots"``.
    """

    kind: str
    node: str | None
    peer: str | None
    text: str
    update: int | None = field(default=None, repr=False)
    message: bytes | None = field(default=None, repr=False)
    slow: bool = field(default=False, repr=False)
    explanation: str = field(default="", repr=False)
    fired: tuple[str, ...] = field(default=(), repr=False)

    def __str__(self) -> str:
        return in_a_line(self.text)


@public
class Trace(Sequence[TraceStep]):
    """A sequence of `TraceStep`s. It prints and displays as a list.

    Attributes:
        failure: What the last step leaves broken, with the evidence; or None.
        note: How the steps were found, or why there are none.
    """

    def __init__(
        self, steps: Iterable[TraceStep] = (), *, failure: str | None = None, note: str = ""
    ) -> None:
        self._steps = tuple(steps)
        self.failure = failure
        self.note = note
        self._replay: Kept[Callable[[], Any]] | None = None

    def replay(self) -> Any:
        """Take the steps again, and return the `SteppedNetwork`; for a run's events, the `Run`.

        A model's steps are those of whole nodes, so it gives the like story on bare replicas.
        """
        if self._replay is None:
            raise ValueError(f"this trace cannot be replayed. {self.note}".strip())
        if (replay := self._replay.get()) is None:
            raise ValueError("this trace cannot be replayed: its monoid did not survive pickling")
        return replay()

    def explore(self) -> Any:
        """Open the `replay` in the explorer. Needs the ``explore`` extra."""
        return self.replay().explore()

    def to_html(self, path: str | os.PathLike[str]) -> None:
        """Write the `replay` as one file that plays without Python."""
        self.replay().to_html(path)

    def _replayed_by(self, replay: Callable[[], Any]) -> Trace:
        self._replay = Kept(replay)
        return self

    def _remarks(self) -> list[str]:
        return [in_a_line(text, 1000) for text in (self.failure, self.note) if text]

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
        lines = [f"{n}. {step}" for n, step in enumerate(self, 1)]
        return "\n".join(lines + self._remarks()) or "no steps"

    def _repr_html_(self) -> str:
        steps = [f"{step}{'. ' * bool(step.explanation)}{step.explanation}" for step in self]
        return trace_html(steps, self._remarks())
