"""A socket of ours under nats-py, whose API hides its own and most of what NATS says on it."""

import asyncio
from contextvars import ContextVar
from typing import Any, cast

from handoff._runtime.tcp import CONGESTED_BYTES


class Tap(asyncio.Protocol, asyncio.Transport):
    """The socket's protocol, and the library's transport.

    Writes never wait or fail, and any loss looks like the end of the stream. Otherwise nats-py
    would stop halfway through its close, and leave its tasks running.
    """

    def __init__(self, *, needs_tls: bool) -> None:
        asyncio.Transport.__init__(self)
        self.library = asyncio.Protocol()
        self.needs_tls = needs_tls
        self.recording: bytearray | None = bytearray()  # what arrives, until this is set to None
        self.paused: set[asyncio.Protocol] | None = None  # None unless the socket is congested
        self.transport: asyncio.Transport | None = None
        self.error: Exception | None = None

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast("asyncio.Transport", transport)
        self.transport.set_write_buffer_limits(CONGESTED_BYTES)

    def data_received(self, data: bytes) -> None:
        if self.recording is not None:
            self.recording += data
        self.library.data_received(data)

    def connection_lost(self, error: Exception | None) -> None:
        self.transport, self.error = None, error
        self.library.eof_received()

    def pause_writing(self) -> None:
        self.paused = set()

    def resume_writing(self) -> None:
        paused, self.paused = self.paused, None
        for protocol in paused or ():
            protocol.resume_writing()

    def write(self, data: bytes | bytearray | memoryview) -> None:
        if self.needs_tls:  # before 2.17, nats-py would send the password in the clear
            raise ConnectionError("secure connection not available")
        if self.transport is not None and not self.transport.is_closing():
            self.transport.write(data)

    def is_closing(self) -> bool:
        return self.transport is None

    def abort(self) -> None:
        if self.transport is not None:
            self.transport.abort()

    def close(self) -> None:
        self.abort()
        library, self.library = self.library, asyncio.Protocol()
        library.connection_lost(None)


offered: ContextVar[list[Tap]] = ContextVar("offered")


class TapLoop(asyncio.SelectorEventLoop):
    """Gives the `offered` tap to the next caller that asks for a connection."""

    async def create_connection(self, protocol_factory: Any, *args: Any, **options: Any) -> Any:
        if not offered.get(None) or "sock" in options:
            return await super().create_connection(protocol_factory, *args, **options)
        tap = offered.get().pop()
        tap.library = protocol_factory()
        tap.library.connection_made(tap)
        tap.library.data_received(bytes(tap.recording or b""))
        if tap.is_closing():
            tap.library.eof_received()
        return tap, tap.library

    async def start_tls(self, transport: Any, protocol: Any, *args: Any, **options: Any) -> Any:
        if not isinstance(tap := transport, Tap):
            return await super().start_tls(transport, protocol, *args, **options)
        if tap.transport is None:
            raise ConnectionResetError
        tap.library, tap.needs_tls = protocol, False
        secured = await super().start_tls(tap.transport, tap, *args, **options)
        if secured is not None:
            tap.connection_made(secured)
        return tap
