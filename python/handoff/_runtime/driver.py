"""The asyncio shell of servers and clients. It moves bytes and rows; the engine decides."""

import asyncio
import contextlib
import functools
import logging
import os
import queue
import selectors
import socket
import threading
from collections.abc import Callable, Coroutine, Iterable
from ssl import SSLContext
from typing import Any

from handoff._core import host as core
from handoff._core.catalogue import is_timed
from handoff._core.client import fork_depth
from handoff._display.text import escape
from handoff._errors import ClientClosed, CountOverflow, FlushTimeout
from handoff._lazy import require_posix
from handoff._model.tuning import Limits, Tuning
from handoff._model.types import TypeLike, monoid_of, resolve
from handoff._runtime import hosts
from handoff._runtime.access import Access, one_text
from handoff._runtime.connection import Connection, log_monoid_failure
from handoff._runtime.dialler import Dialler
from handoff._runtime.loop import Loop, awake
from handoff._runtime.migration import catalogued
from handoff._runtime.store import FilePath, Store
from handoff._runtime.threads import Latch, require_real_threads

_LINGER_SECONDS = 0.005  # how long a stream of updates gathers
_BURST_SECONDS = 0.002  # how long a busy server goes from batch to batch without asyncio

_log = logging.getLogger("handoff")
_LEVELS = (logging.DEBUG, logging.INFO, logging.WARNING, logging.ERROR)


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
            self._host.raise_error(self._wait)
        except FlushTimeout as error:
            error.problems = self._host.problems()
            with contextlib.suppress(CountOverflow):
                error.pending = self._host.pending()
            raise

    async def result_async(self) -> None:
        await self.over.wait_async()
        self.result()


class Driver:
    """Runs one session. To make it blocks while the data file is read; then `run` or `discard` it.

    Attributes:
        host: The engine's session. Any thread may call it.
    """

    def __init__(
        self,
        kind: TypeLike,
        urls: Iterable[str],
        *,
        access: Access | None = None,
        tier: int | None = core.CLIENT_TIER,
        data: FilePath | None = None,
        id: str | None = None,
        tuning: Tuning | None = None,
        limits: Limits | None = None,
        type_name: str | None = None,
        earlier: Iterable[TypeLike] = (),
        label: str = "",
    ) -> None:
        require_posix("a client or a server")
        require_real_threads()
        hosts.adapt_to_forks()
        self.kind = kind
        data_type = resolve(kind)
        access = access or Access()
        self.limits = limits = Limits() if limits is None else limits
        if not isinstance(limits, Limits):
            raise TypeError(f"limits must be a handoff.Limits, not {type(limits).__name__}")
        self.serves = tier != core.CLIENT_TIER
        self.fork_depth = fork_depth()
        has_token = bool(access.peer_token if self.serves else access.token)
        self._urls = [access.checked(url, has_token=has_token) for url in urls]
        options = {
            "id": id,
            "tier": tier,
            "type_name": type_name or data_type.name,
            "urls": [str(url) for url in self._urls],
            "token": one_text(access.tokens),
            "peer_token": one_text(access.peer_tokens),
            "label": label,
            "tuning": Tuning() if tuning is None else tuning,
            "limits": limits,
            "earlier": [monoid_of(each)._core for each in earlier],
            "find_monoid": catalogued,
            "linger": _LINGER_SECONDS,
            "data_name": "" if data is None else escape(os.fsdecode(data)),
        }
        self._batches: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._connections: dict[int, Connection] = {}
        self._sockets = core.Sockets()
        self._needs_gil = (
            bool(options["earlier"])
            or monoid_of(kind)._calls_python
            or monoid_of(kind)._has_users_plugin  # it may hold Python objects, or share state
            or is_timed(data_type.monoid)  # the clock is time.time()
        )
        self._began_batch = False
        self._timer: asyncio.TimerHandle | None = None
        self._stopped = asyncio.Event()
        self._token_problem = ""
        with contextlib.ExitStack() as resources:
            # Unlike epoll, poll has no state in the kernel that a forked child would share.
            self._loop = Loop(
                selectors.DefaultSelector() if self.serves else selectors.PollSelector()
            )
            resources.callback(self._loop.close)
            resources.callback(self._sockets.close)
            self._wake_pipe = os.pipe()
            for end in self._wake_pipe:
                resources.callback(os.close, end)
                os.set_blocking(end, False)
            self._store = store = None if data is None else resources.enter_context(Store(data))
            with contextlib.nullcontext() if store is None else store.using("open"):
                self.host = core.Host(data_type, options, store)
            if store is not None:  # now, since at exit it may be too late to start a thread
                disk = threading.Thread(
                    target=self._commit_batches, args=[store], name="handoff-disk", daemon=True
                )
                resources.callback(lambda: disk.join() if disk.is_alive() else None)
                resources.callback(self._batches.put, None)
                disk.start()
            self.dialler = Dialler(
                access,
                as_peer=self.serves,
                silence_timeout=limits.silence_timeout,
                limit_messages=self.host.limit_messages,
            )
            self._resources = resources.pop_all()

    def run(self, serve: Callable[[], Coroutine[Any, Any, None]] | None = None) -> None:
        """Work until the session stops, with `serve` as a task. Raises only if the loop breaks."""
        try:
            self._loop.run(self._work(serve))
        except BaseException as error:
            cause = _describe(error)
            stopped = error if self.serves else ClientClosed(f"the client has stopped: {cause}")
            self.host.fail(stopped, cause)
            raise
        finally:
            self.discard()

    def discard(self) -> None:
        """Let go of the data file and the loop, and end every wait."""
        self.host.set_waker(None, -1)
        try:
            self._resources.close()
            with awake():
                _write_log(self.host.report())
        finally:
            for wake in self.host.finish():
                wake()

    def reload(self, access: Access) -> None:
        """Use these credentials from now on. If they are refused, the old ones stay."""
        # The dialler first, since the host may dial at once.
        old, self.dialler.access = self.dialler.access, access
        try:
            self.host.reload(one_text(access.tokens), one_text(access.peer_tokens))
        except Exception:
            self.dialler.access = old
            raise

    def new_connection(self, dialled: int | None = None) -> Connection:
        """The protocol for a connection that a listener has accepted, or that the host dials."""
        number = dialled or self.host.accepted()
        return Connection(
            self.host, self._sockets, self._connections, number, dialled=bool(dialled)
        )

    def accept(self, sock: socket.socket, context: SSLContext | None) -> None:
        connection = self.new_connection()
        connection.socket = sock
        adopted = False

        async def adopt() -> None:
            nonlocal adopted
            adopted = True
            await self._loop.connect_accepted_socket(lambda: connection, sock, ssl=context)

        def close_unless_adopted(_: object) -> None:
            if not adopted:  # a task that is cancelled before its first step never runs
                sock.close()

        connection.open(adopt()).add_done_callback(close_unless_adopted)

    async def _work(self, serve: Callable[[], Coroutine[Any, Any, None]] | None) -> None:
        if self.serves and (readable := self._sockets.open(self._wake_pipe[0])) >= 0:
            self._loop.add_reader(readable, self._on_readable)
        else:
            self._loop.add_reader(self._wake_pipe[0], self._on_wake)
        self.host.set_waker(functools.partial(self._loop.call_soon, self._poll), self._wake_pipe[1])
        serving = None if serve is None else asyncio.create_task(serve())
        self._poll()
        await self._stopped.wait()
        self.host.set_waker(None, -1)
        if serving is not None:
            serving.cancel()
            await asyncio.wait([serving])
        for connection in list(self._connections.values()):
            connection.close()
        await self.dialler.close()
        for _ in range(10):  # sockets close in callbacks, and the loop ends after this
            await asyncio.sleep(0)
            if not self._connections:
                break
            for connection in list(self._connections.values()):
                connection.close(at_once=True)

    def _poll(self) -> None:
        if self._stopped.is_set():
            return
        try:
            delay = self._step()
            if self._began_batch and 2 * len(self._sockets) > len(self._connections):
                delay = self._burst(delay)
            # The messages of a batch leave first; what came in meanwhile is polled for next.
            if delay == 0:
                delay = self._step()
        except Exception as error:
            self.host.fail(error, _describe(error))
            self._stopped.set()
            return
        # An early poll is harmless, so the timer is moved only to bring it forward.
        if delay is not None:
            when = self._loop.time() + delay
            if self._timer is None or when < self._timer.when():
                if self._timer is not None:
                    self._timer.cancel()
                self._timer = self._loop.call_at(when, self._on_timer)

    def _burst(self, delay: float | None) -> float | None:
        """Read while each batch is written, and start the next one at once."""
        until = self._loop.time() + _BURST_SECONDS
        while self._began_batch and (patience := until - self._loop.time()) > 0:
            self._read(patience)
            delay = self._step()
        return delay

    def _read(self, patience: float) -> None:
        given_back, failures = self.host.read(self._sockets, patience, self._needs_gil)
        for number, reads_on in given_back:
            self._connections[number].set_reading(reads_on)
        for raise_failure in failures:
            try:
                raise_failure()
            except (KeyboardInterrupt, SystemExit):  # as from any callback, these end the loop
                raise
            except BaseException:
                log_monoid_failure()

    def _step(self) -> float | None:
        polled = self.host.poll(self._sockets, self._has_unread)
        batch, dials, resumed, closes, log, wakes, last, delay = polled
        self._began_batch = batch is not None
        try:
            if log:  # first, since it may be the only record of a token that the batch deletes
                _write_log(log)
            if batch is not None:
                self._batches.put(batch)
            connections = self._connections
            if dials and not self.serves:
                self._follow_token_file()
            for number, index in dials:
                connection = self.new_connection(number)
                connection.open(self.dialler.dial(self._urls[index], connection))
            for number, data in self._sockets.send():
                if number in connections:
                    connections[number].write(data)
            for number in resumed:
                if number in connections:
                    connections[number].set_reading(True)
            for number in closes:
                if number in connections:
                    connections[number].close()
        finally:
            for wake in wakes:
                wake()
        if last:
            self._stopped.set()
            return None
        return delay

    def _has_unread(self, number: int) -> bool:
        return number in self._connections and self._connections[number].has_unread()

    def _follow_token_file(self) -> None:
        """A server ends the connections of a token that it withdraws, so a dial is soon enough."""
        if not isinstance(self.dialler.access.token, os.PathLike):
            return
        problem = ""
        try:
            if (access := self.dialler.access.reloaded()).tokens != self.dialler.access.tokens:
                self.reload(access)
        except (OSError, ValueError) as error:
            if (problem := _describe(error)) != self._token_problem:
                _log.warning("the old token stays in use: %s", problem)
        self._token_problem = problem

    def _on_readable(self) -> None:
        self._read(0)
        self._poll()

    def _on_wake(self) -> None:
        os.read(self._wake_pipe[0], 4096)
        self._poll()

    def _on_timer(self) -> None:
        self._timer = None
        self._poll()

    def _commit_batches(self, store: Store) -> None:
        while (batch := self._batches.get()) is not None:
            try:
                written, erased, watermark, scrub = batch
                store.commit(written, erased, watermark)
                if scrub:
                    with store.using("write"):
                        self.host.scrub(store, scrub)
                self.host.stored()
            except Exception as error:
                self.host.fail(error, _describe(error))


def _describe(error: BaseException) -> str:
    return escape(str(error) or type(error).__name__)


def _write_log(lines: list[tuple[int, str]]) -> None:
    for level, text in lines:
        _log.log(_LEVELS[level], "%s", text)
