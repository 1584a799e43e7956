"""A connected client, in its blocking and its asyncio form."""

from __future__ import annotations

import asyncio
import concurrent.futures
import numbers
import os
import threading
from collections.abc import Callable, Iterable
from types import TracebackType
from typing import Any, Generic, NoReturn, TypeVar, cast

from handoff import _core
from handoff._core import client
from handoff._errors import ClientClosed
from handoff._runtime.driver import Driver
from handoff._runtime.session import CLOSED, Session, log_outcome

V = TypeVar("V")
_Blocking = TypeVar("_Blocking", bound="Client[Any]")
_Async = TypeVar("_Async", bound="AsyncClient[Any]")

# One for each process: a lock that a fork copied may be held by a thread that was not.
_locks: dict[int, threading.RLock] = {}


class BaseClient(Generic[V]):
    """What `Client` and `AsyncClient` share: updates and reads, which are local and thread-safe."""

    def __init__(
        self,
        data_type: _core.DataType,
        make_driver: Callable[[str | None], Driver],
        data: str | os.PathLike[str] | None,
        timeout: float,
    ) -> None:
        self._type_name = data_type.name
        self._make_driver = make_driver
        self._timeout = _seconds(timeout)
        self._closed = False
        self._buffer = client.UpdateBuffer(data_type)
        # In the instance, where they come before the class's methods and need no Python frame.
        vars(self).update(self._buffer.fast_methods(lambda name: getattr(self, name)))
        self._start(None if data is None else os.fsdecode(data))

    def add(self, event: Any, /) -> None:
        """Issue an update: a value of a monoid, or one event of a plugin, such as a key.

        Raises:
            TooMuchPending: No server has taken updates for too long. This one is not counted.
            ClientClosed: The client is closed, or has failed.
        """
        self._live()
        self._buffer.add(event)

    def read(self, keys: Iterable[str] | None = None, *, prefix: str | None = None) -> V:
        """Return a lower bound of these keys and those with this prefix; by default, of all.

        Raises:
            NotFetched: Some of that was neither watched nor refreshed.
        """
        host = self._live().host
        self._buffer.drain()
        return cast("V", host.value(keys, prefix))

    @property
    def value(self) -> V:
        """A lower bound of the whole value, with this client's updates. See `read`."""
        return self.read()

    @property
    def pending(self) -> V:
        """The updates that no server is known to have."""
        self._live()
        return cast("V", self._buffer.pending())

    @property
    def id(self) -> str:
        """This node's name: a new one, unless a data file holds a client that did not finish."""
        return self._live().host.id()

    @property
    def problems(self) -> tuple[str, ...]:
        """For each server that could not be reached at the last try, its URL and the reason."""
        return tuple(self._live().host.problems())

    @property
    def closed(self) -> bool:
        """Whether `close` has been called."""
        return self._closed

    def _apply(self, operation: str, *arguments: object) -> None:
        self._live()
        self._buffer.apply(operation, arguments)

    def _query(self, read: str, *arguments: object) -> Any:
        self._live()
        return self._buffer.query(read, arguments, self._keys_read(read, arguments))

    def _keys_read(self, read: str, arguments: tuple[object, ...]) -> Iterable[object] | None:
        """The keys that one of the plugin's reads needs, or None for all."""
        return None

    def _start(self, data: str | None) -> None:
        driver = self._make_driver(data)
        try:
            self._session = Session(driver, self._buffer, data, self._timeout)
        except (OSError, RuntimeError):  # no more files, or no more threads
            driver.discard()
            raise

    def _live(self) -> Session:
        """This process's session. A forked child starts its own when it first needs one."""
        if self._is_inherited():
            with _lock():
                if self._is_inherited():
                    if self._closed:
                        raise ClientClosed(CLOSED)
                    self._start(None)
        return self._session

    def _is_inherited(self) -> bool:
        return self._session.fork_depth != client.fork_depth()

    def _limit(self, timeout: float | None) -> float:
        return self._timeout if timeout is None else _seconds(timeout)

    def _begin_close(self, timeout: float | None) -> bool:
        """Return whether this call is the one that has a session's end to report."""
        seconds = self._limit(timeout)
        with _lock():
            self._closed = True
            return not self._is_inherited() and self._session.close(seconds)

    def __bool__(self) -> bool:
        return True  # a map's length would need a fetch

    def __reduce__(self) -> NoReturn:
        raise TypeError(
            "a client cannot be pickled or copied: let each process connect, or inherit it by fork"
        )

    def __repr__(self) -> str:
        state = " closed" if self._closed else ""
        return f"<{type(self).__name__} of {self._type_name}{state}>"


class Client(BaseClient[V]):
    """What `connect` returns. It also has the methods of its plugin.

    A `timeout` is in seconds. Left out, it is the one given to `connect`.
    """

    __module__ = "handoff"

    def flush(self, timeout: float | None = None) -> None:
        """Wait until all earlier updates are on a server's disk.

        Raises:
            FlushTimeout: They are still pending, and the client goes on trying.
            AccessDenied, MonoidMismatch, ServerRefused: The servers refuse this client.
        """
        _result(self._other_thread().flush(self._limit(timeout)))

    def refresh(
        self,
        keys: Iterable[str] | None = None,
        *,
        prefix: str | None = None,
        timeout: float | None = None,
    ) -> None:
        """Flush, then fetch these keys and those with this prefix; by default, everything.

        Raises what `flush` does.
        """
        _result(self._other_thread().refresh(keys, prefix, self._limit(timeout)))

    def close(self, timeout: float | None = None) -> None:
        """Flush, tell the servers to forget this client, and stop. To close again does nothing.

        Raises what `flush` does, and the client is closed all the same.
        """
        self._close(timeout, quietly=False)

    def __enter__(self: _Blocking) -> _Blocking:
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        self._close(None, quietly=error is not None)

    def _other_thread(self) -> Session:
        session = self._live()
        session.require_other_thread()
        return session

    def _close(self, timeout: float | None, *, quietly: bool) -> None:
        self._session.require_other_thread()
        first = self._begin_close(timeout)
        if self._is_inherited():
            return
        try:
            self._session.join()
        except BaseException:
            if first:
                self._session.give_up()
                self._session.ended.add_done_callback(log_outcome)
            raise
        if first:
            _conclude(self._session, quietly)


class AsyncClient(BaseClient[V]):
    """What `connect_async` gives: a `Client` whose three waiting methods are coroutines."""

    __module__ = "handoff"

    async def flush(self, timeout: float | None = None) -> None:
        """Wait until all earlier updates are on a server's disk. See `Client.flush`."""
        await asyncio.wrap_future(self._live().flush(self._limit(timeout)))

    async def refresh(
        self,
        keys: Iterable[str] | None = None,
        *,
        prefix: str | None = None,
        timeout: float | None = None,
    ) -> None:
        """Flush, then fetch. See `Client.refresh`."""
        await asyncio.wrap_future(self._live().refresh(keys, prefix, self._limit(timeout)))

    async def close(self, timeout: float | None = None) -> None:
        """Flush, retire and stop. See `Client.close`."""
        await self._close(timeout, quietly=False)

    async def __aenter__(self: _Async) -> _Async:
        return self

    async def __aexit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        await self._close(None, quietly=error is not None)

    async def _close(self, timeout: float | None, *, quietly: bool) -> None:
        first = self._begin_close(timeout)
        if self._is_inherited():
            return
        try:
            await asyncio.wrap_future(self._session.ended)
        except asyncio.CancelledError:
            # Cancelling the wait is no reason to lose updates: the close goes on to its deadline.
            if first:
                self._session.ended.add_done_callback(log_outcome)
            raise
        if first:
            _conclude(self._session, quietly)


def _lock() -> threading.RLock:
    return _locks.setdefault(client.fork_depth(), threading.RLock())


def _seconds(timeout: object) -> float:
    if isinstance(timeout, bool) or not isinstance(timeout, numbers.Real):
        raise TypeError(f"timeout must be a number of seconds, not {type(timeout).__name__}")
    if not float(timeout) >= 0:
        raise ValueError(f"timeout must be 0 or more, not {timeout}")
    return float(timeout)


def _result(future: concurrent.futures.Future[None]) -> None:
    try:
        future.result()
    finally:
        future.cancel()  # after Ctrl-C


def _conclude(session: Session, quietly: bool) -> None:
    if quietly:
        log_outcome(session.ended)
    elif (error := session.ended.result()) is not None:
        raise error
