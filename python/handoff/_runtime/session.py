"""A client's background work: one node, on an event loop in a thread of its own."""

from __future__ import annotations

import asyncio
import atexit
import contextlib
import logging
import math
import os
import selectors
import sys
import threading
from collections.abc import Callable, Coroutine, Iterable
from concurrent.futures import Future, InvalidStateError
from typing import Any

from handoff._core import client
from handoff._core.host import leak
from handoff._display.terminal import escape
from handoff._errors import Busy, ClientClosed, CountOverflow, FlushTimeout
from handoff._runtime.driver import Driver
from handoff._runtime.loop import Loop
from handoff._runtime.threads import call_from_thread

log = logging.getLogger("handoff")

CLOSED = "the client is closed"

# While updates keep coming they are collected this often, not one by one.
_SWEEP_SECONDS = 0.005

_running: set[Session] = set()
_hooked: set[int] = set()  # fork depths


class Session:
    """Runs a driver until `close`. Each public method may be called from any thread."""

    def __init__(
        self, driver: Driver, buffer: client.UpdateBuffer, data: str | None, timeout: float
    ) -> None:
        self.host = driver.host
        self.fork_depth = client.fork_depth()
        self.ended: Future[BaseException | None] = Future()  # gives what `close` must raise
        self.ended.set_running_or_notify_cancel()
        self._driver = driver
        self._buffer = buffer
        self._data = data
        self._timeout = timeout
        self._closing = False
        self._refusal: str | None = None  # once the thread takes no more work
        self._submitted: set[Future[None]] = set()
        self._waits: set[asyncio.Task[Any]] = set()  # flushes and refreshes
        self._driving = threading.Event()
        self._lock = threading.RLock()  # a signal handler may close the client
        # Unlike epoll, poll has no state in the kernel that a forked child would share.
        self._loop = Loop(selectors.PollSelector())
        self._close_timeout: asyncio.Future[float] = self._loop.create_future()
        self._thread = threading.Thread(target=self._work, name="handoff-client", daemon=True)
        buffer.attach(self.host, self._wake)
        _running.add(self)
        try:
            self._thread.start()
        except RuntimeError as error:
            buffer.shut(str(error))
            _running.remove(self)
            self._loop.close()
            raise
        _close_when_worker_ends()
        if data is not None:
            self._driving.wait()  # the disk's thread must start now: at exit it may be too late

    def flush(self, timeout: float) -> Future[None]:
        return self._submit(lambda: self._flush(timeout))

    def refresh(
        self, keys: Iterable[str] | None, prefix: str | None, timeout: float
    ) -> Future[None]:
        self._require_open()
        flushed, ticket = self._flushed(), self.host.refresh(keys, prefix)
        return self._submit(
            lambda: self._wait("refresh", flushed, lambda: self.host.refreshed(ticket), timeout)
        )

    def close(self, timeout: float) -> bool:
        """Begin to close, or return False if that has been done."""
        with self._lock:
            if self._closing:
                return False
            self._closing = True
            self._refusal = CLOSED
            self._buffer.shut(CLOSED)
            call_from_thread(self._loop, self._begin_close, timeout)
            return True

    def give_up(self) -> None:
        """Cut a close short. What is left is still stored."""
        call_from_thread(self._loop, self._driver.stop)  # after _begin_close

    def require_other_thread(self) -> None:
        if threading.current_thread() is self._thread:
            raise Busy("a client's own thread, which runs monoids and log handlers, cannot wait")

    def join(self) -> None:
        self.ended.result()  # Ctrl-C in Thread.join can leave a live thread marked as ended
        self._thread.join()

    def _require_open(self) -> None:
        if self._refusal is not None:
            raise ClientClosed(self._refusal)

    def _submit(self, make: Callable[[], Coroutine[Any, Any, None]]) -> Future[None]:
        with self._lock:
            self._require_open()
            future = asyncio.run_coroutine_threadsafe(make(), self._loop)
            self._submitted.add(future)
            future.add_done_callback(self._submitted.discard)
            return future

    def _wake(self) -> None:
        call_from_thread(self._loop, self._sweep)

    # The rest runs in the session's thread.

    def _sweep(self) -> None:
        try:
            if self._takes_updates() and self._buffer.sweep():
                self.host.stir()
                self._loop.call_later(_SWEEP_SECONDS, self._sweep)
        except Exception as error:
            self._driver.fail(error)

    def _takes_updates(self) -> bool:
        return self._driver.failure is None and self.host.halted() is None

    def _begin_close(self, timeout: float) -> None:
        """The node gets the last updates at once: however short the close, the file must too."""
        self._close_timeout.set_result(timeout)
        if self._takes_updates():
            self._buffer.drain()

    def _work(self) -> None:
        outcome: BaseException | None = None
        try:
            outcome = self._loop.run(self._serve())
        except BaseException as error:
            outcome = error
            self._abandon(error)
        finally:
            self.ended.set_result(outcome)
            _running.remove(self)

    def _abandon(self, failure: BaseException) -> None:
        """The loop itself has failed. Nothing may wait for it, or be left for it to send."""
        cause = self._refuse_updates(failure)
        with self._lock:
            self._refusal = cause
        self._driver.discard()
        self._driving.set()
        for future in list(self._submitted):
            with contextlib.suppress(InvalidStateError):
                future.set_exception(ClientClosed(cause))
        if (left := self._buffer.show_pending()) is not None:
            log.warning("stopped with %s pending, and it may be lost", escape(left))

    async def _serve(self) -> Exception | None:
        """Return what `close` must raise."""
        driving = asyncio.create_task(self._drive())
        timeout = await self._close_timeout
        # Whatever ends this wait, the state in which it leaves the node is judged below.
        with contextlib.suppress(Exception):
            await asyncio.wait_for(self._retire(), _finite(timeout))
        self._driver.stop()
        await driving
        if self._waits:
            await asyncio.wait(self._waits)
        try:
            self._report_close()
        except Exception as error:
            return error
        return None

    async def _drive(self) -> None:
        self._loop.call_soon(self._driving.set)
        try:
            await self._driver.run()
        except Exception as failure:
            self._refuse_updates(failure)

    def _refuse_updates(self, failure: BaseException) -> str:
        cause = escape(f"the client has stopped: {str(failure) or type(failure).__name__}")
        self._buffer.shut(cause)
        log.error("%s", cause)
        return cause

    async def _retire(self) -> None:
        # To retire first would leave a data file that takes no updates until it is flushed.
        await self._until(self._flushed())
        self.host.retire()
        await self._until(lambda: self.host.phase() == "retired")

    def _report_close(self) -> None:
        failure = self._driver.failure
        left = self._buffer.show_pending()
        if left is None:
            if failure is not None:
                raise failure
            if self.host.phase() != "retired":
                log.info("closed with all updates flushed, but before the servers could be told")
            return
        kept = self._data is not None and failure is None
        fate = f"it is kept in {self._data} for the next start" if kept else "it may be lost"
        try:
            if failure is not None:
                raise failure
            self.host.throw_if_refused(True)
        except Exception:
            log.warning("closed with %s pending, and %s", escape(left), escape(fate))
            raise
        raise self._timed_out(f"closed with {left} pending, and {fate}")

    def _flushed(self) -> Callable[[], bool]:
        """A test of whether all updates up to now are on a server's disk."""
        self._buffer.drain()
        self.host.stir()
        ticket = self.host.flush()
        return lambda: self.host.flushed(ticket)

    async def _flush(self, timeout: float) -> None:
        flushed = self._flushed()
        await self._wait("flush", flushed, flushed, timeout)

    async def _until(self, done: Callable[[], bool]) -> None:
        def done_or_hopeless() -> bool:
            if done():
                return True
            self.host.throw_if_refused(False)
            return False

        await self._driver.until(done_or_hopeless)

    async def _wait(
        self, verb: str, flushed: Callable[[], bool], done: Callable[[], bool], timeout: float
    ) -> None:
        if (task := asyncio.current_task()) is not None:
            self._waits.add(task)
            task.add_done_callback(self._waits.discard)
        try:
            with contextlib.suppress(asyncio.TimeoutError):
                await asyncio.wait_for(self._until(done), _finite(timeout))
        except Exception:
            if self._closing and self._driver.failure is None:
                raise ClientClosed(f"the client was closed during the {verb}") from None
            await self._stored()
            raise
        await self._stored(unless=done)
        if done():
            return
        self.host.throw_if_refused(True)
        if flushed():
            text = f"the updates are safe, but no root's value came in {timeout:g} s"
            raise self._timed_out(text, otherwise=())
        left = self._buffer.show_pending()
        raise self._timed_out(f"the {verb} did not end in {timeout:g} s, and {left} is pending")

    async def _stored(self, unless: Callable[[], bool] = bool) -> None:
        """Wait until the data file has all that the node has now, however busy it stays."""
        if self._data is not None:
            enough = client.commits(self.host) + 2
            await self._driver.until(
                lambda: unless() or self.host.settled() or client.commits(self.host) >= enough
            )

    def _timed_out(
        self, message: str, otherwise: Iterable[str] = ("no server has confirmed it",)
    ) -> FlushTimeout:
        problems = self.host.problems()
        try:
            pending = self._buffer.pending()
        except CountOverflow:
            pending = None
        text = "; ".join([message, *(problems or otherwise)])
        return FlushTimeout(escape(text), pending, problems)


def _finite(timeout: float) -> float | None:
    return None if timeout == math.inf else timeout


def log_outcome(ended: Future[BaseException | None]) -> None:
    if (error := ended.result()) is not None:
        log.warning("%s", escape(str(error)))


# Registered on import, so that an application's own exit handlers, which come later, run first.
@atexit.register
def _close_all() -> None:
    mine = [session for session in list(_running) if session.fork_depth == client.fork_depth()]
    for session in mine:
        if session.close(session._timeout):
            session.ended.add_done_callback(log_outcome)
    try:
        for session in mine:
            session.join()
    except KeyboardInterrupt:
        for session in mine:
            session.give_up()
            session.join()
        raise


def _close_when_worker_ends() -> None:
    """A multiprocessing worker skips atexit, but runs that module's own finalisers."""
    util = sys.modules.get("multiprocessing.util")
    if util is None or client.fork_depth() in _hooked:
        return
    _hooked.add(client.fork_depth())

    def close() -> None:
        if sys.modules["multiprocessing"].parent_process() is not None:
            _close_all()

    def register(_: object = None) -> None:
        util.Finalize(None, close, exitpriority=0)

    register()
    # A worker that connects while it imports the main module has its finalisers cleared next.
    util.register_after_fork(_close_all, register)


def _disown_all() -> None:
    """The parent's loops look abandoned in a child, and must not be tidied up there."""
    for session in list(_running):
        if session.fork_depth != client.fork_depth():  # an earlier hook may have started one
            leak(session)
            _running.remove(session)


os.register_at_fork(after_in_child=_disown_all)
