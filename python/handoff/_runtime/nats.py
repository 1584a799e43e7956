"""Connections over core NATS. Each NATS message is one whole message of a host.

docs/formats-net.md lists the subjects. Each names the dialler's role, so that NATS's permissions
can keep clients and peers apart.
"""

from __future__ import annotations

import asyncio
import collections
import contextlib
import logging
import re
import secrets
import ssl
from collections.abc import Callable
from typing import Any

import nats.errors
from nats.aio.client import Client
from nats.aio.msg import Msg
from nats.aio.subscription import Subscription

from handoff._core.host import Url
from handoff._errors import AccessDenied, ListenError
from handoff._runtime.access import Access
from handoff._runtime.tcp import describe

_log = logging.getLogger("handoff")

_PING = b"?"
_PONG = b"!"
_CONGESTED_BYTES = 1 << 20
_RECONNECT_SECONDS = 0.25
_PROBE_SECONDS = 2
_CLOSE_SECONDS = 0.5
_DEFAULTS = {"name": "handoff", "ping_interval": 10, "connect_timeout": 4}
# The host redials with its own backoff, and resends what matters, so nothing is kept for later.
_NO_RECONNECT = {"allow_reconnect": False, "max_reconnect_attempts": 1, "reconnect_time_wait": 0}
_DENIAL = re.compile("(authorization|permissions) violation", re.IGNORECASE)


class _NameTaken(OSError):
    pass


class _Client(Client):
    async def _close(self, status: int, do_cbs: bool = True) -> None:
        """nats-py first waits for its unsent bytes to leave. If that fails or stalls, it neither
        ends its tasks nor reports the close. So do not let it wait, and give the socket a deadline.
        """
        writer: asyncio.StreamWriter | None = getattr(self._transport, "_io_writer", None)
        if writer is not None and not self.is_closed:
            if self._pending and not writer.is_closing():
                writer.writelines(self._pending)
            self._pending, self._pending_data_size = [], 0
            asyncio.get_running_loop().call_later(_CLOSE_SECONDS, _abort, writer.transport)
        await super()._close(status, do_cbs)


def _abort(transport: asyncio.WriteTransport) -> None:
    # asyncio's transports cannot be aborted once they have closed, and do not say when that is.
    with contextlib.suppress(AttributeError):
        transport.abort()


class Channel(asyncio.Transport):
    """One connection, as its protocol sees it."""

    def __init__(self, session: Session, protocol: asyncio.Protocol, key: str, to: str) -> None:
        super().__init__()
        self.key = key
        self.heard_at = asyncio.get_running_loop().time()
        self._session = session
        self._protocol = protocol
        self._to = to
        self._unsent_bytes = 0
        self._closed = False
        session.channels[key] = self
        protocol.connection_made(self)

    def write(self, data: bytes | bytearray | memoryview) -> None:
        if self._closed:
            return
        self._session.publish(self._to, bytes(data), self)
        self._to = self._to.replace(".client.open.", ".client.data.")
        self._to = self._to.replace(".peer.open.", ".peer.data.")
        self._unsent_bytes += len(data)
        if self._unsent_bytes > _CONGESTED_BYTES >= self._unsent_bytes - len(data):
            self._protocol.pause_writing()

    def sent(self, size: int) -> None:
        self._unsent_bytes -= size
        if self._unsent_bytes + size > _CONGESTED_BYTES >= self._unsent_bytes:
            self._protocol.resume_writing()

    def deliver(self, message: Msg) -> None:
        self.heard_at = asyncio.get_running_loop().time()
        if not message.data:
            nobody = (message.headers or {}).get("Status") == "503"
            self.end(ConnectionError("no server of that name is on NATS") if nobody else None)
        elif message.data == _PING:
            self.write(_PONG)
        elif message.data != _PONG:
            self._protocol.data_received(message.data)

    def end(self, error: Exception | None) -> None:
        if not self._closed:
            self._closed = True
            del self._session.channels[self.key]
            asyncio.get_running_loop().call_soon(self._protocol.connection_lost, error)

    def close(self) -> None:
        if not self._closed:
            self._session.publish(self._to, b"")
        self.end(None)

    def abort(self) -> None:
        self.close()

    def set_write_buffer_limits(self, high: int | None = None, low: int | None = None) -> None:
        """The limit is fixed."""


class Session:
    """One connection to a NATS server. Its channels end with it."""

    def __init__(self, silence_timeout: float) -> None:
        self.client = _Client()
        self.channels: dict[str, Channel] = {}  # by the subject that each receives on
        self.ended = asyncio.Event()
        self.error: Exception | None = None
        self._silence_timeout = silence_timeout
        self._outbox: collections.deque[tuple[str, bytes, Channel | None]] = collections.deque()
        self._to_send = asyncio.Event()
        self._replies: dict[str, Subscription] = {}
        self._tasks: list[asyncio.Task[None]] = []

    async def start(self, url: Url, access: Access) -> None:
        options: dict[str, Any] = {**_DEFAULTS, **(access.nats or {}), **_NO_RECONNECT}
        if access.ssl is not None:
            options["tls"] = access.ssl
        options.update(error_cb=self._on_error, closed_cb=self._on_closed)
        try:
            await self.client.connect(str(url).rpartition("/")[0], **options)
        except BaseException as error:
            await self.close()
            if isinstance(error, Exception):
                raise _translate(self.error or error) from None
            raise
        self._tasks = [asyncio.create_task(self._send()), asyncio.create_task(self._watch())]

    async def dial(self, name: str, role: str, protocol: asyncio.Protocol) -> None:
        number = secrets.token_hex(16)
        reply = f"handoff-reply.{role}.{number}"
        subscription = await self.client.subscribe(reply, cb=self._on_reply)
        if self.ended.is_set():
            raise ConnectionError("the connection to NATS was lost")
        self._replies[reply] = subscription
        Channel(self, protocol, reply, f"handoff.{name}.{role}.open.{number}")

    async def listen(self, name: str, new_protocol: Callable[[], asyncio.Protocol]) -> None:
        async def on_message(message: Msg) -> None:
            *_, role, step, number = message.subject.split(".")
            key, reply = f"handoff.{name}.{role}.data.{number}", f"handoff-reply.{role}.{number}"
            if role not in ("client", "peer") or self.ended.is_set():
                return
            if key in self.channels:
                self.channels[key].deliver(message)
            elif message.data and step == "open":
                Channel(self, new_protocol(), key, reply).deliver(message)
            elif message.data:  # it is from before this server's start
                self.publish(reply, b"")

        if await self._is_served(name):
            raise _NameTaken("another server has that name")
        await self.client.subscribe(f"handoff.{name}.*.*.*", cb=on_message)
        await self.client.flush()
        if isinstance(self.error, AccessDenied):
            raise self.error

    async def _is_served(self, name: str) -> bool:
        """Whether a live server has this name. It would close an unknown connection."""
        number = secrets.token_hex(16)
        reply = f"handoff-reply.peer.{number}"
        subscription = await self.client.subscribe(reply)
        await self.client.publish(f"handoff.{name}.peer.data.{number}", _PING, reply)
        try:
            return not (await subscription.next_msg(_PROBE_SECONDS)).headers
        except asyncio.TimeoutError:
            return False
        finally:
            await subscription.unsubscribe()

    def publish(self, subject: str, data: bytes, channel: Channel | None = None) -> None:
        self._outbox.append((subject, data, channel))
        self._to_send.set()

    async def close(self) -> None:
        self._end()
        if self._outbox and self.client.is_connected:
            sending = asyncio.create_task(self._send_outbox())
            await asyncio.wait([sending], timeout=_CLOSE_SECONDS)
            sending.cancel()
        self._outbox.clear()
        await self.client.close()

    async def _send(self) -> None:
        # nats-py may swallow a cancellation, so this does not rely on one.
        while not self.ended.is_set():
            await self._to_send.wait()
            self._to_send.clear()
            await self._send_outbox()

    async def _send_outbox(self) -> None:
        while self._outbox:
            subject, data, channel = self._outbox.popleft()
            try:
                await self.client.publish(subject, data, channel.key if channel else "")
            except nats.errors.MaxPayloadError:
                # Frames are cut to fit: this is an answer, or older than the limit.
                _log.warning("a message of %d bytes is over NATS's max_payload", len(data))
            except (OSError, nats.errors.Error):
                self._outbox.clear()
                await self.close()
            if channel is not None:
                channel.sent(len(data))

    async def _watch(self) -> None:
        """Do for channels what keepalive does for TCP."""
        while not self.ended.is_set():
            await asyncio.sleep(self._silence_timeout)
            now = asyncio.get_running_loop().time()
            for channel in list(self.channels.values()):
                if now - channel.heard_at > 3 * self._silence_timeout:
                    channel.close()
                elif now - channel.heard_at > self._silence_timeout:
                    channel.write(_PING)
            for reply in self._replies.keys() - self.channels.keys():
                with contextlib.suppress(nats.errors.Error):
                    await self._replies.pop(reply).unsubscribe()

    async def _on_reply(self, message: Msg) -> None:
        if message.subject in self.channels:
            self.channels[message.subject].deliver(message)

    async def _on_error(self, error: Exception) -> None:
        self.error = _translate(error)
        _log.debug("NATS: %s", describe(self.error))
        if isinstance(self.error, AccessDenied):
            for key in self._replies.keys() & self.channels.keys():
                if key.rpartition(".")[2] in str(error):
                    self.channels[key].end(self.error)

    async def _on_closed(self) -> None:
        self._end()

    def _end(self) -> None:
        self.ended.set()
        self._to_send.set()
        for channel in list(self.channels.values()):
            channel.end(ConnectionError("the connection to NATS was lost"))
        for task in self._tasks:
            if task is not asyncio.current_task():
                task.cancel()


class Broker:
    """A NATS server, and a session with it whenever one is needed."""

    def __init__(
        self,
        url: Url,
        access: Access,
        silence_timeout: float,
        limit_messages: Callable[[int], None] | None,
    ) -> None:
        self._url = url
        self._access = access
        self._silence_timeout = silence_timeout
        self._limit_messages = limit_messages
        self._session: Session | None = None
        self._connecting = asyncio.Lock()
        self._listeners: list[asyncio.Task[None]] = []

    async def dial(self, name: str, role: str, protocol: asyncio.Protocol) -> None:
        await (await self._connect()).dial(name, role, protocol)

    async def listen(self, url: Url, new_protocol: Callable[[], asyncio.Protocol]) -> None:
        """Raises if the first attempt fails. Later ones are repeated until `close`."""
        try:
            session = await self._connect()
            await session.listen(url.name, new_protocol)
        except (OSError, AccessDenied, nats.errors.Error) as error:
            kind = AccessDenied if isinstance(error, AccessDenied) else ListenError
            raise kind(f"cannot listen on {url}: {describe(error)}") from None
        self._listeners.append(asyncio.create_task(self._keep(session, url, new_protocol)))

    async def close(self) -> None:
        while self._listeners:
            self._listeners.pop().cancel()
        if self._session is not None:
            await self._session.close()

    async def _keep(
        self, session: Session, url: Url, new_protocol: Callable[[], asyncio.Protocol]
    ) -> None:
        problem = None
        while self._listeners:
            if problem is None:
                await session.ended.wait()
            await asyncio.sleep(_RECONNECT_SECONDS)
            try:
                session = await self._connect()
                await session.listen(url.name, new_protocol)
            except Exception as error:
                if not isinstance(error, _NameTaken):  # the session still carries its dials
                    await session.close()
                if problem != (problem := describe(error)):
                    _log.warning("cannot listen on %s: %s", url, problem)
            else:
                problem = None
                _log.info("listening on %s again", url)

    async def _connect(self) -> Session:
        async with self._connecting:
            if self._session is None or not self._session.client.is_connected:
                if self._session is not None:
                    await self._session.close()
                session = Session(self._silence_timeout)
                await session.start(self._url, self._access)
                self._session = session
            if self._limit_messages is not None:
                self._limit_messages(self._session.client.max_payload)
            return self._session


def _translate(error: Exception) -> Exception:
    """Tell a refusal, which to wait will not cure, from an outage."""
    text = describe(error).removeprefix("nats: ")
    if isinstance(error, AccessDenied):
        return error
    if isinstance(error, ssl.SSLCertVerificationError | nats.errors.SecureConnWantedError) or (
        _DENIAL.search(text)
    ):
        return AccessDenied(f"NATS: {text}")
    return error if isinstance(error, OSError) else ConnectionError(f"NATS: {text}")
