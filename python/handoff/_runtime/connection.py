"""One connection of a host."""

import asyncio
import logging
import ssl
import traceback
from collections.abc import Coroutine
from typing import Any, cast

from handoff._core.host import LARGE_BYTES, Host, Sockets
from handoff._display.text import escape
from handoff._errors import AccessDenied
from handoff._runtime.tcp import CONGESTED_BYTES, describe

_log = logging.getLogger("handoff")

_LINGER_SECONDS = 2


class Connection(asyncio.Protocol):
    """Passes a transport's events to the host. It is in `connections` while it has a socket.

    While the messages on a plain socket are small, it lends that to `sockets`.
    """

    def __init__(
        self,
        host: Host,
        sockets: Sockets,
        connections: dict[int, "Connection"],
        number: int,
        *,
        dialled: bool,
    ) -> None:
        self.transport: asyncio.Transport | None = None
        self._host = host
        self._sockets = sockets
        self._connections = connections
        self._number = number
        self._dialled = dialled
        self._opening: asyncio.Task[Any] | None = None
        self._linger: asyncio.TimerHandle | None = None
        self._closing = False
        self._plain_socket: int | None = None
        self._lent = False
        connections[number] = self

    def open(self, opening: Coroutine[Any, Any, Any]) -> asyncio.Task[Any]:
        """Run what gives this connection its transport."""
        task = self._opening = asyncio.ensure_future(opening)
        task.add_done_callback(self._opened)
        return task

    def close(self, *, at_once: bool = False) -> None:
        """End after what was written, but do not wait long for a side that will not read it."""
        closing, self._closing = self._closing, True
        self.take_back()
        if self.transport is None:
            if self._opening is not None:
                self._opening.cancel()
        elif at_once:
            self.transport.abort()
        elif not closing:
            loop = asyncio.get_running_loop()
            self._linger = loop.call_later(_LINGER_SECONDS, self.transport.abort)
            self.transport.close()

    def write(self, data: bytes) -> None:
        self.take_back()
        if self.transport is not None:
            self.transport.write(data)

    def take_back(self) -> None:
        """Let the transport read and write its socket again."""
        if self._lent and self.transport is not None:
            self._lent = False
            self._sockets.give_back(self._number)
            self.transport.resume_reading()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast("asyncio.Transport", transport)
        if self._closing:
            self.transport.abort()
            return
        self.transport.set_write_buffer_limits(CONGESTED_BYTES)
        sock = transport.get_extra_info("socket")
        if sock and not transport.get_extra_info("sslcontext"):
            self._plain_socket = sock.fileno()
        if self._dialled:
            self._host.connected(self._number)

    def data_received(self, data: bytes) -> None:
        try:
            self._host.received(self._number, data)
        except Exception:
            log_monoid_failure()
        if len(data) < LARGE_BYTES:
            self._lend()

    def pause_writing(self) -> None:
        self._host.congested(self._number, True)

    def resume_writing(self) -> None:
        self._host.congested(self._number, False)

    def connection_lost(self, error: BaseException | None) -> None:
        if self._connections.pop(self._number, None) is None:
            return
        if self._linger is not None:
            self._linger.cancel()
        self._sockets.give_back(self._number)
        self.transport = None
        if self._closing:  # this side ended it, which says nothing about the other
            return
        cause = "it closed the connection" if error is None else describe(error)
        denied = isinstance(error, ssl.SSLCertVerificationError | AccessDenied)
        self._host.closed(self._number, cause.encode(errors="replace").decode(), denied)

    def _lend(self) -> None:
        transport, sock = self.transport, self._plain_socket
        if transport is None or sock is None or transport.get_write_buffer_size():
            return
        self._lent = self._sockets.borrow(self._number, sock)
        if self._lent:
            transport.pause_reading()
        else:
            self._plain_socket = None

    def _opened(self, task: asyncio.Task[Any]) -> None:
        self._opening = None
        if task.cancelled():
            self.connection_lost(None)
        elif (error := task.exception()) is not None:
            if not self._dialled:
                _log.debug("a connection failed to start: %s", describe(error))
            self.connection_lost(error)


def log_monoid_failure() -> None:
    """For the exception that is being handled."""
    trace = "\n".join(map(escape, traceback.format_exc().rstrip().split("\n")))
    _log.error("the monoid failed on a message, so its connection is closed\n%s", trace)
