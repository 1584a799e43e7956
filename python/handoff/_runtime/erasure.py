"""The erase command. The engine says what to send, and when it is over."""

import contextlib
import time
from collections.abc import Iterable, Mapping, Sized
from ssl import SSLContext
from typing import Any

from handoff._core.host import EraseCommand
from handoff._errors import ServerRefused
from handoff._model.types import TypeLike, monoid_of
from handoff._runtime.access import Access, Tokens, one_text
from handoff._runtime.commands import ask, exchange, require_timeout
from handoff.monoids._signatures import with_same_keys


def erase(
    url: str,
    keys: Iterable[Any] | None = None,
    prefix: Any = None,
    timeout: float = 10,
    *,
    kind: TypeLike | None = None,
    token: Tokens | None = None,
    ssl: SSLContext | None = None,
    insecure: bool = False,
    nats: Mapping[str, Any] | None = None,
) -> None:
    """Remove keys of the outermost maps from every server, by way of the one at `url`.

    It returns when all servers have stored the erasure and have cleared the keys from their disks.

    Args:
        url: Any one server.
        keys: A list of keys, as for a read.
        prefix: Also removes every key that starts with this. It may not be empty.
        timeout: Seconds after which it raises TimeoutError, which names the servers that it waits
            for. The erasure then goes on, and ends when they return.
        kind: The type, if the server's is too long for it to tell.
        token: The peer token. The other options are those of `connect`.
    """
    started = time.monotonic()
    if keys is None and prefix is None:
        raise ValueError("there is nothing to erase: give a key or a prefix")
    access = Access(token=token, ssl=ssl, insecure=insecure, nats=nats)
    kind = served_keys(url, access, timeout) if kind is None else kind
    erase_keys(url, access, kind, keys, prefix, timeout=timeout, started=started)


def served_keys(url: str, access: Access, timeout: float) -> TypeLike:
    """A type with the server's types of keys, even if that has a monoid of its own."""
    status = ask(url, access, "status", timeout=timeout, as_operator=True)
    if "signature" not in status:
        raise ServerRefused(f"{url}: {EraseCommand.TOO_OLD}")
    if not status["signature"]:
        raise ValueError(f"{url}: its type is too long to tell, so give it as kind= or --type")
    return with_same_keys(str(status["signature"]))


def erase_keys(
    url: str,
    access: Access,
    kind: TypeLike,
    keys: Iterable[Any] | None,
    prefix: Any,
    *,
    timeout: float,
    started: float,
) -> None:
    """`started` is when `timeout` began, by time.monotonic()."""
    require_timeout(timeout)
    if isinstance(prefix, Sized) and len(prefix) == 0:  # a typed key's encoding would hide that
        raise ValueError("an empty prefix would erase every key")
    token = one_text(access.peer_tokens or access.tokens)
    command = EraseCommand(monoid_of(kind)._core, keys, prefix, token)
    address = access.checked(url, has_token=bool(token))
    deadline = started + timeout
    while not command.finished():
        time.sleep(max(0, min(command.pause(), deadline - time.monotonic())))
        if (left := deadline - time.monotonic()) <= 0:
            raise TimeoutError(f"{address}: {command.timeout_text(timeout)}")
        try:
            with contextlib.suppress(TimeoutError):
                exchange(address, access, command, True, min(left, command.patience()))
        except ConnectionError as error:
            if not command.lost(str(error).removeprefix(f"{address}: ")):
                raise
