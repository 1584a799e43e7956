"""A server to embed in a program."""

from __future__ import annotations

import asyncio
import contextlib
import functools
import json
import logging
import os
import socket
from collections.abc import Iterable, Iterator, Mapping
from ssl import PROTOCOL_TLS_CLIENT, SSLContext
from typing import Any, cast

from handoff._core.host import CLIENT_TIER, Url
from handoff._errors import Error
from handoff._lazy import public
from handoff._model.arguments import urls
from handoff._model.tuning import Limits, Tuning
from handoff._model.types import TypeLike, monoid_of
from handoff._runtime import process
from handoff._runtime.access import Access, Tokens
from handoff._runtime.driver import Driver, Wait
from handoff._runtime.metrics import Endpoint
from handoff._runtime.store import FilePath
from handoff._runtime.tcp import Listener
from handoff._runtime.threads import Background, Latch

_log = logging.getLogger("handoff")


@public
class Server:
    """What ``handoff serve`` runs: a durable node that clients and other servers connect to.

    Use ``with`` or ``async with``. Either way the server works on a thread of its own, so that the
    program's other work does not delay it. It runs once.

    Args:
        kind: A plugin class or a monoid.
        data: The data file, which is created if need be, and locked while the server runs.
        listen: One URL or several: ``tcp://``, ``tls://`` or ``nats://``. Port 0 takes a free one.
        id: By default the id in the data file, or else a fresh one.
        tier: 0 is a root. Any other server needs a peer of a lower tier. None takes the tier in
            the data file, or 0 for a new file.
        peers: The URLs of lower tiers, and of the other servers of this one's clients.
        token: What clients must show. During a change, a list of those that they may. A
            `pathlib.Path` names a file with one to a line.
        peer_token: What servers and operators must show, likewise. This server shows its peers
            the first.
        ssl: The certificate for a ``tls://`` listener and for ``https://`` metrics.
        peer_ssl: For connections to peers and to NATS. By default ``tls://`` trusts the system.
        insecure: Allows addresses other than loopback without TLS or a token.
        nats: Further arguments of ``nats.connect``, such as credentials.
        metrics: ``http://HOST:PORT`` or ``https://HOST:PORT`` for Prometheus to scrape.
        type_name: What status and errors call the type.
        earlier: Types that the data file had before a migration, so that their clients are still
            counted. Needed only for one that had a monoid of your own in a dropped field.
    """

    def __init__(
        self,
        kind: TypeLike,
        data: FilePath,
        *,
        listen: str | Iterable[str] = "tcp://127.0.0.1:0",
        id: str | None = None,
        tier: int | None = 0,
        peers: Iterable[str] = (),
        token: Tokens | None = None,
        peer_token: Tokens | None = None,
        ssl: SSLContext | None = None,
        peer_ssl: SSLContext | None = None,
        insecure: bool = False,
        nats: Mapping[str, Any] | None = None,
        metrics: str | None = None,
        tuning: Tuning | None = None,
        limits: Limits | None = None,
        type_name: str | None = None,
        earlier: Iterable[TypeLike] = (),
    ) -> None:
        if isinstance(tier, int) and not 0 <= tier < CLIENT_TIER:
            raise ValueError(f"a server's tier must be from 0 to {CLIENT_TIER - 1}, not {tier}")
        access = Access(
            token=token, peer_token=peer_token, ssl=peer_ssl, insecure=insecure, nats=nats
        )
        self._addresses = [
            access.checked(url, has_token=bool(token or peer_token), listening=True)
            for url in urls(listen, "listen")
        ]
        if not self._addresses:
            raise ValueError("a server needs a URL to listen on")
        self._metrics = None if metrics is None else Endpoint(metrics, access, ssl, self.status)
        self._check_certificate(ssl)
        self._context = ssl
        self._open = functools.partial(
            Driver,
            kind,
            urls(peers, "peers"),
            access=access,
            tier=tier,
            data=os.fspath(data),
            id=id,
            tuning=tuning,
            limits=limits,
            type_name=type_name,
            earlier=[monoid_of(each) for each in earlier],
        )
        self._driver: Driver | None = None
        self._work: Background[None] | None = None
        self._urls: list[str] = []
        self._metrics_url: str | None = None
        self._stopping = False
        self._listening = False
        self._pid = os.getpid()
        self._start_over = Latch()  # whether the start succeeded or not

    @property
    def url(self) -> str:
        """The first URL that it listens on, with the port that it got."""
        return self.urls[0]

    @property
    def urls(self) -> tuple[str, ...]:
        """All URLs that it listens on."""
        self._started()
        return tuple(self._urls)

    @property
    def metrics_url(self) -> str | None:
        """Where Prometheus can scrape it, if anywhere."""
        self._started()
        return self._metrics_url

    @property
    def id(self) -> str:
        return self._started().host.id()

    def status(self) -> dict[str, Any]:
        """Return what ``handoff status --json`` prints."""
        return cast("dict[str, Any]", json.loads(self._started().host.status()))

    def reload(
        self,
        *,
        token: Tokens | None = None,
        peer_token: Tokens | None = None,
        ssl: SSLContext | None = None,
        peer_ssl: SSLContext | None = None,
        nats: Mapping[str, Any] | None = None,
    ) -> None:
        """Take new credentials, and read the files of tokens again. What is left out stays.

        Connections that came in with a token that is now withdrawn are ended. All others go on.

        Raises:
            OSError, TypeError, ValueError: A file or an argument is bad, and nothing has changed.
        """
        driver = self._started()
        if self._has_ended() or self._pid != os.getpid():
            raise Error("the server is not running in this process")
        access = driver.dialler.access.reloaded(
            token=token, peer_token=peer_token, ssl=peer_ssl, nats=nats
        )
        context = self._context if ssl is None else ssl
        self._check_certificate(context)
        driver.reload(access)
        self._context = context
        if self._metrics is not None:
            self._metrics.reload(access, context)

    def start(self) -> Server:
        """Open the data file and listen. Returns once clients can connect.

        Raises:
            ListenError: An address or a name on NATS is in use, or out of reach.
            StoreError: The data file is in use, damaged, or another node's.
            MonoidMismatch: It holds another type.
        """
        with self._launched():
            self._start_over.wait()
        return self

    def stop(self) -> None:
        """Ask the server to stop, and return at once. A signal handler may call this."""
        self._stopping = True
        if self._listening and self._pid == os.getpid():
            self._started().host.stop()

    def wait(self, timeout: float | None = None) -> bool:
        """Wait until it has stopped or drained. Returns False if the time ran out.

        Raises what made it fail: StoreError, or IdReused if it has halted.
        """
        if self._work is not None and self._pid == os.getpid():
            self._work.require_other_thread()
            if not self._work.ended.wait(timeout):
                return False
            self._work.result()
        return True

    def close(self) -> None:
        """Stop and wait. In a forked child this does nothing: the server is the parent's."""
        self.stop()
        self.wait()

    async def wait_async(self) -> None:
        """As `wait`, without blocking the event loop."""
        if self._work is not None and self._pid == os.getpid():
            await self._work.ended.wait_async()
            self._work.result()

    def __enter__(self) -> Server:
        return self if self._listening and not self._has_ended() else self.start()

    def __exit__(self, *_: object) -> None:
        self.close()

    async def __aenter__(self) -> Server:
        with self._launched():
            await self._start_over.wait_async()
        return self

    async def __aexit__(self, *_: object) -> None:
        self.stop()
        await self.wait_async()

    def __repr__(self) -> str:
        if self._has_ended() or not self._listening:
            return f"<handoff.Server, {'stopped' if self._has_ended() else 'not started'}>"
        return f"<handoff.Server {self.id!r} on {self.url}>"

    def _has_ended(self) -> bool:
        return self._work is not None and self._work.ended.is_set

    def _started(self) -> Driver:
        if self._driver is None or not self._listening:
            raise Error("the server has not started: use `with`, or call start()")
        return self._driver

    @contextlib.contextmanager
    def _launched(self) -> Iterator[None]:
        """Start the server's thread. Stop it if the start fails, or the wait is cut short."""
        if self._work is not None:
            raise Error("a Server runs only once: make a new one")
        self._pid = os.getpid()
        work = Background("handoff-server", self._run)
        try:
            self._work = work
            work.start()
            yield
            if not self._listening:
                work.result()
        except BaseException:
            self.stop()
            work.cancel()
            raise

    def _run(self) -> None:
        assert self._work is not None
        failures: list[Exception] = []
        try:
            driver = self._driver = self._open()
            process.running[driver] = self._work.ended, 0
            try:
                driver.run(functools.partial(self._serve, driver, failures))
            finally:
                del process.running[driver]
            Wait(driver.host, driver.host.close, 0).result()  # raises what made it fail
            if failures:
                raise failures[0]
        finally:
            self._start_over.set()

    async def _serve(self, driver: Driver, failures: list[Exception]) -> None:
        """Listen until cancelled."""
        try:
            with contextlib.ExitStack() as listeners:
                await Wait(driver.host, driver.host.until_started).result_async()
                await self._listen(driver, listeners)
                _log.info("%r is serving on %s", driver.host.id(), ", ".join(self._urls))
                self._listening = True
                self._start_over.set()
                if self._stopping:
                    driver.host.stop()
                await asyncio.Future()
        except Exception as error:
            failures.append(error)
            driver.host.stop()

    async def _listen(self, driver: Driver, listeners: contextlib.ExitStack) -> None:
        for address in self._addresses:
            if address.scheme == "nats":
                await driver.dialler.listen(address, driver.new_connection, self._addresses)
                self._urls.append(str(address))
                continue
            listener = Listener(address, functools.partial(self._accept, address.scheme == "tls"))
            listeners.callback(listener.close)
            await listener.start()
            self._urls.append(str(listener.url))
        if self._metrics is not None:
            self._metrics_url = await self._metrics.start(listeners, driver.limits.hello_timeout)
            _log.info("metrics are at %s", self._metrics_url)

    def _accept(self, tls: bool, sock: socket.socket) -> None:
        assert self._driver is not None
        self._driver.accept(sock, self._context if tls else None)

    def _check_certificate(self, context: SSLContext | None) -> None:
        scraped = [] if self._metrics is None else [self._metrics.address]
        _check_certificate(context, self._addresses + scraped)


def _check_certificate(context: SSLContext | None, addresses: list[Url]) -> None:
    if not isinstance(context, SSLContext | None):
        raise TypeError(f"ssl must be an ssl.SSLContext, not {type(context).__name__}")
    needed = any(address.scheme == "tls" for address in addresses)
    if needed and context is None:
        raise ValueError("to listen with TLS takes a certificate and its key")
    if context is not None and not needed:
        raise ValueError("a certificate is given, but no URL to listen on starts with tls://")
    if context is not None and context.protocol == PROTOCOL_TLS_CLIENT:
        raise ValueError("to listen takes a server's SSLContext, and this is a client's")
