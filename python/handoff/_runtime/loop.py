"""The event loop of the library's own threads, fit for a process that forks and exits.

A fork copies every lock but only one thread. If another thread was importing a module, writing a
log line or inside OpenSSL, the child would hang on that lock. So a fork waits until these loops
sleep, and they stay asleep until it is done.
"""

import asyncio
import contextlib
import selectors
import threading
import time
from collections.abc import Coroutine, Iterator
from typing import Any, TypeVar

from handoff._lazy import at_fork
from handoff._runtime.tap import TapLoop

T = TypeVar("T")

# Neither a fork nor a loop waits for ever, since a monoid or a hook could be waiting for the other.
_FORK_SECONDS = 2
_FORK_POLL_SECONDS = 0.0002
_CANCEL_SECONDS = 1

_forking = threading.RLock()
_awake: set[int] = set()  # thread ids


class Loop(TapLoop):
    """Not a policy's loop, which could lack add_reader or be unable to survive a fork."""

    def __init__(self, selector: selectors.BaseSelector) -> None:
        super().__init__(selector)
        select = selector.select

        def sleep(timeout: float | None = None) -> list[tuple[selectors.SelectorKey, int]]:
            _awake.discard(threading.get_ident())
            try:
                return select(timeout)
            finally:
                _wake_up()

        selector.select = sleep  # type: ignore[method-assign]

    def run(self, work: Coroutine[Any, Any, T]) -> T:
        """Run `work`, cancel the tasks that it leaves, and close."""
        with awake(), contextlib.closing(self):
            try:
                return self.run_until_complete(work)
            finally:
                self.run_until_complete(_cancel_other_tasks())


async def _cancel_other_tasks() -> None:
    others = asyncio.all_tasks() - {asyncio.current_task()}
    for task in others:
        task.cancel()
    if others:
        await asyncio.wait(others, timeout=_CANCEL_SECONDS)
    await asyncio.sleep(0)  # transports close their sockets in a callback


@contextlib.contextmanager
def awake() -> Iterator[None]:
    """Hold forks back while this thread may take locks."""
    _wake_up()
    try:
        yield
    finally:
        _awake.discard(threading.get_ident())


def _wake_up() -> None:
    held = _forking.acquire(True, _FORK_SECONDS)
    _awake.add(threading.get_ident())
    if held:
        _forking.release()


def _before_fork() -> None:
    _forking.acquire()
    deadline = time.monotonic() + _FORK_SECONDS
    while _awake - {threading.get_ident()} and time.monotonic() < deadline:
        time.sleep(_FORK_POLL_SECONDS)


def _after_fork_in_child() -> None:
    _awake.clear()
    _forking.release()


at_fork(before=_before_fork, after_in_parent=_forking.release, after_in_child=_after_fork_in_child)
