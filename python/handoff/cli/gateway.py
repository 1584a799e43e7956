"""Let any language write and read over HTTP, and Prometheus scrape the counts.

Once it is ready it prints its URL, and /openapi.json describes its routes. Callers show
the same token that it shows the servers. It runs until SIGTERM or SIGINT, and SIGHUP
makes it read its tokens and certificates again. It needs the extra `http`.
"""

import argparse
import asyncio
import contextlib
import logging
import signal
import socket
import ssl
import sys
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from handoff import Error
from handoff._display.text import escape
from handoff._export.series import Series
from handoff._gateway.backend import Backend
from handoff._gateway.guard import Guard
from handoff._lazy import require_posix
from handoff._runtime.metrics import http_address
from handoff._runtime.tcp import listening_socket
from handoff.cli._remote import (
    access_from,
    add_certificate_options,
    add_client_options,
    certificate_from,
    client_options,
    type_from,
)
from handoff.cli._status import SUCCESS, UsageError, wrong_usage

if TYPE_CHECKING:
    from handoff._gateway.app import Gateway

_MAX_CONNECTIONS = 1000

_log = logging.getLogger("handoff")


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    about = "http:// or https://; port 0 takes a free one (default: %(default)s)"
    add("--listen", metavar="URL", default="http://127.0.0.1:7480", help=about)
    add_certificate_options(parser)
    about = "a name by which a proxy reaches it on loopback, without a token; repeatable"
    add("--allow-host", metavar="NAME", action="append", default=[], help=about)
    about = "in bytes (default: %(default)s)"
    add("--max-body", metavar="N", type=_positive, default=4 << 20, help=about)
    add = parser.add_argument_group("Prometheus").add_argument
    add("--max-series", metavar="N", type=_positive, default=10_000, help="default: %(default)s")
    add("--metric-prefix", metavar="NAME", default="handoff", help="default: %(default)s")
    about = "for each key on the way in (default: key, key_2 and so on)"
    add("--key-label", metavar="NAME", action="extend", nargs="+", default=[], help=about)
    add_client_options(parser)


def run(arguments: argparse.Namespace) -> int:
    require_posix("a gateway")
    try:
        import uvicorn  # noqa: F401

        from handoff._gateway.app import Gateway
    except ImportError as error:
        remedy = "pip install 'monoid-handoff[http]'"
        raise UsageError(f"the gateway needs {error.name}: {remedy}") from None
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s", stream=sys.stderr)
    output = sys.stdout
    access = access_from(arguments)
    # What a user's monoid prints must not get mixed with the URL.
    with contextlib.redirect_stdout(sys.stderr), wrong_usage():
        address = http_address(arguments.listen, access, "the gateway")
        if arguments.tls_cert and address.scheme != "tls":
            raise UsageError("--tls-cert needs --listen https://HOST:PORT")
        context = certificate_from(arguments) if address.scheme == "tls" else None
        series = Series(arguments.metric_prefix, arguments.key_label)
        options = client_options(arguments, access)
        options["token"] = access.tokens or None  # so that only SIGHUP reads its file again
        backend = Backend(arguments.server, type_from(arguments, access), options)
        guard = Guard(address, access.tokens, arguments.allow_host)
        gateway = Gateway(backend, guard, series, arguments.max_body, arguments.max_series)

        async def serve() -> None:
            await backend.open()
            try:
                with await listening_socket(address) as sock:
                    url = f"{'https' if context else 'http'}:{str(address).partition(':')[2]}"
                    await _serve(
                        gateway,
                        sock,
                        context,
                        arguments,
                        lambda: print(url, file=output, flush=True),
                    )
            finally:
                await backend.close()

        asyncio.run(serve())
    return SUCCESS


async def _serve(
    gateway: "Gateway",
    sock: socket.socket,
    context: ssl.SSLContext | None,
    arguments: argparse.Namespace,
    ready: Callable[[], None],
) -> None:
    import uvicorn

    config = uvicorn.Config(
        gateway.app(),
        http="h11",  # which limits the size of the headers
        ws="none",
        lifespan="off",
        log_config=None,
        access_log=False,
        proxy_headers=False,
        server_header=False,
        limit_concurrency=_MAX_CONNECTIONS,
        timeout_graceful_shutdown=int(2 * min(arguments.timeout, 3600)) + 1,
    )
    config.load()
    config.ssl = context
    server = uvicorn.Server(config)

    def stop(*_: Any) -> None:
        server.should_exit = True

    with contextlib.ExitStack() as stack:
        # After its shutdown uvicorn raises the signal again, for these handlers.
        for number in (signal.SIGTERM, signal.SIGINT):
            stack.callback(signal.signal, number, signal.signal(number, stop))
        loop = asyncio.get_running_loop()
        loop.add_signal_handler(signal.SIGHUP, _reload, gateway, context, arguments)
        ready()
        await server.serve([sock])


def _reload(
    gateway: "Gateway", context: ssl.SSLContext | None, arguments: argparse.Namespace
) -> None:
    try:
        access = access_from(arguments)
        if context is not None:
            certificate_from(arguments)  # a context that fails halfway would be of no use
        gateway.backend.reload(token=access.tokens or None, ssl=access.ssl, nats=access.nats)
        if context is not None:
            certificate_from(arguments, context)
    except (UsageError, ValueError, OSError, Error) as error:
        _log.error("the old credentials stay: %s", escape(str(error)))
    else:
        gateway.guard.reload(access.tokens)
        _log.warning("reloaded the credentials")


def _positive(text: str) -> int:
    if not text.isdecimal() or int(text) == 0:
        raise argparse.ArgumentTypeError(f"expected a whole number above 0, not {text!r}")
    return int(text)
