"""What `handoff get` and the gateway ask of a connected client."""

import dataclasses
from collections.abc import Iterable
from typing import Any

from handoff._export.ranking import Ranking, keys_of
from handoff._model import frames
from handoff._model.key_text import parse_keys, parse_prefix
from handoff._model.plugins import Counter, CounterMap, PNCounter
from handoff._model.types import TypeLike, monoid_of, resolve
from handoff._runtime.client import Client
from handoff.monoids import Distribution, Once, Record, Resettable


class Query:
    """Some keys of a value, or its best ones. Keys and the prefix are text, as a user types them.

    Raises:
        ValueError: An argument does not suit the type. To run it may raise that too.

    Attributes:
        monoid: What its client must be connected with.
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
        self._kind = kind
        self.monoid = monoid_of(kind)
        self._keys = parse_keys(list(keys), kind) or None
        self._prefix = None if prefix is None else parse_prefix(prefix, kind)
        self.ranks = top is not None or by is not None
        if kind in (Counter, PNCounter) and (self._keys or prefix is not None or self.ranks):
            raise ValueError(f"a {resolve(kind).name} has no keys")
        if top is not None and top < 0:
            raise ValueError(f"top must be 0 or more, not {top}")
        self._top = top
        self._ranking = Ranking(self.monoid, top or None, by) if self.ranks else None

    def fetch(self, client: Client[Any]) -> None:
        """Raises what `refresh` does."""
        client.refresh(self._keys, prefix=self._prefix)

    def read(self, client: Client[Any]) -> Any:
        """What was fetched, as ``get --json`` prints it."""
        if self._ranking is None:
            return self._read(client.read(self._keys, prefix=self._prefix))
        rows, order = self._best_rows(client, self._ranking)
        keys, quantiles = keys_of(rows), self._ranking.quantiles
        return {keys[row]: _entry(rows.parts, row, quantiles) for row in order}

    def table(self, client: Client[Any]) -> list[frames.Column]:
        """What was fetched, in the columns of `to_frame`."""
        if self._ranking is None:
            value = client.read(self._keys, prefix=self._prefix)
            return frames.to_columns(self.monoid, value, None, frames.QUANTILES)
        rows, order = self._best_rows(client, self._ranking)
        columns = frames.named_columns(rows, None, self._ranking.quantiles)
        return [column._replace(cells=[column.cells[row] for row in order]) for column in columns]

    def _best_rows(self, client: Client[Any], ranking: Ranking) -> tuple[frames.Rows, list[int]]:
        best = ranking.best(client._parts(self._keys, self._prefix))[: self._top]
        rows = ranking.rows(client.read(best) if best else self.monoid.zero)
        places = {key: row for row, key in enumerate(keys_of(rows))}
        return rows, [places[key] for key in best]

    def _read(self, value: Any) -> Any:
        kind, read = self._kind, self.monoid.read(value)
        if kind is CounterMap:
            return {**dict.fromkeys(self._keys or (), 0), **read}
        while isinstance(kind, Once | Resettable):
            kind = kind.inner
        if isinstance(kind, Record) and dataclasses.is_dataclass(read):
            return {field.name: getattr(read, field.name) for field in dataclasses.fields(read)}
        return read


def _entry(parts: list[frames.Part], row: int, quantiles: list[float]) -> Any:
    """One key's read, with numbers in place of each distribution's buckets."""
    entry: dict[str, Any] = {}
    for part in parts:
        read = part.read(part.values[row])
        if isinstance(read, Distribution):
            read = {"count": read.count} | {
                frames.percentile(q): read.quantile(q) for q in quantiles
            }
        if not part.path:
            return read
        holder = entry
        for name in part.path[:-1]:
            holder = holder.setdefault(name, {})
        holder[part.path[-1]] = read
    return entry
