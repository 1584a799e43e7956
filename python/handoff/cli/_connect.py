"""What `add` and `get` share: their options, and the client that those describe."""

import argparse
from typing import Any, cast

from handoff import Client, Error, connect, find_type
from handoff._model.types import TypeLike, find_installed_type
from handoff._runtime.access import Access
from handoff._runtime.commands import ask
from handoff.cli._remote import (
    add_access_options,
    add_settings_option,
    checked_url,
    seconds,
    settings_from,
)
from handoff.cli._status import wrong_usage


def add_client_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    repeatable: dict[str, Any] = {"action": "append", "help": "repeatable"}
    add("--server", metavar="URL", type=checked_url, required=True, **repeatable)
    add("--type", help="as for serve (default: the server's, if it is built in or installed)")
    add("--timeout", metavar="SECONDS", type=seconds, default=10.0, help="default: 10")
    add_settings_option(parser)
    add_access_options(parser)


def type_from(arguments: argparse.Namespace, access: Access) -> TypeLike:
    with wrong_usage():
        if arguments.type is not None:
            return find_type(arguments.type)
        return find_installed_type(_served_type(arguments.server, access, arguments.timeout))


def client_from(
    arguments: argparse.Namespace, access: Access, kind: TypeLike, data: str | None = None
) -> Client[Any]:
    options = {name: getattr(access, name) for name in ("token", "ssl", "insecure", "nats")}
    with wrong_usage():
        options.update(settings_from(arguments), timeout=arguments.timeout)
        return cast("Client[Any]", connect(arguments.server, kind, data=data, **options))


def _served_type(urls: list[str], access: Access, timeout: float) -> str:
    causes = []
    for url in urls:
        try:
            return str(ask(url, access, "status", timeout=timeout / len(urls)).get("type"))
        except (OSError, Error) as error:
            causes.append(str(error))
    raise Error("\n".join(causes))
