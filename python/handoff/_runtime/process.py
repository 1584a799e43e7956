"""What becomes of running servers and clients when the process exits or forks."""

from __future__ import annotations

import logging
import threading

from handoff._core.client import fork_depth
from handoff._core.host import leak
from handoff._errors import ClientClosed, Error
from handoff._lazy import at_exit, at_fork
from handoff._runtime import hosts
from handoff._runtime.driver import Driver, Wait
from handoff._runtime.threads import Latch

# For each driver: the end of its thread, and the seconds that it gets to close at exit.
running: dict[Driver, tuple[Latch, float]] = {}
# A lock that a fork copied may be held by a thread that was not.
_locks: dict[int, threading.RLock] = {}


def process_lock() -> threading.RLock:
    """A lock of this process alone."""
    return _locks.get(fork_depth()) or _locks.setdefault(fork_depth(), threading.RLock())


def close_when_worker_ends() -> None:
    hosts.adapt_to_exits(lambda: _end_all(servers=False), _flush_clients)


def _mine(*, servers: bool) -> list[tuple[Driver, Latch, float]]:
    return [
        (driver, ended, seconds)
        for driver, (ended, seconds) in running.copy().items()
        if driver.serves == servers and driver.fork_depth == fork_depth()
    ]


async def _flush_clients() -> None:
    waits = [Wait(each.host, each.host.flush, limit) for each, _, limit in _mine(servers=False)]
    for wait in waits:
        try:
            await wait.result_async()
        except ClientClosed:
            pass
        except Error as error:
            logging.getLogger("handoff").error("updates may be lost at this exit: %s", error)


def _end_all(*, servers: bool) -> None:
    """Python would end a daemon thread wherever it is, even inside the engine or a commit."""
    mine = _mine(servers=servers)
    try:
        for driver, _, seconds in mine:
            Wait(driver.host, driver.host.close, seconds)
        for _, ended, _ in mine:
            ended.wait()
    finally:  # after Ctrl-C, what is left is still stored
        for driver, ended, _ in mine:
            driver.host.stop()
            ended.wait()


def _disown_all() -> None:
    """In a child the parent's loops look abandoned, and to tidy them up would harm the parent."""
    for driver in list(running):
        if driver.fork_depth != fork_depth():  # an earlier hook may have started one
            leak(driver)
            driver.host.set_waker(None, -1)
            del running[driver]


# The last to be registered runs first. So an application's own handlers can still count, and then
# the clients can still flush to a server in the same process.
at_exit(lambda: _end_all(servers=True))
at_exit(lambda: _end_all(servers=False))
at_fork(after_in_child=_disown_all)
