"""Parts of the package load when they are first used, yet behave as if they had come with it.

The order of exit and fork hooks is that of their registration. A program that registers its own
after ``import handoff`` may use a client in them, so the package takes its place in that order
now, and a part that loads later adds its hooks here.
"""

import atexit
import contextlib
import importlib
import logging  # noqa: F401  # its exit hook, which closes the logs, must run after the last flush
import os
import threading
from collections.abc import Callable
from types import ModuleType
from typing import TypeAlias, TypeVar

from handoff._errors import Error

_Class = TypeVar("_Class", bound=type)
_Hook: TypeAlias = Callable[[], object]

# A fork waits for it. The child would wait for ever for a module that another thread was loading.
_loading = threading.RLock()
_exit_hooks: list[_Hook] = []
_fork_hooks: list[dict[str, _Hook]] = []
_forking = threading.local()  # the hooks of this thread's fork, to which none is added halfway


def load(module: str) -> ModuleType:
    """Import a module. As it loads it must not ask `handoff` for a name, or threads deadlock."""
    with _loading:
        return importlib.import_module(module)


def public(cls: _Class) -> _Class:
    """Make tracebacks and pickles name a class by `handoff`, and not by its private module."""
    cls.__module__ = "handoff"
    return cls


def require_posix(what: str) -> None:
    """Every part loads anywhere, and those that need more say so when they are used."""
    if not hasattr(os, "fork"):
        raise Error(f"{what} needs a POSIX system, such as Linux or WSL")


def at_exit(hook: _Hook) -> None:
    """Like `atexit.register`."""
    _exit_hooks.append(hook)


def at_fork(*, innermost: bool = False, **hooks: _Hook) -> None:
    """Like `os.register_at_fork`. The innermost run nearest to the fork, whenever they came."""
    _fork_hooks.insert(0 if innermost else len(_fork_hooks), hooks)


def _run_backwards(hooks: list[_Hook]) -> None:
    """Each runs even if another raises, as after Ctrl-C."""
    with contextlib.ExitStack() as stack:
        for hook in hooks:
            stack.callback(hook)


def _before_fork() -> None:
    _forking.hooks = []
    _loading.acquire()
    unlock = dict.fromkeys(("after_in_parent", "after_in_child"), _loading.release)
    _forking.hooks = [*_fork_hooks, unlock]
    _run_backwards([hooks["before"] for hooks in _forking.hooks if "before" in hooks])


def _after_fork(when: str) -> None:
    mine = vars(_forking).pop("hooks", [])
    _run_backwards([hooks[when] for hooks in reversed(mine) if when in hooks])


atexit.register(_run_backwards, _exit_hooks)
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_before_fork,
        after_in_parent=lambda: _after_fork("after_in_parent"),
        after_in_child=lambda: _after_fork("after_in_child"),
    )
