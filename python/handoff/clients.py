"""`connect` and `connect_async`, and the classes that they give for the shipped plugins."""

from __future__ import annotations

import asyncio
import functools
import os
import socket
from collections.abc import Callable, Generator, Iterable, Mapping
from ssl import SSLContext
from typing import TYPE_CHECKING, Any, Generic, TypedDict, TypeVar, overload

from handoff._core.host import as_label
from handoff._model import operations
from handoff._model.arguments import Key, several, urls
from handoff._model.monoid import BaseMonoid, V
from handoff._model.plugins import Counter, CounterMap, PNCounter
from handoff._model.tuning import Limits, Tuning
from handoff._model.types import TypeLike, resolve
from handoff._runtime.access import Access, Tokens
from handoff._runtime.client import AsyncClient, BaseClient, Client, checked_seconds
from handoff._runtime.driver import Driver
from handoff._runtime.store import FilePath
from handoff._runtime.threads import in_thread

if TYPE_CHECKING:
    from typing_extensions import Unpack

__all__ = [
    "AsyncCounterClient",
    "AsyncCounterMapClient",
    "AsyncPNCounterClient",
    "Connecting",
    "CounterClient",
    "CounterMapClient",
    "Options",
    "PNCounterClient",
    "connect",
    "connect_async",
]

_C = TypeVar("_C", bound=AsyncClient[Any])
_Urls = str | Iterable[str]
_TIMEOUT = 10.0


class _MapClient(BaseClient[dict[str, int]], operations.CounterMapOperations):
    _reads_of_keys = ("count", "contains")


class CounterClient(Client[int], operations.CounterOperations):
    """A blocking client of a `Counter`."""


class PNCounterClient(Client[int], operations.PNCounterOperations):
    """A blocking client of a `PNCounter`."""


class CounterMapClient(Client[dict[str, int]], _MapClient):
    """A blocking client of a `CounterMap`."""


class AsyncCounterClient(AsyncClient[int], operations.CounterOperations):
    """An asyncio client of a `Counter`."""


class AsyncPNCounterClient(AsyncClient[int], operations.PNCounterOperations):
    """An asyncio client of a `PNCounter`."""


class AsyncCounterMapClient(AsyncClient[dict[str, int]], _MapClient):
    """An asyncio client of a `CounterMap`."""


_CLASSES: dict[tuple[type, type], type] = {
    (Client, operations.CounterOperations): CounterClient,
    (Client, operations.PNCounterOperations): PNCounterClient,
    (Client, operations.CounterMapOperations): CounterMapClient,
    (AsyncClient, operations.CounterOperations): AsyncCounterClient,
    (AsyncClient, operations.PNCounterOperations): AsyncPNCounterClient,
    (AsyncClient, operations.CounterMapOperations): AsyncCounterMapClient,
}


class Options(TypedDict, total=False):
    """The keyword arguments of `connect` and `connect_async`."""

    data: FilePath | None
    watch: bool | Iterable[Key]
    refresh_every: float | None
    timeout: float
    wait: bool | float
    label: str | None
    token: Tokens | None
    ssl: SSLContext | None
    insecure: bool
    nats: Mapping[str, Any] | None
    tuning: Tuning | None
    limits: Limits | None


class Connecting(Generic[_C]):
    """What `connect_async` returns. Await it, or use it in ``async with``."""

    def __init__(self, make: Callable[[], _C], blocks: bool, wait: float = 0) -> None:
        self._make = make
        self._blocks = blocks
        self._wait = wait

    def __await__(self) -> Generator[Any, None, _C]:
        return self._connect().__await__()

    async def __aenter__(self) -> _C:
        self._client = await self
        return self._client

    async def __aexit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        await self._client.__aexit__(kind, error, traceback)

    async def _connect(self) -> _C:
        client = await self._made()
        if self._wait:
            await client._wait_for_server(self._wait)
        return client

    async def _made(self) -> _C:
        if not self._blocks:
            return self._make()
        making = asyncio.ensure_future(in_thread(self._make))
        try:
            return await asyncio.shield(making)
        except asyncio.CancelledError:
            making.add_done_callback(_close_unwanted)
            raise


def _close_unwanted(making: asyncio.Future[_C]) -> None:
    """Frees the data file of a client that nobody waits for any more."""
    if not making.cancelled() and making.exception() is None:
        making.result()._begin_close(0)


@overload
def connect(
    servers: _Urls, kind: type[Counter], /, **options: Unpack[Options]
) -> CounterClient: ...
@overload
def connect(
    servers: _Urls, kind: type[PNCounter], /, **options: Unpack[Options]
) -> PNCounterClient: ...
@overload
def connect(
    servers: _Urls, kind: type[CounterMap], /, **options: Unpack[Options]
) -> CounterMapClient: ...
@overload
def connect(servers: _Urls, kind: BaseMonoid[V], /, **options: Unpack[Options]) -> Client[V]: ...
@overload
def connect(servers: _Urls, kind: TypeLike, /, **options: Unpack[Options]) -> Any: ...
def connect(servers: _Urls, kind: TypeLike, /, **options: Unpack[Options]) -> Any:
    """Return a client of these servers. Without `wait`, they may all be down.

    Args:
        servers: One URL or several, of servers that count the same value.
        kind: A plugin class, such as `Counter`, or a monoid.
        data: A file that keeps unflushed updates for the next start.
        watch: True, or some keys, to keep these readable and refresh them in the background.
        refresh_every: Seconds between those refreshes. The default is 1.
        timeout: The deadline, in seconds, of a wait that is given none, of ``with`` and of the
            close at exit. The default is 10, and `math.inf` waits for ever.
        wait: Seconds to wait until a server accepts this client, or True for `timeout`.
        label: What a server's status calls this client. The default is ``HOST:PID``.
        token: The servers' client token. A `pathlib.Path` names a file that holds it, which is
            read again for each new connection.
        ssl: For ``tls://`` URLs. The default trusts the system's certificate authorities.
        insecure: Allow an address other than loopback without TLS and a token.
        nats: More options for ``nats.connect``, such as credentials.
        tuning: Timers and sizes. Its byte limits must be the servers'.
        limits: When a silent connection is given up.

    Raises:
        StoreLocked: `data` is in use.
        StoreError: `data` is damaged, or cannot be opened.
        AccessDenied, MonoidMismatch, ServerRefused: With `wait`, a server has refused this client,
            and each of the others has been tried in vain.
        TimeoutError: With `wait`, no server has accepted it in time.
    """
    wait = _seconds_to_wait(_known("connect", options))
    client = _make_client(Client, servers, kind, options)
    if wait:
        client._wait_for_server(wait)
    return client


@overload
def connect_async(
    servers: _Urls, kind: type[Counter], /, **options: Unpack[Options]
) -> Connecting[AsyncCounterClient]: ...
@overload
def connect_async(
    servers: _Urls, kind: type[PNCounter], /, **options: Unpack[Options]
) -> Connecting[AsyncPNCounterClient]: ...
@overload
def connect_async(
    servers: _Urls, kind: type[CounterMap], /, **options: Unpack[Options]
) -> Connecting[AsyncCounterMapClient]: ...
@overload
def connect_async(
    servers: _Urls, kind: BaseMonoid[V], /, **options: Unpack[Options]
) -> Connecting[AsyncClient[V]]: ...
@overload
def connect_async(
    servers: _Urls, kind: TypeLike, /, **options: Unpack[Options]
) -> Connecting[Any]: ...
def connect_async(servers: _Urls, kind: TypeLike, /, **options: Unpack[Options]) -> Connecting[Any]:
    """Like `connect`, for asyncio: await the result, or use it in ``async with``."""
    known = _known("connect_async", options)
    make = functools.partial(_make_client, AsyncClient, servers, kind, known)
    return Connecting(make, blocks=options.get("data") is not None, wait=_seconds_to_wait(known))


def _seconds_to_wait(options: Options) -> float:
    wait = options.get("wait", False)
    if isinstance(wait, bool):
        return checked_seconds(options.get("timeout", _TIMEOUT)) if wait else 0
    return checked_seconds(wait, "wait")


def _default_label() -> str:
    return as_label(os.fsencode(f"{socket.gethostname()[:100]}:{os.getpid()}"))


def _known(function: str, options: Options) -> Options:
    for name in options.keys() - Options.__annotations__.keys():
        raise TypeError(f"{function}() got an unexpected keyword argument {name!r}")
    return options


def _make_client(form: type, servers: _Urls, kind: TypeLike, options: Options) -> Any:
    data_type = resolve(kind)
    addresses = urls(servers, "servers")
    watch, every = options.get("watch", False), options.get("refresh_every")
    keys = None if isinstance(watch, bool) else several(watch, "watch", 10**7, pairs=False)
    if watch is False and every is not None:
        raise ValueError("refresh_every needs watch=True, or watch= with some keys")
    access = Access(**_given(options, "token", "ssl", "insecure", "nats"))
    settings = _given(options, "tuning", "limits")

    def make_driver(path: str | None, access: Access = access) -> Driver:
        label = options.get("label")
        label = _default_label() if label is None else label  # anew in each forked child
        driver = Driver(kind, addresses, access=access, data=path, label=label, **settings)
        try:
            if watch is not False:
                driver.host.watch(1.0 if every is None else every, keys)
        except BaseException:
            driver.discard()
            raise
        return driver

    if not isinstance(kind, BaseMonoid):
        form = _with_operations(form, kind._operations)
    return form(data_type, make_driver, options.get("data"), options.get("timeout", _TIMEOUT))


def _given(options: Mapping[str, Any], *names: str) -> dict[str, Any]:
    return {name: options[name] for name in names if name in options}


def _with_operations(form: type, mixin: type[operations.Operations]) -> type:
    if (form, mixin) not in _CLASSES:
        name = mixin.__name__.removesuffix("Operations") + form.__name__
        own = {key: value for key, value in vars(mixin).items() if key in operations.REPLACEABLE}
        _CLASSES[form, mixin] = type(name, (form, mixin), {**own, "__module__": mixin.__module__})
    return _CLASSES[form, mixin]
