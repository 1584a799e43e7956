"""`Accumulator`: a total that tasks add to from any process."""

from __future__ import annotations

import contextlib
import os
import pickle
import threading
from collections.abc import Callable, Iterable, Iterator
from ssl import SSLContext, create_default_context
from typing import TYPE_CHECKING, Any

from handoff._core.client import fork_depth
from handoff._lazy import public
from handoff._model.arguments import Key, urls
from handoff._model.monoid import BaseMonoid
from handoff._model.types import TypeLike, resolve
from handoff._runtime.access import Access
from handoff._runtime.client import Client, checked_seconds
from handoff.clients import Options, connect

if TYPE_CHECKING:
    from typing_extensions import Unpack

__all__ = ["Accumulator"]

# Every copy of an accumulator in a process shares one, however many tasks bring their own.
_connections: dict[tuple[Any, ...], Client[Any]] = {}
_turns: dict[tuple[Any, ...], threading.RLock] = {}


@public
class Accumulator:
    """A total on some servers. It pickles, and connects in whichever process uses it.

    Each update is on a server's disk when its call returns. With a `Once` type, a task that runs
    again counts once.

    Args:
        servers: One URL or several.
        kind: A plugin class or a monoid.
        tls_ca: A file of the CAs to trust, which every worker must have. It replaces `ssl`, which
            does not pickle.
        options: Those of `connect`, except `data`, `ssl`, `watch` and `refresh_every`. A `token`
            that is text travels with each task, and one that is a `pathlib.Path` does not.
    """

    def __init__(
        self,
        servers: str | Iterable[str],
        kind: TypeLike,
        /,
        *,
        tls_ca: str | os.PathLike[str] | None = None,
        **options: Unpack[Options],
    ) -> None:
        self._urls, self._kind = tuple(urls(servers, "servers")), kind
        self._tls_ca = None if tls_ca is None else os.path.abspath(tls_ca)
        self._options = options
        self._type_name = resolve(kind).name
        allowed = Options.__annotations__.keys() - {"data", "ssl", "watch", "refresh_every"}
        for name in options.keys() - allowed:
            hint = ": give tls_ca=FILE" if name == "ssl" else ""
            raise TypeError(f"an Accumulator takes no {name!r}{hint}")
        if not self._urls:
            raise ValueError("an Accumulator needs a server's URL")
        checked_seconds(options.get("timeout", 0))
        access = Access(ssl=self._context(), insecure=options.get("insecure", False))
        for url in self._urls:
            access.checked(url, has_token=options.get("token") is not None)
        self._identity = (self._urls, self._type_name, self._tls_ca, pickle.dumps(options))

    def record(self, observation: Any, /) -> None:
        """Add an observation, and flush.

        Raises:
            FlushTimeout, InDoubt: It may be counted all the same. To repeat it is safe only for a
                `Once`.
        """
        if isinstance(self._kind, BaseMonoid) and self._kind._calls_python:
            self.add(self._kind.of(observation))  # the connection may have another copy's `of`
        else:
            self._update(Client.record, observation)

    def add(self, event: Any, /) -> None:
        """Like `record`, for a value of the monoid, such as `of_frame` makes."""
        self._update(Client.add, event)

    def read(self, keys: Iterable[Key] | None = None, *, prefix: Key | None = None) -> Any:
        """Fetch the total, or some keys of it, and return its read."""
        keys = keys if keys is None or isinstance(keys, str | bytes) else list(keys)
        with self._connection() as client:
            client.refresh(keys, prefix=prefix)
            value = client.read(keys, prefix=prefix)
        return self._kind.read(value) if isinstance(self._kind, BaseMonoid) else value

    def close(self) -> None:
        """Close this process's connection, as its exit would. A later use makes a new one."""
        identity = (fork_depth(), *self._identity)
        with _turns.setdefault(identity, threading.RLock()):
            if identity in _connections:
                _connections.pop(identity).close()

    def __enter__(self) -> Accumulator:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<Accumulator of {self._type_name} at {', '.join(self._urls)}>"

    def _update(self, update: Callable[[Client[Any], Any], None], argument: Any) -> None:
        with self._connection() as client:
            update(client, argument)
            client.flush()

    def _context(self) -> SSLContext | None:
        return None if self._tls_ca is None else create_default_context(cafile=self._tls_ca)

    @contextlib.contextmanager
    def _connection(self) -> Iterator[Client[Any]]:
        """Threads take turns, since a doubt is reported once and must reach the right one."""
        identity = (fork_depth(), *self._identity)
        with _turns.setdefault(identity, threading.RLock()):
            if identity not in _connections:
                options: Any = {"wait": True, **self._options, "ssl": self._context()}
                _connections[identity] = connect(self._urls, self._kind, **options)
            yield _connections[identity]
