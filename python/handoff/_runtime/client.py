"""A connected client, in its blocking and its asyncio form."""

from __future__ import annotations

import functools
import inspect
import numbers
import os
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from ssl import SSLContext
from typing import Any, Generic, NoReturn, TypeVar, cast

from handoff import _core
from handoff._core import client
from handoff._core.host import Host
from handoff._errors import Busy, ClientClosed, Error
from handoff._lazy import public
from handoff._model.arguments import Key
from handoff._model.monoid import V
from handoff._runtime import process
from handoff._runtime.access import Tokens
from handoff._runtime.driver import Driver, Wait
from handoff._runtime.store import FilePath
from handoff._runtime.threads import Background

_Self = TypeVar("_Self", bound="BaseClient[Any]")

_PART_KEYS = 1000


class BaseClient(Generic[V]):
    """What `Client` and `AsyncClient` share: updates and reads, which are local and thread-safe."""

    _reads_of_keys: tuple[str, ...] = ()  # the plugin's reads that need only the keys they name

    def __init__(
        self,
        data_type: _core.DataType,
        make_driver: Callable[..., Driver],
        data: FilePath | None,
        timeout: float,
    ) -> None:
        self._type_name = data_type.name
        self._make_driver = make_driver
        self._timeout = checked_seconds(timeout)
        self._closed = False
        self._buffer = client.UpdateBuffer(data_type)
        # In the instance, where they come before the class's methods and need no Python frame.
        for name in map(sys.intern, _update_methods(data_type)):
            general = getattr(self, name)
            described = _describe(general.__func__)
            vars(self)[name] = self._buffer.fast_method(name, general, self._live, *described)
        self._start(None if data is None else os.fsdecode(data))

    def add(self, event: Any, /) -> None:
        """Issue an update: a value of a monoid, or one event of a plugin, such as a key.

        Raises:
            TooMuchPending: No server has taken updates for too long. This one is not counted.
            ClientClosed: The client is closed, or has failed.
        """
        self._buffer.add(event, self._live)

    def record(self, observation: Any, /) -> None:
        """Add what the monoid's `of` makes of an observation. If a part is refused, none is added.

        A plugin's observation is an event, so there this is `add`. It raises what `add` does.
        """
        self._buffer.record(observation, self._live)

    def read(self, keys: Iterable[Key] | None = None, *, prefix: Key | None = None) -> V:
        """Return a lower bound of these keys and those with this prefix; by default, of all.

        Raises:
            NotFetched: Some of that was neither watched nor refreshed.
        """
        return cast("V", self._live().value(keys, prefix))

    @property
    def value(self) -> V:
        """A lower bound of the whole value, with this client's updates. See `read`."""
        return self.read()

    @property
    def pending(self) -> V:
        """The updates that no server is known to have."""
        return cast("V", self._live().pending())

    @property
    def id(self) -> str:
        """This node's name: a new one, unless a data file holds a client that did not finish."""
        return self._live().id()

    @property
    def problems(self) -> tuple[str, ...]:
        """For each server that was out of reach, draining or full, its URL and the reason."""
        return self._live().problems()

    @property
    def closed(self) -> bool:
        """Whether `close` has been called."""
        return self._closed

    def reload(
        self,
        *,
        token: Tokens | None = None,
        ssl: SSLContext | None = None,
        nats: Mapping[str, Any] | None = None,
    ) -> None:
        """Use these credentials for the next connections. What is left out stays.

        Raises:
            OSError, TypeError, ValueError: A file or an argument is bad, and nothing has changed.
        """
        if self._closed:
            raise ClientClosed("the client is closed")
        self._live()
        access = self._session.dialler.access.reloaded(token=token, ssl=ssl, nats=nats)
        self._session.reload(access)
        self._make_driver = functools.partial(self._make_driver, access=access)  # for a fork

    def _apply(self, operation: str, *arguments: object) -> None:
        self._buffer.apply(operation, arguments, self._live)

    def _query(self, read: str, *arguments: object) -> Any:
        keys = arguments if read in self._reads_of_keys else None
        return self._live().query(read, arguments, keys)

    def _pack_reads(self) -> None:
        """Before the first refresh: keep what is fetched as small as a server does."""
        self._live().pack_reads()

    def _parts(self, keys: Iterable[Key] | None, prefix: Key | None) -> Iterator[V]:
        """Like `read`, but a packed value comes a few keys at a time, each whole."""
        place = None
        while True:
            part, place = self._live().part(keys, prefix, place, _PART_KEYS)
            yield part
            if place is None:
                return

    def _start(self, data: str | None) -> None:
        driver = self._make_driver(data)

        def run() -> None:
            try:
                driver.run()
            finally:
                del process.running[driver]

        work = Background("handoff-client", run)
        try:
            process.running[driver] = work.ended, self._timeout
            work.start()
        except BaseException:
            driver.host.stop()
            if work.cancel():
                process.running.pop(driver, None)
                driver.discard()
            raise
        self._work, self._session = work, driver
        process.close_when_worker_ends()
        self._buffer.attach(driver.host)  # last, so that an interrupted start takes no update

    def _live(self) -> Host:
        """This process's session. A forked child starts its own when it first needs one."""
        if self._buffer.is_inherited():
            with process.process_lock():
                if self._buffer.is_inherited():
                    if self._closed:
                        raise ClientClosed("the client is closed")
                    self._start(None)
        return self._session.host

    def _limit(self, timeout: float | None) -> float:
        return self._timeout if timeout is None else checked_seconds(timeout)

    def _begin_connect(self, seconds: float) -> Wait:
        return Wait(self._session.host, self._session.host.until_connected, seconds)

    def _abandon(self) -> None:
        """Stop without a flush. A data file keeps what it has."""
        self._closed = True
        self._session.host.stop()

    def _begin_flush(self, timeout: float | None) -> Wait:
        host = self._live()
        return Wait(host, host.flush, self._limit(timeout))

    def _begin_refresh(self, keys: object, prefix: Key | None, timeout: float | None) -> Wait:
        host = self._live()
        return Wait(host, host.refresh, self._limit(timeout), keys, prefix)

    def _begin_close(self, seconds: float) -> Wait | None:
        """None in a forked child that never started a session."""
        if self._buffer.is_inherited():
            with process.process_lock():  # another thread may be starting one
                if self._buffer.is_inherited():
                    self._closed = True
                    return None
        closing = Wait(self._session.host, self._session.host.close, seconds)
        self._closed = True
        return closing

    def _end_close(self, closing: Wait, quietly: bool) -> None:
        """The session has logged what is left, so a quiet close has nothing to add."""
        self._work.join()
        try:
            if not quietly:
                closing.result()
        except ClientClosed:
            self._work.result()  # raises what broke the loop
            raise

    def __bool__(self) -> bool:
        return True  # a map's length would need a fetch

    def __reduce__(self) -> NoReturn:
        raise TypeError(
            "a client cannot be pickled or copied: let each process connect, or inherit it by fork"
        )

    def __repr__(self) -> str:
        state = " closed" if self._closed else ""
        return f"<{type(self).__name__} of {self._type_name}{state}>"

    def _repr_html_(self) -> str:
        from handoff._display.html import client_html
        from handoff._model.preview import preview_of

        try:
            value: Any = self._live().excerpt()
        except Error as error:
            value = str(error)
        return client_html(repr(self)[1:-1], value, preview_of(self._session.kind))


@public
class Client(BaseClient[V]):
    """What `connect` returns. It also has the methods of its plugin.

    A `timeout` is in seconds. Left out, it is the one given to `connect`.
    """

    def flush(self, timeout: float | None = None) -> None:
        """Wait until all earlier updates are on a server's disk.

        Raises:
            FlushTimeout: They are still pending, and the client goes on trying.
            InDoubt: Some were for a server that is gone. Flush again to confirm the others.
            AccessDenied, MonoidMismatch, ServerRefused: The servers refuse this client.
        """
        self._work.require_other_thread()
        self._begin_flush(timeout).result()

    def refresh(
        self,
        keys: Iterable[Key] | None = None,
        *,
        prefix: Key | None = None,
        timeout: float | None = None,
    ) -> None:
        """Flush, then fetch these keys and those with this prefix; by default, everything.

        Raises what `flush` does.
        """
        self._work.require_other_thread()
        self._begin_refresh(keys, prefix, timeout).result()

    def close(self, timeout: float | None = None) -> None:
        """Flush, tell the servers to forget this client, and stop. To close again does nothing.

        Raises what `flush` does, and the client is closed all the same.
        """
        self._close(timeout, quietly=False)

    def __enter__(self: _Self) -> _Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        self._close(None, quietly=error is not None)

    def _close(self, timeout: float | None, *, quietly: bool) -> None:
        self._work.require_other_thread()
        seconds = self._limit(timeout)
        try:
            if (closing := self._begin_close(seconds)) is None:
                return
            self._work.ended.wait()
        except Busy:  # a signal handler has called this inside an update; the exit will close
            raise
        except BaseException:
            self._abandon()
            raise
        self._end_close(closing, quietly)

    def _wait_for_server(self, seconds: float) -> None:
        try:
            self._begin_connect(seconds).result()
        except BaseException:
            self._abandon()
            self._work.join()
            raise


@public
class AsyncClient(BaseClient[V]):
    """What `connect_async` gives: a `Client` whose three waiting methods are coroutines."""

    async def flush(self, timeout: float | None = None) -> None:
        """Wait until all earlier updates are on a server's disk. See `Client.flush`."""
        await self._begin_flush(timeout).result_async()

    async def refresh(
        self,
        keys: Iterable[Key] | None = None,
        *,
        prefix: Key | None = None,
        timeout: float | None = None,
    ) -> None:
        """Flush, then fetch. See `Client.refresh`."""
        await self._begin_refresh(keys, prefix, timeout).result_async()

    async def close(self, timeout: float | None = None) -> None:
        """Flush, retire and stop. See `Client.close`."""
        await self._close(timeout, quietly=False)

    async def __aenter__(self: _Self) -> _Self:
        return self

    async def __aexit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        await self._close(None, quietly=error is not None)

    async def _close(self, timeout: float | None, *, quietly: bool) -> None:
        # Cancelling the wait is no reason to lose updates, so the close goes on to its deadline.
        if (closing := self._begin_close(self._limit(timeout))) is not None:
            await self._work.ended.wait_async()
            self._end_close(closing, quietly)

    async def _wait_for_server(self, seconds: float) -> None:
        try:
            await self._begin_connect(seconds).result_async()
        except BaseException as error:
            self._abandon()
            if not isinstance(error, GeneratorExit):  # after which nothing may be awaited
                await self._work.ended.wait_async()
                self._work.join()
            raise


def _update_methods(data_type: _core.DataType) -> set[str]:
    """The names under which a client has `record` or an operation of its plugin.

    `add` stays the class's own, since programs patch it there.
    """
    operations = {name for name in data_type.operations if not hasattr(Client, name)}
    return operations | ({"record"} - set(data_type.reads))


@functools.lru_cache(maxsize=256)
def _describe(method: Callable[..., Any]) -> tuple[str, tuple[str, ...], tuple[object, ...]]:
    """A method's docstring as a built-in one has it, its keywords, and their last defaults."""
    given = list(inspect.signature(method).parameters.values())[1:]
    bare = inspect.Signature([each.replace(annotation=each.empty) for each in given])
    header = f"{method.__name__}($self, {str(bare)[1:]}"
    keywords = tuple(each.name for each in given if each.kind is each.POSITIONAL_OR_KEYWORD)
    return f"{header}\n--\n\n{inspect.getdoc(method) or ''}", keywords, method.__defaults__ or ()


def checked_seconds(timeout: object, name: str = "timeout") -> float:
    if isinstance(timeout, bool) or not isinstance(timeout, numbers.Real):
        raise TypeError(f"{name} must be a number of seconds, not {type(timeout).__name__}")
    if not float(timeout) >= 0:
        raise ValueError(f"{name} must be 0 or more, not {timeout}")
    return float(timeout)
