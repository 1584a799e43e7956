"""Programs that fork or end their workers without Python's hooks, and what each needs instead.

None is imported here: one that is not loaded already is not running this process.
"""

import functools
import logging
import os
import sys
from collections.abc import Awaitable, Callable
from typing import Any, NoReturn

from handoff._core import client
from handoff._lazy import at_fork

_log = logging.getLogger("handoff")
_adapted: set[tuple[str, int]] = set()


def adapt_to_forks() -> None:
    """Call this before a thread starts."""
    uwsgi: Any = _new_in_this_process("uwsgi")
    if uwsgi is None or not hasattr(uwsgi, "worker_id"):
        return
    if uwsgi.worker_id() == 0:
        client.adopt_foreign_forks()
    if not uwsgi.has_threads and client.fork_depth() == 0:
        _log.warning(
            "uWSGI runs no Python threads between requests, so updates may wait for a flush or for "
            "the worker's end: start it with --enable-threads"
        )


def adapt_to_exits(close: Callable[[], None], flush: Callable[[], Awaitable[None]]) -> None:
    """Have all clients closed, or else flushed, where the exit hooks will not run."""
    if util := _new_in_this_process("multiprocessing.util"):
        _after_multiprocessing(util, close)
    if signals := _new_in_this_process("celery.signals"):
        _after_celery(signals, close)
    if "RQ_JOB_ID" in os.environ and _new_in_this_process("rq"):
        _before_os_exit(close)
    if not any(isinstance(finder, _UvicornWatch) for finder in sys.meta_path):
        sys.meta_path.insert(0, watch := _UvicornWatch(flush))
        watch.find_spec("uvicorn", None)


class _UvicornWatch:
    """A program often imports uvicorn last. This sees the parts that it loads as it starts."""

    def __init__(self, flush: Callable[[], Awaitable[None]]) -> None:
        self._flush = flush
        self._is_done = False

    def find_spec(self, name: str, path: object, target: object = None) -> None:
        if self._is_done or not name.startswith("uvicorn"):
            return
        if server := getattr(sys.modules.get("uvicorn.server"), "Server", None):
            self._is_done = True
            _after_uvicorn(server, self._flush)


def _new_in_this_process(name: str) -> Any:
    if name not in sys.modules or (name, client.fork_depth()) in _adapted:
        return None
    _adapted.add((name, client.fork_depth()))
    return sys.modules[name]


def _after_multiprocessing(util: Any, close: Callable[[], None]) -> None:
    """A worker runs that module's own finalisers."""

    def close_in_worker() -> None:
        if sys.modules["multiprocessing"].parent_process() is not None:
            close()

    def register(_: object = None) -> None:
        util.Finalize(None, close_in_worker, exitpriority=0)

    register()
    # A worker that connects while it imports the main module has its finalisers cleared next.
    util.register_after_fork(adapt_to_exits, register)


def _after_celery(signals: Any, close: Callable[[], None]) -> None:
    """A child connects anew when it first counts, and so comes after the application's handlers."""
    shutdown = signals.worker_process_shutdown
    shutdown.disconnect(dispatch_uid=__name__)
    shutdown.connect(lambda **_: close(), weak=False, dispatch_uid=__name__)


def _before_os_exit(close: Callable[[], None]) -> None:
    """RQ forks for each job, and has no hook between the job and the end of that process."""
    leave = os._exit

    def close_and_leave(status: int) -> NoReturn:
        try:
            close()
        finally:
            leave(status)

    os._exit = close_and_leave


def _after_uvicorn(server: Any, flush: Callable[[], Awaitable[None]]) -> None:
    """After its shutdown it dies of the signal that began it. But a program may also go on."""
    shut_down = server.shutdown

    @functools.wraps(shut_down)
    async def shutdown(*arguments: Any, **options: Any) -> None:
        await shut_down(*arguments, **options)
        await flush()

    server.shutdown = shutdown


at_fork(
    before=lambda: client.set_python_forks(True),
    after_in_parent=lambda: client.set_python_forks(False),
    after_in_child=lambda: client.set_python_forks(False),
)
