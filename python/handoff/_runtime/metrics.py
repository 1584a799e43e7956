"""A server's status in Prometheus's text format, and the endpoint that serves it."""

import asyncio
import contextlib
import hmac
import math
import socket
from collections.abc import Callable, Iterable
from http import HTTPStatus
from ssl import SSLContext
from typing import Any

from handoff._core.host import Url, tokens_in
from handoff._display import exposition
from handoff._runtime.access import Access, one_text
from handoff._runtime.tcp import Listener

_MAX_REQUEST_BYTES = 8192
_MAX_CONNECTIONS = 32
_SCHEMES = {"http": "tcp", "https": "tls"}
_GAUGES = {
    "pending_keys": "Keys with a value that no lower tier has yet.",
    "slots": "Named slots held for clients and higher tiers.",
    "idle_slots": "Slots that have been open for over an epoch period.",
    "tokens": "Tokens held, own and cached.",
    "notices": "Notices of retirement that other servers have yet to acknowledge.",
    "tombstones": "Retired clients that are still remembered.",
    "connections": "Open connections.",
    "last_commit_seconds": "How long the latest commit took.",
}


def render(status: dict[str, Any]) -> str:
    """Return the exposition of one status."""
    families: list[exposition.Family] = []

    def family(name: str, kind: str, about: str, samples: Iterable[exposition.Sample]) -> None:
        families.append(exposition.Family(f"handoff_{name}", kind, about, list(samples)))

    who = _labels(**{name: status[name] for name in ("id", "tier", "type", "phase")})
    family("info", "gauge", "Which server this is.", [("", who, 1)])
    with contextlib.suppress(ValueError):
        if math.isfinite(pending := float(status["pending_text"])):
            family("pending", "gauge", "The value that no lower tier has yet.", [("", (), pending)])
    for name, about in _GAUGES.items():
        family(name, "gauge", about, [("", (), status[name])])
    family("parked_slots", "gauge", "Slots kept as numbers.", [("", (), status["parked"])])
    # No label is shown: each would be a series of its own.
    oldest = max((client["idle_seconds"] or 0 for client in status["clients"]), default=0)
    family(
        "oldest_idle_slot_seconds", "gauge", "The age of the oldest idle slot.", [("", (), oldest)]
    )
    commits = [("_sum", (), status["commit_seconds"]), ("_count", (), status["commits"])]
    family("commit_seconds", "summary", "Time taken by commits.", commits)
    family("problems", "gauge", "Problems in the status.", [("", (), len(status["problems"]))])
    peers = {_labels(peer=peer["id"], tier=peer["tier"]): peer for peer in status["peers"]}
    connected = [("", labels, int(peer["connected"])) for labels, peer in peers.items()]
    family("peer_connected", "gauge", "Whether there is a connection to the peer.", connected)
    ages = [(labels, peer["heard_seconds_ago"]) for labels, peer in peers.items()]
    heard = [("", labels, age) for labels, age in ages if age is not None]
    family("peer_silence_seconds", "gauge", "Time since the peer was last heard.", heard)
    return exposition.render(families)


def _labels(**labels: object) -> exposition.Labels:
    return tuple((name, str(value)) for name, value in labels.items())


def http_address(text: str, access: Access, purpose: str) -> Url:
    """Turn http://HOST:PORT or https://HOST:PORT into an address, under the servers' policy."""
    if not isinstance(text, str):
        raise TypeError(f"{purpose} must be a URL, not {type(text).__name__}")
    scheme, _, rest = text.partition("://")
    if scheme not in _SCHEMES:
        raise ValueError(f"the URL for {purpose} must be http://HOST:PORT or https://HOST:PORT")
    has_token = bool(access.token or access.peer_token)
    address = f"{_SCHEMES[scheme]}://{rest.removesuffix(f'/{purpose}').removesuffix('/')}"
    try:
        return access.checked(address, has_token=has_token, listening=True)
    except ValueError as error:
        raise ValueError(str(error).replace(f"{_SCHEMES[scheme]}://", f"{scheme}://")) from None


class Endpoint:
    """Answers ``GET /metrics``. If the server has tokens, it wants one as a bearer token."""

    def __init__(
        self, url: str, access: Access, context: SSLContext | None, status: Callable[[], Any]
    ) -> None:
        self.address = http_address(url, access, "metrics")
        self._status = status
        self._requests: dict[asyncio.Task[None], None] = {}  # oldest first
        self.reload(access, context)

    def reload(self, access: Access, context: SSLContext | None) -> None:
        self._tokens = tokens_in(one_text(access.tokens + access.peer_tokens))
        self._context = context if self.address.scheme == "tls" else None

    async def start(self, stack: contextlib.ExitStack, timeout: float) -> str:
        """Listen until `stack` closes, and return the URL to scrape."""
        listener = Listener(self.address, lambda sock: self._accept(sock, timeout))
        stack.callback(self._cancel_requests)
        stack.callback(listener.close)
        await listener.start()
        rest = str(listener.url).partition(":")[2]
        return f"{'https' if self._context else 'http'}:{rest}/metrics"

    def _cancel_requests(self) -> None:
        for task in self._requests:
            task.cancel()

    def _accept(self, sock: socket.socket, timeout: float) -> None:
        if len(self._requests) >= _MAX_CONNECTIONS:
            oldest = next(iter(self._requests))
            del self._requests[oldest]
            oldest.cancel()
        loop = asyncio.get_running_loop()
        task = loop.create_task(self._serve(sock))
        deadline = loop.call_later(timeout, task.cancel)
        self._requests[task] = None

        def ended(_: object) -> None:
            self._requests.pop(task, None)
            deadline.cancel()
            sock.close()

        task.add_done_callback(ended)

    async def _serve(self, sock: socket.socket) -> None:
        loop = asyncio.get_running_loop()
        reader = asyncio.StreamReader(_MAX_REQUEST_BYTES)
        with contextlib.suppress(OSError, EOFError, asyncio.LimitOverrunError):
            transport, _ = await loop.connect_accepted_socket(
                lambda: asyncio.StreamReaderProtocol(reader), sock, ssl=self._context
            )
            try:
                transport.write(self._respond(await reader.readuntil(b"\r\n\r\n")))
                transport.close()
                await reader.read(1)  # returns when the connection has ended
            finally:
                transport.abort()

    def _respond(self, request: bytes) -> bytes:
        first, *headers = request.split(b"\r\n")
        method, _, target = first.rpartition(b" ")[0].partition(b" ")
        if self._tokens and not any(map(self._authorises, headers)):
            return _response(HTTPStatus.UNAUTHORIZED, "", "WWW-Authenticate: Bearer")
        if target.partition(b"?")[0] != b"/metrics":
            return _response(HTTPStatus.NOT_FOUND, "")
        if method != b"GET":
            return _response(HTTPStatus.METHOD_NOT_ALLOWED, "", "Allow: GET")
        return _response(HTTPStatus.OK, render(self._status()))

    def _authorises(self, header: bytes) -> bool:
        name, _, value = header.partition(b":")
        return name.lower() == b"authorization" and bears_token(value, self._tokens)


def bears_token(authorization: bytes, tokens: Iterable[str]) -> bool:
    """Whether the value of an Authorization header has one of the tokens."""
    scheme, _, offered = authorization.strip().partition(b" ")
    return scheme.lower() == b"bearer" and any(
        hmac.compare_digest(offered.strip(), token.encode()) for token in tokens
    )


def _response(status: HTTPStatus, text: str, *headers: str) -> bytes:
    body = (text or f"{status.phrase}\n").encode()
    head = [
        f"HTTP/1.1 {status.value} {status.phrase}",
        f"Content-Type: {exposition.CONTENT_TYPE}",
        f"Content-Length: {len(body)}",
        "Connection: close",
        *headers,
    ]
    return "\r\n".join(head).encode() + b"\r\n\r\n" + body
