"""Sockets: dialling, listening and their options."""

import asyncio
import collections
import contextlib
import encodings.idna  # noqa: F401 (or a name lookup would import it, on a thread of its own)
import functools
import ipaddress
import logging
import os
import re
import socket
import ssl
import weakref
from collections.abc import Callable
from typing import Any

from handoff._core.host import Url
from handoff._errors import ListenError
from handoff._lazy import at_fork
from handoff._runtime.threads import in_thread

_log = logging.getLogger("handoff")

CONGESTED_BYTES = 1 << 20
_BACKLOG = 4096
_ACCEPTS_AT_ONCE = 128
_ACCEPT_RETRY_SECONDS = 0.2
_NEXT_ADDRESS_SECONDS = 2
# A peer whose machine has died is noticed in about a minute.
_KEEPALIVE = {"TCP_KEEPIDLE": 30, "TCP_KEEPALIVE": 30, "TCP_KEEPINTVL": 10, "TCP_KEEPCNT": 3}
# OpenSSL's X509_V_ERR codes for a CA or a certificate that lacks what RFC 5280 asks of it.
_STRICT_FAULTS = {32, 79, *range(80, 94)}
_STRICT_ADVICE = (
    "Python 3.13 and later check certificates strictly: make them as under "
    '"Making certificates" in docs/credentials.md'
)

_next_address: collections.Counter[str] = collections.Counter()
_sockets: weakref.WeakValueDictionary[int, socket.socket] = weakref.WeakValueDictionary()
_system_context = functools.cache(ssl.create_default_context)


def describe(error: BaseException) -> str:
    """Why a connection failed, in a few words."""
    if isinstance(error, ssl.SSLCertVerificationError):
        advice = f". {_STRICT_ADVICE}" if error.verify_code in _STRICT_FAULTS else ""
        return f"its certificate is not trusted: {error.verify_message}{advice}"
    if isinstance(error, ssl.SSLError):
        return "TLS failed: " + re.sub(r" \(_ssl\.c:\d+\)", "", str(error))
    if isinstance(error, OSError) and error.errno:
        return os.strerror(error.errno) if error.errno > 0 else str(error.strerror)
    if isinstance(error, ConnectionResetError) and not str(error):
        return "it closed the connection during the TLS handshake"
    return str(error) or type(error).__name__


async def dial(url: Url, context: ssl.SSLContext | None, protocol: asyncio.Protocol) -> None:
    tls: dict[str, Any] = {}
    if url.scheme == "tls":
        tls = {"ssl": context or _system_context(), "server_hostname": url.host}
    addresses, name = await _resolve(url), str(url)
    for left in reversed(range(len(addresses))):
        # The host may end a dial before it has tried all, so the next goes on from there.
        index = _next_address[name] % len(addresses)
        _next_address[name] = index + 1
        try:
            limit = _NEXT_ADDRESS_SECONDS if left else None
            sock = await asyncio.wait_for(_connect(*addresses[index]), limit)
            break
        except (OSError, asyncio.TimeoutError):
            if not left:
                raise
    _next_address[name] = index
    await asyncio.get_running_loop().create_connection(lambda: protocol, sock=sock, **tls)


class Listener:
    """Accepts sockets itself, because asyncio's server hides one until its TLS handshake ends."""

    def __init__(self, url: Url, accepted: Callable[[socket.socket], None]) -> None:
        self.url = Url(str(url))
        self._accepted = accepted
        self._loop = asyncio.get_running_loop()
        self._sock: socket.socket | None = None
        self._failing = False

    async def start(self) -> None:
        """Bind, and put the port into `url`."""
        self._sock = await listening_socket(self.url)
        self._resume()

    def close(self) -> None:
        if self._sock is not None:
            self._loop.remove_reader(self._sock)
            self._sock.close()
            self._sock = None

    def _resume(self) -> None:
        if self._sock is not None:
            self._loop.add_reader(self._sock, self._accept, self._sock)

    def _accept(self, listening: socket.socket) -> None:
        for _ in range(_ACCEPTS_AT_ONCE):
            try:
                sock, _ = listening.accept()
            except (BlockingIOError, ConnectionAbortedError):
                return
            except OSError as error:  # out of descriptors, and the socket stays readable
                if not self._failing:
                    _log.warning("cannot accept on %s: %s", self.url, describe(error))
                self._failing = True
                self._loop.remove_reader(listening)
                self._loop.call_later(_ACCEPT_RETRY_SECONDS, self._resume)
                return
            self._failing = False
            _prepare(sock)
            self._accepted(sock)


async def listening_socket(url: Url) -> socket.socket:
    """Bind, and put the port into `url`."""
    try:
        family, address = min(await _resolve(url), key=lambda found: found[0])
        both = family == socket.AF_INET6 and address[0] == "::" and socket.has_dualstack_ipv6()
        sock = socket.create_server(address, family=family, backlog=_BACKLOG, dualstack_ipv6=both)
    except OSError as error:
        raise ListenError(error.errno, f"cannot listen on {url}: {describe(error)}") from None
    _sockets[id(sock)] = sock
    sock.setblocking(False)
    url.port = sock.getsockname()[1]
    return sock


async def _resolve(url: Url) -> list[tuple[socket.AddressFamily, Any]]:
    look_up = functools.partial(socket.getaddrinfo, url.host, url.port, type=socket.SOCK_STREAM)
    try:
        ipaddress.ip_address(url.host)
    except ValueError:
        try:
            found = await in_thread(look_up)
        except UnicodeError:
            raise OSError(f"{url.host} is not a host name") from None
    else:
        found = look_up()
    return [(family, address) for family, _, _, _, address in found]


async def _connect(family: socket.AddressFamily, address: Any) -> socket.socket:
    sock = socket.socket(family)
    try:
        _prepare(sock)
        await asyncio.get_running_loop().sock_connect(sock, address)
    except BaseException:
        sock.close()
        raise
    return sock


def _prepare(sock: socket.socket) -> None:
    _sockets[id(sock)] = sock
    sock.setblocking(False)
    with contextlib.suppress(OSError):  # it has been reset already, which the first read will show
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        for name, value in _KEEPALIVE.items():
            if hasattr(socket, name):
                sock.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)


def _after_fork_in_child() -> None:
    """A child's copies would keep the parent's connections and ports open after it closes them."""
    for sock in list(_sockets.values()):
        sock.close()


at_fork(after_in_child=_after_fork_in_child)
