"""Monoids made of other monoids. Each is monotone if all its parts are."""

from __future__ import annotations

import operator
from collections.abc import Mapping
from typing import Any

from handoff._core import catalogue
from handoff._model.types import TypeLike, resolve
from handoff.monoids._base import CatalogueMonoid
from handoff.monoids._results import Buckets, WindowResult


class MapOf(CatalogueMonoid[dict[str, Any], Mapping[str, Any], dict[str, Any]]):
    """A value of `inner` for each str key. Keys whose value is zero are left out.

    An observation maps keys to observations of `inner`, and a read maps them to its reads.
    """

    def __init__(self, inner: TypeLike) -> None:
        super().__init__(catalogue.map_of(resolve(inner).monoid), inner)
        self._inner = inner

    @property
    def inner(self) -> TypeLike:
        """The monoid under each key."""
        return self._inner


class Record(CatalogueMonoid[dict[str, Any], Mapping[str, Any], dict[str, Any]]):
    """Named fields, each with a monoid of its own. Their order is part of the type.

    An observation maps field names to observations; omitted fields are zero. Values and reads are
    dicts with every field.
    """

    def __init__(self, /, **fields: TypeLike) -> None:
        cores = {name: resolve(part).monoid for name, part in fields.items()}
        super().__init__(catalogue.record(cores), **fields)
        self._fields = fields

    @property
    def fields(self) -> dict[str, TypeLike]:
        """Each field's monoid, in order."""
        return dict(self._fields)


class Window(CatalogueMonoid[Buckets, Mapping[int, Any], WindowResult]):
    """The last `size` buckets of `inner`: those in ``(head - size, head]``.

    An observation maps bucket numbers of your choice, such as ``int(time.time()) // 60``, to
    observations of `inner`. The head is the highest number seen, and never falls. So a bucket that
    is `size` or more behind it is ignored, and one far in the future expires all others for good.
    It reads as a `WindowResult`.
    """

    def __init__(self, inner: TypeLike, size: int) -> None:
        core = catalogue.window(resolve(inner).monoid, size)
        self._inner = inner
        self._size = operator.index(size)
        super().__init__(core, inner, size=self._size)

    @property
    def inner(self) -> TypeLike:
        """The monoid in each bucket."""
        return self._inner

    @property
    def size(self) -> int:
        """The number of live buckets."""
        return self._size

    def advance(self, head: int, /) -> Buckets:
        """Return an update that only moves the head, to expire buckets while nothing happens."""
        return self.of(Buckets(head))
