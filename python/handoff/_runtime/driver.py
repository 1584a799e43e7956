"""The asyncio shell of servers and clients. It moves bytes and rows; the host decides."""

from __future__ import annotations

import asyncio
import atexit
import logging
import os
import socket
import threading
from collections.abc import Callable, Iterable
from ssl import SSLContext

from handoff._core import host as core
from handoff._errors import Error, IdReused
from handoff._model.tuning import Tuning
from handoff._model.types import TypeLike, resolve
from handoff._runtime.access import Access
from handoff._runtime.connection import Line
from handoff._runtime.database import FilePath, blaming
from handoff._runtime.dialler import Dialler
from handoff._runtime.limits import Limits
from handoff._runtime.store import Store
from handoff._runtime.threads import Worker, call_from_thread, in_thread, require_real_threads

CLIENT_TIER = core.CLIENT_TIER

_log = logging.getLogger("handoff")
_LEVELS = (logging.DEBUG, logging.INFO, logging.WARNING, logging.ERROR)

_running: set[Driver] = set()


class Driver:
    """Runs one host. To make it blocks while the data file is read, and needs no event loop.

    Attributes:
        host: Any thread may call it.
        after_poll: Called on the loop after each poll, and once more when `run` ends.
        failure: What ended `run`, if `stop` did not.
    """

    def __init__(
        self,
        kind: TypeLike,
        urls: Iterable[str],
        *,
        access: Access | None = None,
        tier: int = CLIENT_TIER,
        data: FilePath | None = None,
        id: str | None = None,
        tuning: Tuning | None = None,
        limits: Limits | None = None,
        type_name: str | None = None,
    ) -> None:
        require_real_threads()
        data_type = resolve(kind)
        self._access = access = access or Access()
        limits = Limits() if limits is None else limits
        if not isinstance(limits, Limits):
            raise TypeError(f"limits must be a handoff.Limits, not {type(limits).__name__}")
        serves = tier != CLIENT_TIER
        has_token = bool(access.peer_token if serves else access.token)
        self._urls = [access.checked(url, has_token=has_token) for url in urls]
        options = core.Options(
            {
                "id": id,
                "tier": tier,
                "durable": data is not None,
                "type_name": type_name or data_type.name,
                "urls": [str(url) for url in self._urls],
                "token": access.token or "",
                "peer_token": access.peer_token or "",
                "tuning": Tuning() if tuning is None else tuning,
                "limits": limits,
            }
        )
        self._store = None if data is None else Store(data)
        try:
            if self._store is None:
                self.host = core.Host(data_type, options, [], b"")
            else:
                stored = self._store.load()
                with blaming(self._store.name, "open"):
                    self.host = core.Host(data_type, options, *stored)
        except BaseException:
            self.discard()
            raise
        self.after_poll: Callable[[], None] | None = None
        self.failure: BaseException | None = None
        self.dialler = Dialler(
            access,
            as_peer=serves,
            silence_timeout=limits.silence_timeout,
            limit_messages=self.host.limit_messages,
        )
        self._loop: asyncio.AbstractEventLoop
        self._thread: threading.Thread
        self._lines: dict[int, Line] = {}
        self._waiters: dict[asyncio.Future[None], Callable[[], object]] = {}
        self._worker: Worker | None = None
        self._timer: asyncio.TimerHandle | None = None
        self._finished = asyncio.Event()
        self._writing = False
        self._stopping = False
        self._took_last_batch = False
        self._ended = False

    async def run(self) -> None:
        """Work until `stop`; then store what is left, and close the connections and the file."""
        self._loop = asyncio.get_running_loop()
        self._thread = threading.current_thread()
        _running.add(self)
        try:
            if self._store is not None:
                self._worker = Worker(self._store.commit, self._stored)
            self.host.set_waker(self._wake)
            self._poll()
            await self._finished.wait()
        finally:
            await self._shut_down()
        if self.failure is not None:
            raise self.failure

    def stop(self) -> None:
        """Make `run` return. Any thread may call this, at any time."""
        self._stopping = True
        self.host.stir()

    def fail(self, failure: Exception) -> None:
        """Make `run` raise this, and store no more. Only on the loop."""
        self._finish(failure)

    def discard(self) -> None:
        """Release the data file of a driver that will never run."""
        if self._store is not None:
            self._store.close()

    async def until(self, predicate: Callable[[], object]) -> None:
        """Wait for a condition, which is tested now and after each poll, and which may raise."""
        if predicate():
            return
        if self._ended:
            raise self._why_ended()
        future = asyncio.get_running_loop().create_future()
        self._waiters[future] = predicate
        try:
            await future
        finally:
            del self._waiters[future]

    def new_line(self) -> Line:
        """The protocol for a connection that a listener has accepted."""
        return Line(self.host, self._lines, self.host.accepted(), dialled=False)

    def accept(self, sock: socket.socket, context: SSLContext | None) -> None:
        line = self.new_line()
        adopted = False

        async def adopt() -> None:
            nonlocal adopted
            adopted = True
            await self._loop.connect_accepted_socket(lambda: line, sock, ssl=context)

        def close_unless_adopted(_: object) -> None:
            if not adopted:  # a task that is cancelled before its first step never runs
                sock.close()

        line.open(adopt()).add_done_callback(close_unless_adopted)

    def _wake(self) -> None:
        if threading.get_ident() == self._thread.ident:
            self._loop.call_soon(self._poll)
        else:
            call_from_thread(self._loop, self._poll)

    def _poll(self) -> None:
        if self._finished.is_set():
            return
        try:
            delay = self._step()
            # The messages of a batch leave first; what came in meanwhile is polled for next.
            if delay == 0 and not self._writing and not self._finished.is_set():
                delay = self._step()
            self._set_timer(delay)
            if self.after_poll is not None:
                self.after_poll()
            if self._waiters:
                self._test_waiters()
        except Exception as error:
            self._finish(error)

    def _step(self) -> float | None:
        # A stop stores all that came before it and no more, or a steady load would hold it up.
        last = self._took_last_batch and not self._writing
        self._took_last_batch |= self._stopping and not self._writing
        batch, dials, writes, closes, log, delay = self.host.poll()
        if batch is not None and self._worker is not None and not last:
            self._writing = True
            self._worker.submit(batch)
        lines = self._lines
        for number, index in dials:
            line = Line(self.host, lines, number, dialled=True)
            line.open(self.dialler.dial(self._urls[index], line))
        for number, data in writes:
            if number in lines and (transport := lines[number].transport) is not None:
                transport.write(data)
        for number in closes:
            if number in lines:
                lines[number].close()
        for level, text in log:
            _log.log(_LEVELS[level], "%s", text)
        if not self._writing and (delay != 0 or self._took_last_batch):
            if (cause := self.host.halted()) is not None:
                self._finish(IdReused(cause))
            elif self._took_last_batch:
                self._finish(None)
        return delay

    def _set_timer(self, delay: float | None) -> None:
        """An early poll is harmless, so a timer is moved only to bring it forward."""
        if delay is None:
            return
        when = self._loop.time() + delay
        if self._timer is not None:
            if self._timer.when() <= when:
                return
            self._timer.cancel()
        self._timer = self._loop.call_at(when, self._on_timer)

    def _on_timer(self) -> None:
        self._timer = None
        self._poll()

    def _stored(self, error: Exception | None) -> None:
        self._writing = False
        if error is not None:
            self._finish(error)
        elif not self._finished.is_set():
            self.host.stored()
            self._poll()

    def _test_waiters(self) -> None:
        for future, predicate in self._waiters.items():
            try:
                if not future.done() and predicate():
                    future.set_result(None)
            except Exception as error:
                future.set_exception(error)

    def _finish(self, failure: BaseException | None) -> None:
        if not self._finished.is_set():
            self.failure = failure
            self._finished.set()

    def _why_ended(self) -> BaseException:
        return self.failure or Error("the node has stopped")

    async def _shut_down(self) -> None:
        self._finished.set()
        self.host.set_waker(None)
        if self._timer is not None:
            self._timer.cancel()
        try:
            for line in list(self._lines.values()):
                line.close()
            await self.dialler.close()
            await self._close_lines()
            if self._store is not None:
                await in_thread(self._store.close)
        finally:
            self.discard()
            if self._worker is not None:
                self._worker.stop()
            _running.discard(self)
            self._ended = True
            self._test_waiters()
            for future in self._waiters:
                if not future.done():
                    future.set_exception(self._why_ended())
            if self.after_poll is not None:
                self.after_poll()

    async def _close_lines(self) -> None:
        """Let the loop run the callbacks that close the sockets, since it may end after this."""
        turns = 10
        await asyncio.sleep(0)
        for _ in range(turns):
            if not self._lines:
                return
            for line in list(self._lines.values()):
                line.close(at_once=True)
            await asyncio.sleep(0)


# Registered before the clients' handler, so it runs once they have flushed to any embedded server.
@atexit.register
def _stop_all() -> None:
    """Python would end a daemon thread wherever it is, even inside the engine or a commit."""
    for driver in list(_running):
        driver.stop()
        if driver._thread.daemon:
            driver._thread.join()


def _after_fork_in_child() -> None:
    """The loop's finaliser would unregister sockets from a selector that the parent shares."""
    while _running:
        driver = _running.pop()
        core.leak(driver)
        driver.host.set_waker(None)


os.register_at_fork(after_in_child=_after_fork_in_child)
