"""An operator's commands to a running server."""

import asyncio
import json
import math
import selectors
from collections.abc import Mapping
from ssl import SSLCertVerificationError, SSLContext
from typing import Any, cast

from handoff._core.host import Command, EraseCommand, Url
from handoff._errors import AccessDenied, DecodeError, Error
from handoff._lazy import require_posix
from handoff._runtime.access import Access, Tokens
from handoff._runtime.dialler import Dialler
from handoff._runtime.loop import Loop
from handoff._runtime.tcp import describe
from handoff._runtime.threads import Background

# The id that stands for the parked slots of a draining server.
PARKED_SLOTS = "parked-slots"


def server_status(
    url: str,
    *,
    token: Tokens | None = None,
    ssl: SSLContext | None = None,
    insecure: bool = False,
    nats: Mapping[str, Any] | None = None,
    timeout: float = 10,
    all_clients: bool = False,
) -> dict[str, Any]:
    """Return what ``handoff status --json`` prints. The options are those of `connect`.

    With `all_clients`, as with ``--all``, no list in it is cut short.
    Raises ConnectionError, TimeoutError or AccessDenied.
    """
    access = Access(token=token, ssl=ssl, insecure=insecure, nats=nats)
    return status_of(url, access, timeout=timeout, all_clients=all_clients)


def status_of(url: str, access: Access, *, timeout: float, all_clients: bool) -> dict[str, Any]:
    """A long list of clients comes in pages, each of which has `timeout`."""
    status = ask(url, access, "status", timeout=timeout)
    if not all_clients or not status.get("unlisted_clients"):
        return status
    clients: list[dict[str, Any]] = []
    while True:
        page = ask(url, access, "clients", clients[-1]["id"] if clients else None, timeout=timeout)
        clients += page["clients"]
        if not page["more"]:
            break
    clients.sort(key=lambda client: (-(client["idle_seconds"] or 0), client["label"]))
    idle = sorted(client["id"] for client in clients if client["idle_seconds"] is not None)
    listed = idle + [PARKED_SLOTS] * (PARKED_SLOTS in status["idle_clients"])
    whole = {"idle_slots": len(idle), "idle_clients": listed, "unlisted_clients": 0}
    return status | whole | {"clients": clients}


def ask(
    url: str,
    access: Access,
    verb: str,
    subject: str | None = None,
    *,
    timeout: float = 10,
    as_operator: bool = False,
) -> dict[str, Any]:
    """Send a command, named as in `Purpose` of host/hello.hpp, and return the server's answer."""
    require_timeout(timeout)
    as_peer = (
        as_operator
        or verb not in ("status", "clients")
        or bool(access.peer_tokens and not access.tokens)
    )
    tokens = (access.peer_tokens if as_peer else ()) or access.tokens
    address = access.checked(url, has_token=bool(tokens))
    command = Command(verb, tokens[0] if tokens else "", subject)
    text = exchange(address, access, command, as_peer, timeout)
    try:
        answer = json.loads(text)
    except ValueError:
        answer = None
    if not isinstance(answer, dict):
        raise DecodeError(f"{address}: its answer is not a JSON object")
    return answer


def require_timeout(timeout: float) -> None:
    if not 0 < timeout < math.inf:
        raise ValueError(f"timeout must be a number of seconds above 0, not {timeout}")


def exchange(
    url: Url, access: Access, command: Command | EraseCommand, as_peer: bool, timeout: float
) -> str:
    """Make one connection for a command, and return the text of its answer."""
    require_posix("a command to a server")
    limit = command.limit_messages if isinstance(command, EraseCommand) else lambda size: None
    dialler = Dialler(access, as_peer=as_peer, silence_timeout=timeout, limit_messages=limit)
    # On another thread, since the caller's may be running a loop already, as in a notebook.
    thread = Background(
        "handoff-command",
        lambda: Loop(selectors.PollSelector()).run(_exchange(dialler, url, command, timeout)),
    )
    thread.start()
    return thread.result()


class _Exchange(asyncio.Protocol):
    def __init__(self, command: Command | EraseCommand) -> None:
        self.answer: asyncio.Future[str | Exception] = asyncio.get_running_loop().create_future()
        self.transport: asyncio.Transport | None = None
        self._command = command

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast("asyncio.Transport", transport)
        request = self._command.request()
        for message in request if isinstance(request, list) else [request]:
            self.transport.write(message)

    def data_received(self, data: bytes) -> None:
        try:
            self._settle(self._command.feed(data))
        except Error as error:
            self._settle(error)

    def connection_lost(self, error: Exception | None) -> None:
        self._settle(error or ConnectionError("it closed the connection: does it expect TLS?"))

    def _settle(self, outcome: str | Exception | None) -> None:
        if outcome is not None and not self.answer.done():
            self.answer.set_result(outcome)


async def _exchange(
    dialler: Dialler, url: Url, command: Command | EraseCommand, timeout: float
) -> str:
    exchange = _Exchange(command)

    async def talk() -> str:
        await dialler.dial(url, exchange)
        if isinstance(outcome := await exchange.answer, Exception):
            raise outcome
        return outcome

    try:
        return await asyncio.wait_for(talk(), timeout)
    except asyncio.TimeoutError:
        raise TimeoutError(f"{url}: no answer in {timeout:g} s") from None
    except SSLCertVerificationError as error:
        raise AccessDenied(f"{url}: {describe(error)}") from None
    except OSError as error:
        raise ConnectionError(f"{url}: {describe(error)}") from None
    except Error as error:
        raise type(error)(f"{url}: {error}") from None
    finally:
        if exchange.transport is not None:
            exchange.transport.abort()
        await dialler.close()
