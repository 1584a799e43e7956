"""The gateway's clients of the servers."""

import asyncio
import contextlib
import dataclasses
import logging
import threading
import time
from collections.abc import Iterator, Sequence
from typing import Any

from handoff._display import exposition
from handoff._errors import Error, InDoubt
from handoff._export import client_metrics
from handoff._export.query import Query
from handoff._export.series import Series, capped
from handoff._model.json_text import dumps
from handoff._model.tuning import Tuning
from handoff._model.types import TypeLike, monoid_of
from handoff._runtime.client import AsyncClient, Client
from handoff._runtime.commands import server_status
from handoff.clients import Options, connect, connect_async

# A reader remembers each key and prefix that it was asked for, whether or not it exists.
_SELECTIONS_PER_READER = 10_000
_HEALTH_SECONDS = 2
_POLL_SECONDS = 0.05
_KEY_BYTES = 4096  # what a client takes if its tuning has no limit

_log = logging.getLogger("handoff")


class NotConfirmed(Error):
    """An update was taken, but no server has said that it has it."""


class Backend:
    """One client writes, on the event loop. Another reads, for one thread at a time."""

    def __init__(self, urls: Sequence[str], kind: TypeLike, options: Options) -> None:
        self.kind = kind
        tuning = options.get("tuning") or Tuning()
        self.tuning = dataclasses.replace(tuning, max_key_bytes=tuning.max_key_bytes or _KEY_BYTES)
        self._urls, self._options = urls, options
        self._timeout = options.get("timeout", 10.0)
        self._monoid = monoid_of(kind)
        self._writer: AsyncClient[Any] | None = None
        self._doubts = 0
        self._reader: Client[Any] | None = None
        self._reading = threading.Lock()
        self._selections = 0
        self._was_capped = False

    async def open(self) -> None:
        self._writer = await connect_async(self._urls, self._monoid, **self._options)

    async def close(self) -> None:
        """Raises what the last flush does."""
        self._drop_reader()
        if self._writer is not None:
            await self._writer.close()

    async def write(self, update: Any) -> None:
        """Add and flush. Any error but `NotConfirmed` means that nothing was counted."""
        assert self._writer is not None
        await self._reach_a_server(self._writer)
        doubts = self._doubts
        self._writer.add(update)
        try:
            await self._writer.flush()
        except Exception as error:
            self._doubts += isinstance(error, InDoubt)
            raise NotConfirmed(str(error)) from error
        if self._doubts != doubts:  # it is reported once, so another request may have been told
            raise NotConfirmed("some updates were on their way to a server that is gone")

    def read(self, query: Query, selections: int) -> str:
        """Return JSON. `selections` is how many keys and prefixes the query names."""
        with self._read_turn(selections) as client:
            query.fetch(client)
            return dumps(query.read(client))

    def metrics(self, series: Series, most: int) -> str:
        with self._read_turn(0) as client:
            client.refresh()
            if self._monoid == client_metrics.TYPE:  # whose histograms span several keys
                groups = client_metrics.groups_of(client.value)
            else:
                parts = client._parts(None, None)
                groups = (group for part in parts for group in series.groups(self._monoid, part))
            families, is_capped = capped(groups, most)
            if is_capped and not self._was_capped:
                _log.warning("/metrics leaves out some series: there are over %s", f"{most:,}")
            self._was_capped = is_capped
        own = {
            "series": ("Series of counted values here.", sum(len(f.samples) for f in families)),
            "max_series": ("The most that there may be.", most),
            "series_capped": ("1 if some were left out.", int(is_capped)),
        }
        families += [
            exposition.Family(f"handoff_gateway_{name}", "gauge", about, [("", (), number)])
            for name, (about, number) in own.items()
        ]
        return exposition.render(families)

    def is_healthy(self) -> bool:
        """A connection that is open proves little, so this asks."""
        given: dict[str, Any] = dict(self._options)
        access = {
            name: given[name] for name in ("token", "ssl", "insecure", "nats") if name in given
        }
        for url in self._urls:
            with contextlib.suppress(OSError, Error, ValueError):
                server_status(url, timeout=min(self._timeout, _HEALTH_SECONDS), **access)
                return True
        return False

    def reload(self, **credentials: Any) -> None:
        """For the next connections. If one is refused, the old ones stay."""
        for client in (self._writer, self._reader):
            if client is not None and not client.closed:
                client.reload(**credentials)
        self._options.update(credentials)  # type: ignore[typeddict-item]

    async def _reach_a_server(self, client: AsyncClient[Any]) -> None:
        """An update cannot be taken back, so none is added while it would only wait."""
        deadline = time.monotonic() + self._timeout
        await client._begin_connect(self._timeout).result_async()
        while len(problems := client.problems) >= len(set(self._urls)):
            if time.monotonic() >= deadline:
                raise TimeoutError(f"no server takes updates: {'; '.join(problems)}")
            await asyncio.sleep(_POLL_SECONDS)

    @contextlib.contextmanager
    def _read_turn(self, selections: int) -> Iterator[Client[Any]]:
        if not self._reading.acquire(timeout=min(self._timeout, threading.TIMEOUT_MAX)):
            raise TimeoutError("other reads took all the time")
        try:
            self._selections += selections
            if self._selections > _SELECTIONS_PER_READER:
                self._drop_reader()
            if self._reader is None:
                self._reader = connect(self._urls, self._monoid, **self._options)
                self._reader._pack_reads()
            yield self._reader
        finally:
            self._reading.release()

    def _drop_reader(self) -> None:
        reader, self._reader, self._selections = self._reader, None, 0
        if reader is not None:
            with contextlib.suppress(Error):  # it has no updates to lose
                reader.close(0)
