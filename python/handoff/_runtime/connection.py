"""One connection of a host."""

import asyncio
import contextlib
import logging
import select
import socket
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
        self.socket: socket.socket | None = None  # NATS has none of its own
        self._host = host
        self._sockets = sockets
        self._connections = connections
        self._number = number
        self._dialled = dialled
        self._opening: asyncio.Task[Any] | None = None
        self._linger: asyncio.TimerHandle | None = None
        self._closing = False
        self._may_lend = False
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
        self._take_back()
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
        self._take_back()
        if self.transport is not None:
            self.transport.write(data)

    def set_reading(self, reading: bool) -> None:
        """Have the transport read, or leave the bytes in the socket."""
        if self._lent:
            self._lent = False
            self._sockets.give_back(self._number)
        if self.transport is None or self.socket is None or self._closing:
            return
        with contextlib.suppress(AttributeError):  # in Python 3.10, TLS that has just been lost
            if reading:
                self.transport.resume_reading()
            else:
                self.transport.pause_reading()

    def has_unread(self) -> bool:
        if self.socket is None or self.socket.fileno() < 0:
            return False
        (readable := select.poll()).register(self.socket, select.POLLIN)
        return bool(readable.poll(0))

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast("asyncio.Transport", transport)
        if self._closing:
            self.transport.abort()
            return
        self.transport.set_write_buffer_limits(CONGESTED_BYTES)
        self.socket = transport.get_extra_info("socket")
        self._may_lend = transport.get_extra_info("sslcontext") is None
        if self._dialled:
            self._host.connected(self._number)

    def data_received(self, data: bytes) -> None:
        try:
            reads_on = self._host.received(self._number, data)
        except Exception:
            log_monoid_failure()
            return
        if not reads_on:
            self.set_reading(False)
        elif self._may_lend and len(data) < LARGE_BYTES:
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
        if self.transport is None or self.socket is None or self.transport.get_write_buffer_size():
            return
        self._lent = self._may_lend = self._sockets.borrow(self._number, self.socket.fileno())
        if self._lent:
            self.transport.pause_reading()

    def _take_back(self) -> None:
        if self._lent:
            self.set_reading(True)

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
