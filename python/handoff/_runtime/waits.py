"""Waiting for what the engine's session decides."""

import contextlib
from collections.abc import Callable

from handoff._core import host as core
from handoff._errors import CountOverflow, FlushTimeout
from handoff._runtime.threads import Latch


class Wait:
    """A flush, a close or the like, begun by one of the host's methods.

    It shares no lock with another thread, so a caller may be interrupted anywhere, and just leave.
    """

    def __init__(
        self, host: core.Host, begin: Callable[..., core.Wait], *arguments: object
    ) -> None:
        self.over = Latch()
        self._host = host
        self._wait = begin(self.over.set, *arguments)

    def result(self) -> None:
        """Wait, and raise the error if there is one."""
        self.over.wait()
        try:
            self._wait.raise_error()
        except FlushTimeout as error:
            error.problems = self._host.problems()
            with contextlib.suppress(CountOverflow):
                error.pending = self._host.pending()
            raise

    async def result_async(self) -> None:
        await self.over.wait_async()
        self.result()
