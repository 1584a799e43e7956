"""Monoids as Python objects."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, Generic, TypeAlias, TypeVar, cast

from handoff import _core
from handoff._core.tables import Sum
from handoff._model import frames, tables
from handoff._model.lattice import LIMIT, Lattice

if TYPE_CHECKING:
    import pandas

V = TypeVar("V")
BytesLike: TypeAlias = bytes | bytearray | memoryview


class BaseMonoid(Generic[V]):
    """What every monoid offers, whether defined with `Monoid` or taken from `handoff.monoids`.

    A monoid never changes, and its methods never change their arguments. Two monoids are equal
    when they have the same name and parameters, which is when their replicas can be merged.
    """

    # What a combinator needs to know of its parts.
    _depth = 0
    _parts_length = 0
    _calls_python = False
    _has_users_plugin = False
    _has_show = False

    def __init__(self, core: _core.Monoid) -> None:
        self._core = core

    @property
    def name(self) -> str:
        """The name, without parameters."""
        return self._core.name

    @property
    def signature(self) -> str:
        """The name with its parameters, such as ``map(count)``."""
        return self._core.signature

    @property
    def fingerprint(self) -> int:
        """The 64-bit hash of the signature that replicas and messages carry."""
        return self._core.fingerprint

    @property
    def monotone(self) -> bool:
        """Whether it promises that x ⊑ y implies x ⊕ z ⊑ y ⊕ z."""
        return self._core.monotone

    @property
    def zero(self) -> V:
        """The value before any update."""
        return cast("V", self._core.zero())

    def plus(self, x: V, y: V, /) -> V:
        """Return x ⊕ y: the updates in both."""
        return cast("V", self._core.plus(x, y))

    def join(self, x: V, y: V, /) -> V:
        """Return x ⊔ y: the least value that is at least each."""
        return cast("V", self._core.join(x, y))

    def of(self, observation: Any, /) -> V:
        """Return one observation as a value."""
        return cast("V", self._core.of(observation))

    def of_many(self, observations: Iterable[Any], /) -> V:
        """Return the sum of many observations as one value; far faster than adding each.

        An array or a series is read where it lies, and a series' missing cells are skipped.
        An error names its row, counted from 0.
        """
        total = Sum(self._core, self._calls_python)
        tables.add_many(total, observations)
        return cast("V", total.value())

    def of_frame(
        self, frame: Any, /, *, by: Any = (), fields: Any = None, threads: int | None = None
    ) -> V:
        """Return the sum of a table's rows as one value. Missing cells are skipped.

        Args:
            frame: A table of pandas, Polars or Arrow, an Arrow stream, or a dict of columns.
            by: A column for each map, window or `Once` on the way in, and for each part of a tuple
                key. Rows with the same id are repeats, and count once.
            fields: Where observations come from: a column's name, a constant, or a tuple of those.
                For a record, a dict of them by field, where None leaves a field out. By default a
                field takes the column of its own name, and any other monoid the column "value".
            threads: How many may share the keys of a large table; by default one for each core, up
                to 8. The result is the same.
        """
        total = Sum(self._core, self._calls_python)
        tables.add_frame(total, frame, by, fields, threads)
        return cast("V", total.value())

    def read(self, value: V, /) -> Any:
        """Return the result that a value stands for, such as a sketch's estimate."""
        return self._core.read(value)

    def to_frame(
        self,
        value: V,
        /,
        by: str | Iterable[str] | None = None,
        *,
        quantiles: float | Iterable[float] = frames.QUANTILES,
    ) -> pandas.DataFrame:
        """Return a value's read as a pandas DataFrame: a row for each key, a column for each field.

        Args:
            by: A name for the column of each map, window and part of a tuple key on the way in.
                Further names open the maps and windows within a record's fields.
            quantiles: What a `Quantiles` shows, in columns such as ``latency_p99``.
        """
        return frames.to_frame(self, value, by, quantiles)

    def to_bytes(self, value: V, /) -> bytes:
        """Return a value's bytes, without an envelope."""
        return self._core.to_bytes(value)

    def from_bytes(self, data: BytesLike, /) -> V:
        """Return the value that `to_bytes` wrote, or raise `DecodeError`."""
        return cast("V", self._core.from_bytes(data))

    def lattice(
        self, values: Iterable[V] = (), /, *, mark: Any = None, limit: int = LIMIT
    ) -> Lattice[V]:
        """Return the order of all that `values` reach by plus and join. It draws itself.

        Args:
            mark: What `check_laws` or `prove_laws` returned, or one of its results. Its first
                counterexample joins the values, and is marked.
            limit: No more values than this are drawn; at most 128.
        """
        return Lattice(self._core, self._has_show, values, mark, limit)

    def _run_uncopied(self, operation: str, x: Any, y: Any) -> None:
        """Run any Python functions on x and y themselves, so that the law checker sees a change."""

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, BaseMonoid):
            return NotImplemented
        return self.signature == other.signature

    def __hash__(self) -> int:
        return hash(self.signature)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.signature!r}>"

    def __copy__(self) -> BaseMonoid[V]:
        return self

    def __deepcopy__(self, memo: object) -> BaseMonoid[V]:
        return self
