"""What `add` and `get` share: their options, and the client that those describe."""

from __future__ import annotations

import argparse
from typing import Any

from handoff._errors import Error
from handoff._model.types import TypeLike, find_installed_type, find_type
from handoff._runtime.access import Access
from handoff._runtime.client import Client
from handoff._runtime.commands import ask
from handoff.cli._remote import add_access_options, checked_url, seconds, wrong_usage
from handoff.cli._settings import add_settings_option, settings_from
from handoff.clients import connect


def add_client_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--server",
        metavar="URL",
        type=checked_url,
        action="append",
        required=True,
        help="repeatable",
    )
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
    with wrong_usage():
        tuning, limits = settings_from(arguments)
        client: Client[Any] = connect(
            arguments.server,
            kind,
            data=data,
            timeout=arguments.timeout,
            token=access.token,
            ssl=access.ssl,
            insecure=access.insecure,
            nats=access.nats,
            tuning=tuning,
            limits=limits,
        )
    return client


def _served_type(urls: list[str], access: Access, timeout: float) -> str:
    causes = []
    for url in urls:
        try:
            return str(ask(url, access, "status", timeout=timeout / len(urls)).get("type"))
        except (OSError, Error) as error:
            causes.append(str(error))
    raise Error("\n".join(causes))
