"""Options of the commands that use the network. No secret is an argument, which others can see."""

import argparse
import contextlib
import math
import os
import ssl
from pathlib import Path
from typing import Any, cast

from handoff import Client, Error, Limits, Tuning, connect, find_type
from handoff._core.host import Url
from handoff._model.types import TypeLike
from handoff._runtime.access import Access, read_secret, secret_in
from handoff._runtime.commands import ask
from handoff._runtime.stored_type import type_described
from handoff._runtime.tcp import describe
from handoff.cli._status import UsageError, wrong_usage
from handoff.clients import Options

_SETTINGS = vars(Tuning()) | vars(Limits())  # each with its default


def checked_url(text: str) -> str:
    try:
        return str(Url(text))
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


# For add_argument: an option that takes a URL each time that it is given.
URLS: dict[str, Any] = {"metavar": "URL", "type": checked_url, "action": "append"}


def seconds(text: str) -> float:
    with contextlib.suppress(ValueError):
        if 0 < float(text) < math.inf:
            return float(text)
    raise argparse.ArgumentTypeError(f"expected a number of seconds above 0, not {text!r}")


def add_access_options(parser: argparse.ArgumentParser, *, peer: bool = False) -> None:
    """With `peer`, also for the token of servers and operators."""
    add = parser.add_argument_group("security").add_argument
    add(
        "--token-file",
        metavar="FILE",
        help="the clients' tokens, one to a line (default: $HANDOFF_TOKEN)",
    )
    if peer:
        about = "the same for servers and operators (default: $HANDOFF_PEER_TOKEN)"
        add("--peer-token-file", metavar="FILE", help=about)
    about = "trust these CAs and not the system's; with nats://, require TLS"
    add("--tls-ca", metavar="FILE", help=f"{about} (default: $HANDOFF_TLS_CA)")
    add("--insecure", action="store_true", help="leave loopback without TLS or a token")
    add("--nats-user", metavar="NAME", help="log in to NATS (default: $NATS_USER)")
    add("--nats-password-file", metavar="FILE", help="its password (default: $NATS_PASSWORD)")
    add("--nats-token-file", metavar="FILE", help="or a token for NATS (default: $NATS_TOKEN)")
    add("--nats-creds", metavar="FILE", help="or a .creds file (default: $NATS_CREDS)")


def access_from(arguments: argparse.Namespace) -> Access:
    try:
        return _read_access(arguments)
    except OSError as error:
        raise UsageError(f"{error.filename}: {error.strerror}") from None
    except ValueError as error:
        raise UsageError(error) from None


def add_certificate_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--tls-cert", metavar="FILE", help="the certificate chain (default: $HANDOFF_TLS_CERT)")
    add("--tls-key", metavar="FILE", help="its key, if apart (default: $HANDOFF_TLS_KEY)")


def certificate_from(
    arguments: argparse.Namespace, context: ssl.SSLContext | None = None
) -> ssl.SSLContext:
    """Load it into `context`, or a new one."""
    chain = arguments.tls_cert or os.environ.get("HANDOFF_TLS_CERT")
    key = arguments.tls_key or os.environ.get("HANDOFF_TLS_KEY") or None
    if not chain:
        raise UsageError("to listen with TLS takes --tls-cert and --tls-key")
    context = context or ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    try:
        # With a password, OpenSSL does not stop to ask for one on the terminal.
        context.load_cert_chain(chain, key, os.environ.get("HANDOFF_TLS_KEY_PASSWORD", ""))
    except OSError as error:
        files = f"{chain} and {key}" if key else chain
        raise UsageError(f"cannot load a certificate from {files}: {describe(error)}") from None
    return context


def add_set_option(parser: argparse.ArgumentParser) -> None:
    """It takes any field of Tuning or Limits."""
    about = f"in seconds, bytes or a count: {', '.join(_SETTINGS)}"
    add = parser.add_argument
    add("--set", metavar="NAME=VALUE", type=_setting, action="append", default=[], help=about)


def settings_from(arguments: argparse.Namespace) -> dict[str, Any]:
    """The arguments `tuning` and `limits`, of a server or a client."""
    settings = dict(arguments.set)
    limits = {name: settings.pop(name) for name in vars(Limits()) if name in settings}
    return {"tuning": Tuning(**settings), "limits": Limits(**limits)}


def add_client_options(parser: argparse.ArgumentParser) -> None:
    """For a command that is a client, of one server or several."""
    add = parser.add_argument
    add("--server", **URLS, required=True, help="repeatable")
    add("--type", help="as for serve (default: the server's, unless it has a monoid of your own)")
    add("--timeout", metavar="SECONDS", type=seconds, default=10.0, help="default: 10")
    add_set_option(parser)
    add_access_options(parser)


def type_from(arguments: argparse.Namespace, access: Access) -> TypeLike:
    with wrong_usage():
        if arguments.type is not None:
            return find_type(arguments.type)
        return type_described(*_served_type(arguments.server, access, arguments.timeout))


def client_options(arguments: argparse.Namespace, access: Access) -> Options:
    options = {name: getattr(access, name) for name in ("token", "ssl", "insecure", "nats")}
    options.update(settings_from(arguments), timeout=arguments.timeout)
    return cast("Options", options | {"label": getattr(arguments, "label", None)})


def client_from(
    arguments: argparse.Namespace, access: Access, kind: TypeLike, data: str | None = None
) -> Client[Any]:
    with wrong_usage():
        options = client_options(arguments, access)
        options["data"] = data
        return cast("Client[Any]", connect(arguments.server, kind, **options))


def add_command_options(parser: argparse.ArgumentParser) -> None:
    """For a command to one server."""
    parser.add_argument("--server", metavar="URL", type=checked_url, required=True)
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    add_access_options(parser, peer=True)


def command(
    arguments: argparse.Namespace, access: Access, verb: str, subject: str | None = None
) -> dict[str, Any]:
    with wrong_usage():
        return ask(arguments.server, access, verb, subject, timeout=arguments.timeout)


def _served_type(urls: list[str], access: Access, timeout: float) -> tuple[str, str]:
    causes = []
    for url in urls:
        try:
            status = ask(url, access, "status", timeout=timeout / len(urls))
            return str(status.get("type")), str(status.get("signature", ""))
        except (OSError, Error) as error:
            causes.append(str(error))
    raise Error("\n".join(causes))


def _setting(text: str) -> tuple[str, Any]:
    name, _, value = text.partition("=")
    name = name.replace("-", "_")
    if name not in _SETTINGS:
        raise argparse.ArgumentTypeError(f"{name!r} is not one of {', '.join(_SETTINGS)}")
    whole = isinstance(_SETTINGS[name], int)
    try:
        return name, int(value) if whole else float(value)
    except ValueError:
        wanted = "a whole number" if whole else "a number"
        raise argparse.ArgumentTypeError(f"{name} takes {wanted}, not {value!r}") from None


def _read_access(arguments: argparse.Namespace) -> Access:
    nats = {
        "user": arguments.nats_user or os.environ.get("NATS_USER"),
        "password": _secret(arguments.nats_password_file, "NATS_PASSWORD"),
        "token": _secret(arguments.nats_token_file, "NATS_TOKEN"),
        "user_credentials": arguments.nats_creds or os.environ.get("NATS_CREDS"),
    }
    peer = "peer_token_file" in arguments
    return Access(
        token=_tokens(arguments.token_file, "HANDOFF_TOKEN"),
        peer_token=_tokens(arguments.peer_token_file, "HANDOFF_PEER_TOKEN") if peer else None,
        ssl=_trusting(arguments.tls_ca or os.environ.get("HANDOFF_TLS_CA")),
        insecure=arguments.insecure,
        nats={name: value for name, value in nats.items() if value},
    )


def _tokens(path: str | None, variable: str) -> Path | str | None:
    """A file stays a file, so that a client which runs for long follows its changes."""
    return _secret(None, variable) if path is None else Path(path)


def _secret(path: str | None, variable: str) -> str | None:
    if path is not None:
        return read_secret(path)
    if variable not in os.environ:
        return None
    return secret_in(os.fsencode(os.environ[variable]), f"${variable}")


def _trusting(path: str | None) -> ssl.SSLContext | None:
    try:
        return ssl.create_default_context(cafile=path) if path else None
    except OSError as error:
        raise UsageError(f"cannot load CAs from {path}: {describe(error)}") from None
