"""One way to make a connection, whatever the URL's scheme."""

import asyncio
import collections
from collections.abc import Callable

from handoff._core.host import Url
from handoff._runtime import nats, tcp
from handoff._runtime.access import Access


class Dialler:
    """Makes connections. All that go through one NATS server share a session there."""

    def __init__(
        self,
        access: Access,
        *,
        as_peer: bool,
        silence_timeout: float,
        limit_messages: Callable[[int], None] = lambda size: None,
    ) -> None:
        self.access = access  # for the next connections
        self._role = "peer" if as_peer else "client"
        self._silence_timeout = silence_timeout
        self._limit_messages = limit_messages
        self._sessions: set[nats.Session] = set()
        self._shared: dict[tuple[str, int], nats.Session] = {}
        self._locks: dict[tuple[str, int], asyncio.Lock] = collections.defaultdict(asyncio.Lock)
        self._listeners: list[nats.Listener] = []

    async def dial(self, url: Url, protocol: asyncio.Protocol) -> None:
        if url.scheme != "nats":
            await tcp.dial(url, self.access.ssl, protocol)
            return
        address = url.host, url.port
        async with self._locks[address]:
            if address not in self._shared or self._shared[address].ended.done():
                self._shared[address] = await self._log_in(url)
        await self._shared[address].dial(url.name, self._role, "open", protocol)

    async def listen(
        self, url: Url, accept: Callable[[], asyncio.Protocol], urls: list[Url]
    ) -> None:
        """Listen through a NATS server until `close`. See `nats.Listener.listen`."""
        self._listeners.append(listener := nats.Listener(self._log_in, self._listeners))
        await listener.listen(url, accept, urls)

    async def close(self) -> None:
        for listener in self._listeners:
            if listener.keeper is not None:
                listener.keeper.cancel()
        for session in list(self._sessions):
            session.end()
            await asyncio.wait([session.running])

    async def _log_in(self, url: Url) -> nats.Session:
        session = nats.Session(self.access, self._silence_timeout)
        self._sessions.add(session)
        session.running.add_done_callback(lambda _: self._sessions.remove(session))
        await session.start(url, self._limit_messages)
        return session
