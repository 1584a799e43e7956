"""What becomes of running servers and clients when the process exits or forks."""

import sys

from handoff._core.client import fork_depth
from handoff._core.host import leak
from handoff._lazy import at_exit, at_fork
from handoff._runtime.driver import Driver, Wait
from handoff._runtime.threads import Latch

# For each driver: the end of its thread, and the seconds that it gets to close at exit.
running: dict[Driver, tuple[Latch, float]] = {}
_hooked: set[int] = set()  # fork depths


def close_when_worker_ends() -> None:
    """A multiprocessing worker skips atexit, but runs that module's own finalisers."""
    util = sys.modules.get("multiprocessing.util")
    if util is None or fork_depth() in _hooked:
        return
    _hooked.add(fork_depth())

    def close() -> None:
        if sys.modules["multiprocessing"].parent_process() is not None:
            _end_all(servers=False)

    def register(_: object = None) -> None:
        util.Finalize(None, close, exitpriority=0)

    register()
    # A worker that connects while it imports the main module has its finalisers cleared next.
    util.register_after_fork(_end_all, register)


def _end_all(*, servers: bool) -> None:
    """Python would end a daemon thread wherever it is, even inside the engine or a commit."""
    mine = [
        (driver, ended, seconds)
        for driver, (ended, seconds) in running.copy().items()
        if driver.serves == servers and driver.fork_depth == fork_depth()
    ]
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
