"""Signals, held back until a command is at a point where it can act on them."""

import contextlib
import signal
import time
from collections.abc import Callable, Iterator
from typing import TypeVar

T = TypeVar("T")

# A supervisor may signal both a process and its group, which is one request and not two.
_REPEAT_SECONDS = 1.0


class Interrupted(BaseException):
    """Like KeyboardInterrupt, no ``except Exception`` catches it."""


class Signals:
    """`received` is the number of the first signal, or 0. Only within `wait` does one raise."""

    def __init__(self) -> None:
        self.received = 0
        self._repeat_after = 0.0
        self._count = 0
        self._limit: int | None = None

    def wait(self, block: Callable[[], T], *, tolerate: int = 0) -> T:
        """Return `block()`, or raise `Interrupted` once more than `tolerate` signals came."""
        try:
            self._limit = tolerate
            self._check()
            return block()
        finally:
            self._limit = None

    def _handle(self, number: int, _: object) -> None:
        if not self.received:
            self.received, self._repeat_after = number, time.monotonic() + _REPEAT_SECONDS
        elif time.monotonic() < self._repeat_after:
            return
        self._count += 1
        self._check()

    def _check(self) -> None:
        if self._limit is not None and self._count > self._limit:
            self._limit = None
            raise Interrupted


class Hangups:
    """Runs an action for SIGHUP. One that comes too early, or during the action, waits."""

    def __init__(self) -> None:
        self._action: Callable[[], None] | None = None
        self._due = False

    def handle(self, *_: object) -> None:
        self._due = True
        if self._action is not None:
            self.obey(self._action)

    def obey(self, action: Callable[[], None]) -> None:
        """Run `action` for each signal from now on, and at once if one has come."""
        self._action = action
        while self._due:
            self._action, self._due = None, False
            action()
            self._action = action


@contextlib.contextmanager
def held_signals() -> Iterator[Signals]:
    """Holds SIGINT and SIGTERM."""
    signals = Signals()
    with contextlib.ExitStack() as stack:
        for number in (signal.SIGINT, signal.SIGTERM):
            if signal.getsignal(number) != signal.SIG_IGN:
                stack.callback(signal.signal, number, signal.signal(number, signals._handle))
        yield signals
