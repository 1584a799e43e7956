"""Blocking work beside an event loop.

asyncio's own executor refuses work once the interpreter has begun to exit, which is when a client
makes its last flush, and it makes the exit wait for a name server that does not answer.
"""

from __future__ import annotations

import asyncio
import contextlib
import queue
import sys
import threading
from collections.abc import Callable
from typing import Any, TypeVar

from handoff._errors import Error

T = TypeVar("T")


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


def call_from_thread(
    loop: asyncio.AbstractEventLoop, callback: Callable[..., object], *arguments: object
) -> None:
    """Schedule a call, unless the loop has closed."""
    with contextlib.suppress(RuntimeError):
        loop.call_soon_threadsafe(callback, *arguments)


async def in_thread(function: Callable[..., T], *arguments: object) -> T:
    """Call a function on a daemon thread of its own."""
    loop = asyncio.get_running_loop()
    future: asyncio.Future[T] = loop.create_future()

    def settle(setter: Callable[[Any], None], outcome: object) -> None:
        if not future.done():
            setter(outcome)

    def work() -> None:
        try:
            call_from_thread(loop, settle, future.set_result, function(*arguments))
        except Exception as error:
            call_from_thread(loop, settle, future.set_exception, error)

    try:
        threading.Thread(target=work, name="handoff-call", daemon=True).start()
    except RuntimeError:  # Python 3.12 starts no thread at exit
        work()
    return await future


class Worker:
    """A thread that makes one call after another, and tells the loop of each one's end."""

    def __init__(
        self, function: Callable[..., None], done: Callable[[Exception | None], None]
    ) -> None:
        self._calls: queue.SimpleQueue[tuple[Any, ...] | None] = queue.SimpleQueue()
        arguments = (asyncio.get_running_loop(), function, done)
        threading.Thread(target=self._run, args=arguments, name="handoff-disk", daemon=True).start()

    def submit(self, arguments: tuple[Any, ...]) -> None:
        self._calls.put(arguments)

    def stop(self) -> None:
        self._calls.put(None)

    def _run(
        self,
        loop: asyncio.AbstractEventLoop,
        function: Callable[..., None],
        done: Callable[[Exception | None], None],
    ) -> None:
        while (arguments := self._calls.get()) is not None:
            try:
                function(*arguments)
            except Exception as error:
                call_from_thread(loop, done, error)
            else:
                call_from_thread(loop, done, None)
