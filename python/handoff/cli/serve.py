"""Run a durable server.

Once it is ready it prints each URL that it listens on. It runs until SIGTERM or
SIGINT, or until it has drained. SIGHUP makes it read its tokens and certificates
again. Logs go to standard error.
"""

import argparse
import contextlib
import logging
import os
import signal
import sys
from typing import Any

from handoff import Error, Server, find_type
from handoff._display.text import escape
from handoff._lazy import require_posix
from handoff._runtime.stored_type import stored_type
from handoff.cli._remote import (
    URLS,
    access_from,
    add_access_options,
    add_certificate_options,
    add_set_option,
    certificate_from,
    settings_from,
)
from handoff.cli._signals import Hangups
from handoff.cli._status import SUCCESS, UsageError, wrong_usage

_DEFAULT_URL = "tcp://127.0.0.1:7400"
# Another thread may get a signal, and Python runs the handler only when the main one wakes.
_SIGNAL_SECONDS = 0.5


class _Unsaid(int):
    """A default that can be told from the same number on the command line."""


_NO_TIER = _Unsaid(0)


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    about = "counter, pn-counter, counter-map, prometheus, a plugin or MODULE:NAME"
    add("--type", help=f"{about} (default: the data file's)")
    add("--data", metavar="FILE", required=True, help="the data file; created if need be")
    about = f"tcp://, tls:// or nats://; may be repeated (default: {_DEFAULT_URL})"
    add("--listen", **URLS, help=about)
    add("--id", help="default: the id in the data file, or a fresh one")
    add("--tier", metavar="N", type=int, default=_NO_TIER, help="default: the data file's, or 0")
    add("--peer", **URLS, default=[], help="repeatable")
    about = "a type from before a migration that dropped a monoid of your own; repeatable"
    add("--earlier", metavar="TYPE", action="append", default=[], help=about)
    add_certificate_options(parser)
    add("--metrics", metavar="URL", help="serve Prometheus at http://HOST:PORT or https://...")
    add_set_option(parser)
    add("--log-level", choices=("debug", "info", "warning", "error"), default="info")
    add_access_options(parser, peer=True)


def run(arguments: argparse.Namespace) -> int:
    require_posix("a server")
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s", stream=sys.stderr)
    logging.getLogger("handoff").setLevel(arguments.log_level.upper())
    _allow_many_files()
    output = sys.stdout
    # What a user's monoid prints must not get mixed with the URLs.
    with contextlib.redirect_stdout(sys.stderr), contextlib.ExitStack() as stack:
        hangups = Hangups()
        stack.callback(signal.signal, signal.SIGHUP, signal.signal(signal.SIGHUP, hangups.handle))
        with wrong_usage():
            server = _make_server(arguments)
            stack.enter_context(server)
        for number in (signal.SIGTERM, signal.SIGINT):
            stack.callback(signal.signal, number, signal.signal(number, lambda *_: server.stop()))
        hangups.obey(lambda: _reload(server, arguments))
        print(*server.urls, sep="\n", file=output, flush=True)
        while not server.wait(_SIGNAL_SECONDS):
            pass
    return SUCCESS


def _make_server(arguments: argparse.Namespace) -> Server:
    if arguments.type is None and not os.path.exists(arguments.data):
        raise UsageError(f"{arguments.data} does not exist, and a new data file needs --type")
    kind = stored_type(arguments.data) if arguments.type is None else find_type(arguments.type)
    options = settings_from(arguments) | _credentials(arguments) | {"insecure": arguments.insecure}
    listen = arguments.listen or [_DEFAULT_URL]
    options |= {name: getattr(arguments, name) for name in ("id", "metrics")}
    options["tier"] = None if arguments.tier is _NO_TIER else arguments.tier
    options |= {"listen": listen, "peers": arguments.peer, "type_name": arguments.type}
    options["earlier"] = [find_type(name) for name in arguments.earlier]
    return Server(kind, arguments.data, **options)


def _credentials(arguments: argparse.Namespace) -> dict[str, Any]:
    access = access_from(arguments)
    urls = [*(arguments.listen or []), arguments.metrics or ""]
    uses_tls = any(url.startswith(("tls:", "https:")) for url in urls)
    return {
        "token": access.tokens or None,
        "peer_token": access.peer_tokens or None,
        "ssl": certificate_from(arguments) if uses_tls or arguments.tls_cert else None,
        "peer_ssl": access.ssl,
        "nats": access.nats,
    }


def _reload(server: Server, arguments: argparse.Namespace) -> None:
    try:
        server.reload(**_credentials(arguments))
    except (UsageError, ValueError, Error) as error:
        logging.getLogger("handoff").error("the old credentials stay: %s", escape(str(error)))


def _allow_many_files() -> None:
    """The usual soft limit of 1,024 is far below max_connections."""
    import resource  # which Windows lacks

    _, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    with contextlib.suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (hard, hard))
