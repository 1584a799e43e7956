"""One connection of a host."""

import asyncio
import logging
import ssl
import traceback
from collections.abc import Coroutine
from typing import Any, cast

from handoff._core.host import Host
from handoff._display.text import escape
from handoff._errors import AccessDenied
from handoff._runtime.tcp import CONGESTED_BYTES, describe

_log = logging.getLogger("handoff")

_LINGER_SECONDS = 2


class Connection(asyncio.Protocol):
    """Passes a transport's events to the host. It is in `connections` while it has a socket."""

    def __init__(
        self, host: Host, connections: dict[int, "Connection"], number: int, *, dialled: bool
    ) -> None:
        self.transport: asyncio.Transport | None = None
        self._host = host
        self._connections = connections
        self._number = number
        self._dialled = dialled
        self._opening: asyncio.Task[Any] | None = None
        self._linger: asyncio.TimerHandle | None = None
        self._closing = False
        connections[number] = self

    def open(self, opening: Coroutine[Any, Any, Any]) -> asyncio.Task[Any]:
        """Run what gives this connection its transport."""
        task = self._opening = asyncio.ensure_future(opening)
        task.add_done_callback(self._opened)
        return task

    def close(self, *, at_once: bool = False) -> None:
        """End after what was written, but do not wait long for a side that will not read it."""
        closing, self._closing = self._closing, True
        if self.transport is None:
            if self._opening is not None:
                self._opening.cancel()
        elif at_once:
            self.transport.abort()
        elif not closing:
            loop = asyncio.get_running_loop()
            self._linger = loop.call_later(_LINGER_SECONDS, self.transport.abort)
            self.transport.close()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast("asyncio.Transport", transport)
        if self._closing:
            self.transport.abort()
            return
        self.transport.set_write_buffer_limits(CONGESTED_BYTES)
        if self._dialled:
            self._host.connected(self._number)

    def data_received(self, data: bytes) -> None:
        try:
            self._host.received(self._number, data)
        except Exception:
            trace = "\n".join(map(escape, traceback.format_exc().rstrip().split("\n")))
            _log.error("the monoid failed on a message, so its connection is closed\n%s", trace)

    def pause_writing(self) -> None:
        self._host.congested(self._number, True)

    def resume_writing(self) -> None:
        self._host.congested(self._number, False)

    def connection_lost(self, error: BaseException | None) -> None:
        if self._connections.pop(self._number, None) is None:
            return
        if self._linger is not None:
            self._linger.cancel()
        self.transport = None
        if self._closing:  # this side ended it, which says nothing about the other
            return
        cause = "it closed the connection" if error is None else describe(error)
        denied = isinstance(error, ssl.SSLCertVerificationError | AccessDenied)
        self._host.closed(self._number, cause.encode(errors="replace").decode(), denied)

    def _opened(self, task: asyncio.Task[Any]) -> None:
        self._opening = None
        if task.cancelled():
            self.connection_lost(None)
        elif (error := task.exception()) is not None:
            if not self._dialled:
                _log.debug("a connection failed to start: %s", describe(error))
            self.connection_lost(error)
