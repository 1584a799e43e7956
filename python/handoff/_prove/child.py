"""Runs a generator in a forked process.

A fork has the caller's lambdas and closures, which could not be pickled. It can be stopped inside
Z3 or an endless loop, and whatever CrossHair or the user's functions do to it is gone with it.
"""

import contextlib
import gc
import math
import os
import pickle
import selectors
import signal
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any, NoReturn, TypeVar

from handoff._lazy import require_posix

T = TypeVar("T")

_HEADER = 4


class ChildFailed(Exception):
    """The process ended before its generator did."""


def in_child(generate: Callable[[], Iterator[T]], deadline: float) -> Iterator[T]:
    """Yield what `generate` does until the deadline. To close this ends the process."""
    require_posix("a proof")
    reader, writer = os.pipe()
    pid = None
    try:
        try:
            with warnings.catch_warnings():
                # If another thread holds a lock that the child needs, the deadline still ends it.
                warnings.simplefilter("ignore", DeprecationWarning)
                pid = os.fork()
                if pid == 0:
                    _serve(generate, reader, writer, deadline)
        finally:
            os.close(writer)
        for kind, content in _messages(reader, deadline):
            if kind == "end":
                return
            if kind == "interrupt":
                raise KeyboardInterrupt
            if kind == "error":
                raise ChildFailed(content)
            yield content
    finally:
        if pid:
            with contextlib.suppress(ProcessLookupError, ChildProcessError):  # SIGCHLD is ignored
                os.kill(pid, signal.SIGKILL)
                os.waitpid(pid, 0)
        os.close(reader)


def _messages(reader: int, deadline: float) -> Iterator[tuple[str, Any]]:
    data = bytearray()
    with selectors.DefaultSelector() as selector:
        selector.register(reader, selectors.EVENT_READ)
        while (left := deadline - time.monotonic()) > 0:
            # In short waits, since a notebook's interrupt need not wake this thread.
            if not selector.select(min(left, 0.2)):
                continue
            if not (more := os.read(reader, 1 << 16)):
                raise ChildFailed("its process died")
            data += more
            while len(data) >= (end := _HEADER + int.from_bytes(data[:_HEADER], "big")):
                yield pickle.loads(data[_HEADER:end])
                del data[:end]


def _serve(
    generate: Callable[[], Iterator[Any]], reader: int, writer: int, deadline: float
) -> NoReturn:
    def send(kind: str, content: object = None) -> None:
        data = pickle.dumps((kind, content))
        data = len(data).to_bytes(_HEADER, "big") + data
        while data:
            data = data[os.write(writer, data) :]

    try:
        gc.freeze()  # the parent's garbage may have finalisers, which must run only there
        os.close(reader)
        signal.set_wakeup_fd(-1)
        for number in signal.valid_signals():
            if callable(signal.getsignal(number)):
                signal.signal(number, signal.SIG_DFL)
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        signal.signal(signal.SIGALRM, signal.SIG_DFL)
        signal.alarm(math.ceil(max(deadline - time.monotonic(), 0)) + 5)  # if the parent is killed
        sys.settrace(None)
        sys.setprofile(None)
        inherited = sys.stdout, sys.stderr  # noqa: F841 - to free one would flush it a second time
        sys.stdout = sys.stderr = open(os.devnull, "w", errors="ignore")  # noqa: SIM115
        for item in generate():
            send("item", item)
        send("end")
    except KeyboardInterrupt:
        send("interrupt")
    except BaseException as error:
        send("error", f"it raised {error!r}")
    finally:
        os._exit(0)
