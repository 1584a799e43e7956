"""Connections over core NATS. Each NATS message is one whole message of a host.

docs/formats-net.md lists the subjects. Each names the dialler's role, so that NATS's permissions
can keep clients and peers apart.
"""

from __future__ import annotations

import asyncio
import functools
import logging
import re
import secrets
import ssl
from collections.abc import Awaitable, Callable, Coroutine, Sequence
from typing import TYPE_CHECKING, Any

from handoff._core.host import Url
from handoff._errors import AccessDenied, ListenError
from handoff._runtime import tap, tcp
from handoff._runtime.access import Access
from handoff._runtime.tcp import describe

if TYPE_CHECKING:
    from nats.aio.msg import Msg
    from nats.aio.subscription import Subscription

_log = logging.getLogger("handoff")

_PING = b"?"
_PONG = b"!"
_LEAST_PAYLOAD = 516  # the smallest frame, and its length
_RETRY_SECONDS = 0.5
_PROBE_SECONDS = 2
_DEFAULTS = {"name": "handoff", "ping_interval": 10, "connect_timeout": 4}
_DENIAL = re.compile("(authorization|permissions) violation|secure connection", re.IGNORECASE)
_HEARD_BY_SIBLING = Exception("the server that has the name is this one")


class _NameTaken(OSError):
    pass


class Channel(asyncio.Transport):
    """One connection, as its protocol sees it."""

    def __init__(self, session: Session, protocol: asyncio.Protocol, inbox: str, to: str) -> None:
        super().__init__()
        self.id = inbox.rpartition(".")[2]
        self.heard_at = asyncio.get_running_loop().time()
        self.ended: asyncio.Future[Exception | None] = asyncio.Future()
        self._session = session
        self._protocol = protocol
        self._inbox = inbox
        self._to = to

    def open(self) -> Channel:
        self._session.channels[self._inbox] = self
        self.ended.add_done_callback(lambda ended: self._protocol.connection_lost(ended.result()))
        self._protocol.connection_made(self)
        return self

    def write(self, data: bytes | bytearray | memoryview) -> None:
        if self.ended.done():
            return
        self._session.publish(self._to, bytes(data), self._inbox)
        # All channels share the socket, so only those that add to its backlog are paused.
        if (paused := self._session.tap.paused) is not None and self._protocol not in paused:
            paused.add(self._protocol)
            self._protocol.pause_writing()

    async def deliver(self, message: Msg) -> None:
        self.heard_at = asyncio.get_running_loop().time()
        # Until now any message may have been the first to arrive, and so had to open the other end.
        self._to = self._to.replace(f".open.{self.id}", f".data.{self.id}")
        if not message.data:
            nobody = (message.headers or {}).get("Status") == "503"
            self.end(ConnectionError("no server of that name is on NATS") if nobody else None)
        elif message.data == _PING:
            self.write(_PONG)
        elif message.data != _PONG and not self.ended.done():
            self._protocol.data_received(message.data)

    def end(self, error: Exception | None) -> None:
        if not self.ended.done():
            self.ended.set_result(error)
            self._session.channels.pop(self._inbox, None)

    def close(self) -> None:
        if not self.ended.done():
            self._session.publish(self._to, b"")
        self.end(None)

    abort = close

    def set_write_buffer_limits(self, high: int | None = None, low: int | None = None) -> None:
        """The limit is the socket's."""


class Session:
    """One login at a NATS server. Its channels end with it."""

    def __init__(self, access: Access, silence_timeout: float) -> None:
        from nats.aio.client import Client  # nats-py is optional

        self.channels: dict[str, Channel] = {}  # by inbox: the subject that each receives on
        self.ended: asyncio.Future[Exception] = asyncio.Future()
        self._max_payload = 0
        self._options: dict[str, Any] = {**_DEFAULTS, **(access.nats or {})}
        self._options["tls"] = access.ssl or self._options.get("tls")
        # The host redials with its own backoff and resends what matters, so nats-py need not.
        self._options.update(allow_reconnect=False, error_cb=self._on_error, closed_cb=self._on_end)
        self.tap = tap.Tap(needs_tls=self._options["tls"] is not None)
        self._client = Client()
        self._tasks: set[asyncio.Task[None]] = set()
        self.running = asyncio.create_task(self._run(silence_timeout))

    async def start(self, url: Url, limit_messages: Callable[[int], None]) -> None:
        try:
            await asyncio.wait_for(tcp.dial(url, None, self.tap), self._options["connect_timeout"])
            tap.offered.set([self.tap])
            await self._client.connect(str(url).rpartition("/")[0], **self._options)
            # An account's limit comes in a second INFO after the login, which nats-py ignores.
            await self._call(self._client.flush())
            limits = re.findall(rb'"max_payload":\s*(\d+)', self.tap.recording or b"")
            self._max_payload = limit = int(limits[-1]) if limits else self._client.max_payload
            self.tap.recording = None
            if limit < _LEAST_PAYLOAD:
                raise ValueError(f"its max_payload of {limit} is below {_LEAST_PAYLOAD}")
            limit_messages(limit)
        except BaseException as error:
            self.end()
            if not isinstance(error, Exception):
                raise
            cause = self.tap.error if isinstance(self.tap.error, ssl.SSLError) else error
            raise _translate(cause) from None

    async def dial(self, name: str, role: str, step: str, protocol: asyncio.Protocol) -> Channel:
        number = secrets.token_hex(16)
        inbox, to = f"handoff-reply.{role}.{number}", f"handoff.{name}.{role}.{step}.{number}"
        channel = Channel(self, protocol, inbox, to)
        try:
            await self.subscribe([inbox], channel.deliver, until=channel.ended)
        except BaseException:
            channel.end(None)
            raise
        return channel.open()

    async def subscribe(
        self,
        subjects: list[str],
        handler: Callable[[Msg], Awaitable[None]],
        until: asyncio.Future[Any],
    ) -> None:
        """Return once NATS has accepted them all."""

        def unsubscribe(subscription: Subscription, _: object) -> None:
            self._spawn(subscription.unsubscribe())

        async def work() -> None:
            for subject in subjects:
                made = await self._client.subscribe(subject, cb=handler)
                until.add_done_callback(functools.partial(unsubscribe, made))
            # The ping of a flush overtakes what nats-py has queued, so it takes two.
            await self._client.flush()
            await self._client.flush()

        await self._call(work())

    def publish(self, subject: str, data: bytes, reply: str = "") -> None:
        if len(data) > self._max_payload:
            # Frames are cut to fit, so this is a hello, an answer, or older than the limit.
            _log.warning("a message of %d bytes is over NATS's max_payload", len(data))
        else:
            self._spawn(self._client.publish(subject, data, reply))

    def end(self, error: BaseException | None = None) -> None:
        if not self.ended.done():
            cause = "" if error is None else ": " + describe(error).removeprefix("nats: ")
            lost = ConnectionError(f"the connection to NATS was lost{cause}")
            self.ended.set_result(error if isinstance(error, AccessDenied) else lost)
            for channel in list(self.channels.values()):
                channel.end(self.ended.result())

    def _spawn(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        """Tasks start in the order of these calls. One that fails ends the session."""
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._on_done)
        return task

    async def _call(self, work: Coroutine[Any, Any, None]) -> None:
        """nats-py would go on waiting for a server that has gone."""
        either: list[asyncio.Future[Any]] = [self._spawn(work), self.ended]
        await asyncio.wait(either, return_when=asyncio.FIRST_COMPLETED)
        if self.ended.done():
            raise self.ended.result()

    async def _run(self, silence_timeout: float) -> None:
        """Do for channels what keepalive does for TCP, and close when the session has ended."""
        try:
            while not self.ended.done():
                await asyncio.wait([self.ended], timeout=silence_timeout)
                now = asyncio.get_running_loop().time()
                for channel in list(self.channels.values()):
                    if now - channel.heard_at > 3 * silence_timeout:
                        channel.close()
                    elif now - channel.heard_at > silence_timeout:
                        channel.write(_PING)
            if self._client.is_connected:
                await self._client.close()
        finally:
            self.tap.abort()
            for task in self._tasks:
                task.cancel()

    def _on_done(self, task: asyncio.Task[None]) -> None:
        self._tasks.remove(task)
        if not task.cancelled() and task.exception() is not None:
            self.end(self._client.last_error or task.exception())

    async def _on_error(self, error: Exception) -> None:
        text = str(error).lower()
        if "violation for subscription" in text:
            self.end(_translate(error))
        elif "violation for publish" in text:
            denied = [channel for channel in self.channels.values() if channel.id in text]
            for channel in denied:
                channel.end(_translate(error))
            if not denied:
                _log.warning("%s", _translate(error))
        else:
            _log.debug("NATS: %s", describe(error))

    async def _on_end(self) -> None:
        self.end(self._client.last_error)


class Listener:
    """Serves a name through one NATS server, on a session of its own.

    In a cluster every subscriber gets every message. So only one of a server's listeners there
    subscribes. The others stand by, and keep probing whether it still hears them.
    """

    def __init__(
        self, connect: Callable[[Url], Awaitable[Session]], siblings: list[Listener]
    ) -> None:
        self.keeper: asyncio.Task[None] | None = None
        self._connect = connect
        self._siblings = siblings  # this one too
        self._session: Session | None = None
        self._problem: str | None = None

    async def listen(
        self, url: Url, new_protocol: Callable[[], asyncio.Protocol], urls: Sequence[Url]
    ) -> None:
        """Raise if the first attempt fails. Later ones are repeated until `keeper` is cancelled.

        `urls` are all that the server listens on, in order. Of those with this name, it is enough
        that one can be reached.
        """
        self._url, self._new_protocol = url, new_protocol
        try:
            subscribed = await self._claim()
        except AccessDenied as error:
            raise AccessDenied(f"cannot listen on {url}: {error}") from None
        except OSError as error:
            last = [str(other) for other in (url, *urls) if other.name == url.name][-1]
            served = any(s.keeper and s._url.name == url.name for s in self._siblings if s._session)
            if isinstance(error, _NameTaken) or (str(url) == last and not served):
                raise ListenError(f"cannot listen on {url}: {describe(error)}") from None
            subscribed = None
            self._warn(error)
        self.keeper = asyncio.create_task(self._keep(subscribed))

    async def _keep(self, subscribed: Session | None) -> None:
        while True:
            if subscribed is not None:
                self._warn(await asyncio.shield(subscribed.ended))
            await asyncio.sleep(_RETRY_SECONDS)
            try:
                subscribed = await self._claim()
            except (OSError, AccessDenied) as error:
                subscribed = None
                self._warn(error)
            else:
                if self._problem is not None:
                    _log.info("listening on %s again", self._url)
                self._problem = None

    async def _claim(self) -> Session | None:
        """Subscribe and return the session, unless a sibling serves the name."""
        if self._session is None or self._session.ended.done():
            self._session = await self._connect(self._url)
        session, name = self._session, self._url.name
        # A server that has the name closes this connection, which it does not know.
        probe = await session.dial(name, "peer", "data", asyncio.Protocol())
        probe.write(_PING)
        await asyncio.wait([probe.ended], timeout=_PROBE_SECONDS)
        probe.end(TimeoutError())
        outcome = probe.ended.result() or _NameTaken("another server has that name")
        if isinstance(outcome, _NameTaken | AccessDenied):
            raise outcome
        if outcome is _HEARD_BY_SIBLING:
            return None
        # NATS accepts a wildcard of which a part is denied, and silently withholds that part.
        parts = ("client.open", "client.data", "peer.open", "peer.data")
        subjects = [f"handoff.{name}.{part}.*" for part in parts]
        await session.subscribe(subjects, functools.partial(self._hear, session), session.ended)
        return session

    async def _hear(self, session: Session, message: Msg) -> None:
        _, name, role, step, number = message.subject.split(".")
        inbox, reply = f"handoff.{name}.{role}.data.{number}", f"handoff-reply.{role}.{number}"
        if inbox in session.channels:
            await session.channels[inbox].deliver(message)
        elif session.ended.done() or not message.data:
            return
        elif probe := self._find(reply):
            probe.end(_HEARD_BY_SIBLING)
        elif step != "open":  # its connection is older than this subscription
            session.publish(reply, b"")
        elif self._find(inbox):  # two have subscribed, at one moment or while the cluster was split
            session.end(ConnectionError("this server hears the same through another URL"))
        else:
            await Channel(session, self._new_protocol(), inbox, reply).open().deliver(message)

    def _find(self, inbox: str) -> Channel | None:
        tables = (sibling._session.channels for sibling in self._siblings if sibling._session)
        return next((table[inbox] for table in tables if inbox in table), None)

    def _warn(self, error: Exception) -> None:
        if self._problem != describe(error):
            self._problem = describe(error)
            _log.warning("cannot listen on %s: %s", self._url, self._problem)


def _translate(error: BaseException) -> Exception:
    """Tell a refusal, which to wait will not cure, from an outage."""
    # Without its random id, an error that repeats is logged only once.
    text = re.sub("[0-9a-f]{32}", "*", describe(error).removeprefix("nats: "))
    if isinstance(error, ssl.SSLCertVerificationError) or _DENIAL.search(text):
        return AccessDenied(f"NATS: {text}")
    return error if isinstance(error, OSError) else ConnectionError(f"NATS: {text}")
