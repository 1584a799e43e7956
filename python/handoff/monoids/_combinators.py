"""Monoids made of other monoids. Each is monotone if all its parts are."""

import operator
import sys
import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import date, timedelta
from typing import Any, TypeAlias, cast, get_args, get_origin

from handoff import _core
from handoff._core import catalogue
from handoff._model.monoid import V
from handoff._model.types import TypeLike, monoid_of
from handoff.monoids._base import CatalogueMonoid, Observation, Result, _source
from handoff.monoids._dataclasses import DataclassForm
from handoff.monoids._times import microseconds, step_microseconds

__all__ = ["Buckets", "MapOf", "Record", "Window", "WindowResult"]

KeyType: TypeAlias = type | tuple[type, ...]

# Every operation recurses in C++ through the levels, which must fit a thread's stack.
_MAX_DEPTH = 5000
# Each level keeps its signature, and one that uses a part twice doubles it.
_MAX_PARTS_LENGTH = 2**30


@dataclass(frozen=True)
class Buckets:
    """A value of a `Window`: how far it has moved, and each live bucket's value."""

    head: int = 0
    buckets: Mapping[int, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class WindowResult:
    """What a `Window` reads: its head, the read of each live bucket, and the read of their sum."""

    head: int
    buckets: dict[int, Any]
    total: Any


class _Combinator(CatalogueMonoid[V, Observation, Result]):
    def _take_parts(self, kinds: Iterable[TypeLike]) -> list[_core.Monoid]:
        """Return the parts as the engine has them, if they are within the limits."""
        cores = []
        for part in map(monoid_of, kinds):
            self._depth = max(self._depth, part._depth + 1)
            self._parts_length += part._parts_length + len(part.signature)
            self._calls_python |= part._calls_python
            self._has_users_plugin |= part._has_users_plugin
            self._has_show |= part._has_show
            if self._depth > _MAX_DEPTH:
                raise ValueError(f"monoids cannot be nested more than {_MAX_DEPTH} deep")
            if self._parts_length > _MAX_PARTS_LENGTH:
                raise ValueError(
                    "the monoid is too large: the signatures of its parts, at every depth and for "
                    f"every use, have over {_MAX_PARTS_LENGTH} characters"
                )
            cores.append(part._core)
        return cores


class _Keyed(_Combinator[V, Observation, Result]):
    """A combinator that has the same monoid, its first argument, under every key."""

    @property
    def inner(self) -> TypeLike:
        """The monoid under each key, or in each bucket."""
        return cast("TypeLike", self._args[0])

    def _part(self, key: Any) -> TypeLike:
        return self.inner

    def _unspent(self, parts: Mapping[Any, Any]) -> Mapping[Any, Any]:
        """Leave out the values of `inner` that hold only the heads of windows with a step."""
        inner = monoid_of(self.inner)._core
        if not catalogue.is_timed(inner):
            return parts
        return {key: part for key, part in parts.items() if not catalogue.is_spent(inner, part)}

    def _pool(self, parts: Iterable[Any]) -> Any:
        """Return the sum of values of `inner`, in which each Resettable has a mark of its own."""
        return catalogue.pool(monoid_of(self.inner)._core, parts)


class MapOf(_Keyed[dict[Any, Any], Mapping[Any, Any], dict[Any, Any]]):
    """A value of `inner` for each key. Keys whose value is zero are left out.

    `key` is ``str``, ``int``, ``bytes`` or a tuple of those, such as ``(str, int)``.
    An observation maps keys to observations of `inner`, and a read maps them to its reads.
    """

    def __init__(self, inner: TypeLike, *, key: KeyType = str) -> None:
        if get_origin(key) is tuple:
            key = get_args(key)
        core = catalogue.map_of(self._take_parts([inner])[0], key)
        super().__init__(core, inner, **({} if key is str else {"key": key}))

    @property
    def key(self) -> KeyType:
        """The type of a key, or a tuple with the type of each of its parts."""
        return cast("KeyType", self._kwargs.get("key", str))

    def _call_text(self) -> str:
        text = super()._call_text()
        if not isinstance(self.key, tuple):
            return text
        names = ", ".join(part.__name__ for part in self.key) + "," * (len(self.key) == 1)
        return f"{text.rpartition('key=')[0]}key=({names}))"

    def _run_uncopied(self, operation: str, x: Any, y: Any) -> None:
        inner = monoid_of(self.inner)
        for key in x | y:
            left, right = x.setdefault(key, inner.zero), y.setdefault(key, inner.zero)
            inner._run_uncopied(operation, left, right)


class Record(_Combinator[dict[str, Any], Any, Any]):
    """Named fields, each with a monoid of its own. Their order is part of the type.

    An observation maps field names to observations; omitted fields are zero. Values and reads are
    dicts with every field.
    """

    _form: DataclassForm | None = None

    def __init__(self, /, **fields: TypeLike) -> None:
        cores = dict(zip(fields, self._take_parts(fields.values()), strict=True))
        super().__init__(catalogue.record(cores, self._form), **fields)

    @staticmethod
    def from_dataclass(cls: type, /, **fields: TypeLike) -> "Record":
        """Return the record of a dataclass whose fields are like ``n: Annotated[int, Count()]``.

        It has the values and the bytes of the `Record` of those fields, and reads as a `cls`. An
        instance also serves as an observation, in which None leaves a field out. A field whose type
        is a dataclass is a nested record. `fields` give monoids in place of annotations.
        """
        return Record._of_dataclass(cls, fields, sys._getframe(1).f_locals, ())

    @staticmethod
    def _of_dataclass(
        cls: type, given: dict[str, TypeLike], names: Mapping[str, Any], outer: tuple[type, ...]
    ) -> "Record":
        def nested(inner: type) -> Record:
            if inner in (*outer, cls):
                raise TypeError(f"{inner.__name__} contains itself, so it cannot be a record")
            return Record._of_dataclass(inner, {}, names, (*outer, cls))

        record = Record.__new__(Record)
        record._form = DataclassForm(cls, given, names, nested)
        Record.__init__(record, **record._form.monoids)
        return record

    def _call_text(self) -> str:
        if self._form is None:
            return super()._call_text()
        given = "".join(f", {name}={_source(part)}" for name, part in self._form.given.items())
        return f"Record.from_dataclass({self._form.cls.__name__}{given})"

    def __reduce__(self) -> tuple[Any, ...]:
        if self._form is None:
            return super().__reduce__()
        return operator.methodcaller("from_dataclass", self._form.cls, **self._form.given), (
            Record,
        )

    @property
    def fields(self) -> dict[str, TypeLike]:
        """Each field's monoid, in order."""
        return dict(self._kwargs)

    def _part(self, key: Any) -> TypeLike | None:
        return self._kwargs.get(key)

    def _run_uncopied(self, operation: str, x: Any, y: Any) -> None:
        for name, part in self._kwargs.items():
            monoid_of(part)._run_uncopied(operation, x[name], y[name])


class Window(_Keyed[Buckets, Mapping[int, Any], WindowResult]):
    """The last `size` buckets of `inner`: those in ``(head - size, head]``.

    An observation maps bucket numbers of your choice, such as ``int(time.time()) // 60``, to
    observations of `inner`. The head is the highest number seen, and never falls. So a bucket that
    is `size` or more behind it is ignored, and one far in the future expires all others for good.
    It reads as a `WindowResult`.

    With `step`, in seconds, a bucket is ``time.time() // step``. An observation may then name a
    bucket by a date or a time, or be just one of `inner`, for the present bucket. A client raises
    `ValueError` for a bucket that is too far ahead of its clock. Among servers only the roots'
    clocks move the head, and they do so while nothing is added too.
    """

    def __init__(self, inner: TypeLike, size: int, step: float | timedelta | None = None) -> None:
        self._step = None if step is None else step_microseconds(step)
        core = catalogue.window(self._take_parts([inner])[0], size, self._step)
        timed = {} if step is None else {"step": self.step}
        super().__init__(core, inner, size=operator.index(size), **timed)

    @property
    def size(self) -> int:
        """The number of live buckets."""
        return int(self._kwargs["size"])

    @property
    def step(self) -> float | None:
        """The seconds in a bucket, or None if the window knows no time."""
        if self._step is None:
            return None
        return self._step / 10**6 if self._step % 10**6 else self._step // 10**6

    def bucket_at(self, when: float | date | None = None, /) -> int:
        """Return the bucket of a date, a time or seconds since 1970; by default the present one."""
        if self._step is None:
            raise ValueError("only a window with step= knows the time")
        return microseconds(time.time() if when is None else when) // self._step

    def advance(self, head: int, /) -> Buckets:
        """Return an update that only moves the head, to expire buckets while nothing happens."""
        return self.of(Buckets(head))

    def _run_uncopied(self, operation: str, x: Any, y: Any) -> None:
        for bucket in x.buckets.keys() & y.buckets.keys():
            monoid_of(self.inner)._run_uncopied(operation, x.buckets[bucket], y.buckets[bucket])
