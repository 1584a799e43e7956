"""One way to make a connection, whatever the URL's scheme."""

from __future__ import annotations

import asyncio
from collections.abc import Callable
from typing import TYPE_CHECKING

from handoff._core.host import Url
from handoff._runtime import tcp
from handoff._runtime.access import Access

if TYPE_CHECKING:
    from handoff._runtime.nats import Broker


class Dialler:
    """Makes connections, and keeps one to each NATS server for all that go through it."""

    def __init__(
        self,
        access: Access,
        *,
        as_peer: bool,
        silence_timeout: float,
        limit_messages: Callable[[int], None] | None = None,
    ) -> None:
        self._access = access
        self._role = "peer" if as_peer else "client"
        self._silence_timeout = silence_timeout
        self._limit_messages = limit_messages
        self._brokers: dict[tuple[str, int], Broker] = {}

    async def dial(self, url: Url, protocol: asyncio.Protocol) -> None:
        if url.scheme == "nats":
            await self.broker(url).dial(url.name, self._role, protocol)
        else:
            await tcp.dial(url, self._access.ssl, protocol)

    def broker(self, url: Url) -> Broker:
        from handoff._runtime.nats import Broker  # nats-py is optional

        key = url.host, url.port
        if key not in self._brokers:
            self._brokers[key] = Broker(
                url, self._access, self._silence_timeout, self._limit_messages
            )
        return self._brokers[key]

    async def close(self) -> None:
        while self._brokers:
            await self._brokers.popitem()[1].close()
