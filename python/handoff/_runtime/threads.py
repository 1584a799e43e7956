"""Blocking work beside an event loop.

asyncio's own executor refuses work once the interpreter has begun to exit, which is when a client
makes its last flush, and it makes the exit wait for a name server that does not answer.
"""

import _thread
import asyncio
import contextlib
import sys
import threading
from collections.abc import Callable
from typing import Generic, TypeVar, cast

from handoff._errors import Busy, Error

T = TypeVar("T")

_CENTURY = 3e9  # in seconds; a lock cannot wait much longer


def require_real_threads() -> None:
    """Green threads share one of the system's, which has room for only one asyncio loop."""
    gevent, eventlet = (sys.modules.get(name) for name in ("gevent.monkey", "eventlet.patcher"))
    if gevent is not None and gevent.is_module_patched("threading"):
        library = "gevent"
    elif eventlet is not None and eventlet.is_monkey_patched("thread"):
        library = "eventlet"
    else:
        return
    raise Error(
        f"handoff needs real threads, and {library} has replaced them in this process. "
        "With gunicorn, use the gthread or the sync worker"
    )


class Latch:
    """Like threading.Event, but a signal handler may raise anywhere in a wait.

    Event and Future guard themselves with a lock, which such an exception can leave held for good.
    Here each waiter has a lock of its own, and whoever sets the latch never blocks.
    """

    def __init__(self) -> None:
        self.is_set = False
        self._wakers: set[Callable[[], None]] = set()

    def set(self) -> None:
        if self.is_set:
            return
        self.is_set = True
        for wake in list(self._wakers):
            wake()

    def wait(self, timeout: float | None = None) -> bool:
        lock = threading.Lock()
        lock.acquire()
        self._wakers.add(wake := lock.release)
        try:
            if not self.is_set:
                lock.acquire(True, -1 if timeout is None else min(max(timeout, 0), _CENTURY))
        finally:
            self._wakers.discard(wake)
        return self.is_set

    async def wait_async(self) -> None:
        loop, event = asyncio.get_running_loop(), asyncio.Event()

        def wake() -> None:
            with contextlib.suppress(RuntimeError):  # the loop has closed
                loop.call_soon_threadsafe(event.set)

        self._wakers.add(wake)
        try:
            if not self.is_set:
                await event.wait()
        finally:
            self._wakers.discard(wake)


class Background(Generic[T]):
    """One call on a daemon thread. As with a `Latch`, its caller may be interrupted anywhere."""

    def __init__(self, name: str, function: Callable[[], T]) -> None:
        self.ended = Latch()
        self.thread = threading.Thread(target=self._run, args=[function], name=name, daemon=True)
        self._claim = threading.Lock()  # taken by the thread or by `cancel`, whichever is first
        self._result: T | None = None
        self._error: BaseException | None = None

    def start(self) -> None:
        """Thread.start waits on an Event, so a bare thread, which gets no signals, calls it."""
        started, errors = Latch(), list[RuntimeError]()

        def launch() -> None:
            try:
                self.thread.start()
            except RuntimeError as error:
                errors.append(error)
            started.set()

        _thread.start_new_thread(launch, ())
        started.wait()
        if errors:
            raise errors[0]

    def cancel(self) -> bool:
        """For when a start has failed or was interrupted. True if the call will never be made."""
        if cancelled := self._claim.acquire(False):
            self.ended.set()
        return cancelled

    def require_other_thread(self) -> None:
        if threading.current_thread() is self.thread:
            raise Busy("a node's own thread, which runs monoids and log handlers, cannot wait")

    def join(self) -> None:
        self.ended.wait()  # first, as Ctrl-C in Thread.join can mark a live thread as ended
        if self.thread.is_alive():
            self.thread.join()

    def result(self) -> T:
        self.join()
        if self._error is not None:
            raise self._error
        return cast("T", self._result)

    def _run(self, function: Callable[[], T]) -> None:
        if not self._claim.acquire(False):
            return
        try:
            self._result = function()
        except BaseException as error:
            self._error = error
        self.ended.set()


async def in_thread(function: Callable[[], T]) -> T:
    """Call a function on a daemon thread of its own."""
    work = Background("handoff-call", function)
    try:
        work.start()
    except RuntimeError:  # Python 3.12 starts no thread at exit
        if work.cancel():
            return function()
        raise
    await work.ended.wait_async()
    return work.result()
