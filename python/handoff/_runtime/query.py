"""What `handoff get` and the gateway ask of a connected client."""

from __future__ import annotations

import dataclasses
import heapq
import numbers
from collections.abc import Iterable, Mapping
from decimal import Decimal
from typing import TYPE_CHECKING, Any

from handoff._model import frames
from handoff._model.key_text import parse_keys, parse_prefix
from handoff._model.monoid import BaseMonoid
from handoff._model.plugins import Counter, CounterMap, PNCounter
from handoff._model.types import TypeLike, monoid_of, resolve
from handoff.monoids import Once, Record, Resettable

if TYPE_CHECKING:
    from handoff._runtime.client import AsyncClient, Client


class Query:
    """Some keys of a value, or its best ones. Keys and the prefix are text, as a user types them.

    `handoff._model.json_text.dumps` of a result is what ``get --json`` prints.

    Raises:
        ValueError: An argument does not suit the type. To run it may raise that too.
    """

    def __init__(
        self,
        kind: TypeLike,
        keys: Iterable[str] = (),
        *,
        prefix: str | None = None,
        top: int | None = None,
        by: str | None = None,
    ) -> None:
        self._kind, self._top, self._by = kind, top, by
        self._keys = parse_keys(list(keys), kind) or None
        self._prefix = None if prefix is None else parse_prefix(prefix, kind)
        if kind in (Counter, PNCounter) and (self._keys or prefix is not None or top is not None):
            raise ValueError(f"a {resolve(kind).name} has no keys")
        if top is not None and top < 1:
            raise ValueError(f"top must be 1 or more, not {top}")
        if by is not None and top is None:
            raise ValueError("by needs top")

    def run(self, client: Client[Any], timeout: float | None = None) -> Any:
        """Fetch, and return the read. Raises what `refresh` does."""
        client.refresh(self._keys, prefix=self._prefix, timeout=timeout)
        return self._result(client.read(self._keys, prefix=self._prefix))

    async def run_async(self, client: AsyncClient[Any], timeout: float | None = None) -> Any:
        """Like `run`, for asyncio."""
        await client.refresh(self._keys, prefix=self._prefix, timeout=timeout)
        return self._result(client.read(self._keys, prefix=self._prefix))

    def _result(self, value: Any) -> Any:
        read = self._read(value)
        if self._top is None:
            return read
        if not isinstance(read, Mapping):
            raise ValueError("top needs a map")
        scores = read
        if isinstance(self._kind, BaseMonoid):
            rows = frames.Rows(monoid_of(self._kind), value)
            if not all(part.key for part in rows.parts):
                raise ValueError("top needs a map")
            rows.open()
            parts = frames.totalled(rows.parts)
            columns = {c.name: c for p in parts for c in frames.columns_of(p, frames.QUANTILES)}
            if (name := self._by or next(iter(columns))) not in columns:
                raise ValueError(f"by must be one of {', '.join(columns)}, not {name!r}")
            scores = dict(zip(rows.keys[0].cells, columns[name].cells, strict=True))
        ranked = [k for k in sorted(scores) if isinstance(scores[k], numbers.Real | Decimal)]
        return {key: read[key] for key in heapq.nlargest(self._top, ranked, scores.__getitem__)}

    def _read(self, value: Any) -> Any:
        kind = self._kind
        if kind is CounterMap:
            return {**dict.fromkeys(self._keys or (), 0), **value}
        if not isinstance(kind, BaseMonoid):
            return value
        read = kind.read(value)
        while isinstance(kind, Once | Resettable):
            kind = kind.inner
        if isinstance(kind, Record) and dataclasses.is_dataclass(read):
            return {field.name: getattr(read, field.name) for field in dataclasses.fields(read)}
        return read
