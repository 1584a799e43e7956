"""A data file in use: its lock, its rows and its commits."""

from __future__ import annotations

import contextlib
import fcntl
import os
import sqlite3
import threading

from handoff._core import host
from handoff._errors import StoreError, StoreLocked
from handoff._runtime import database as _database
from handoff._runtime.database import FilePath, Rows, blaming

_MAX_WATERMARK_BYTES = 4096

_open_stores: set[Store] = set()
_open_stores_lock = threading.RLock()
# SQLite keeps state for each open file, which in a forked child is stale for good.
_inherited_files: set[tuple[int, int]] = set()


class Store:
    """Holds the lock from its creation until `close`. A forked child drops it."""

    def __init__(self, path: FilePath) -> None:
        self.name = os.fspath(path)
        if not isinstance(self.name, str):
            raise TypeError(f"data must be a path, not {type(path).__name__}")
        if not self.name:
            raise ValueError("the data file's name is empty")
        # SQLite follows links, so two names for one file must lead to one lock.
        self._path = os.path.realpath(self.name)
        self._database: sqlite3.Connection | None = None
        self._files: host.StoreFiles | None = None
        self._identity: tuple[int, int] | None = None
        self._in_use = threading.RLock()
        with blaming(self.name, "open"), _open_stores_lock:
            if os.path.isdir(self._path):
                raise StoreError("it is a directory")
            self._lock = _take_lock(self._path + host.LOCK_SUFFIX)
            _open_stores.add(self)

    def load(self) -> tuple[Rows, bytes]:
        """Open the file, or create it. Returns its rows and its watermark."""
        with blaming(self.name, "open"), self._in_use:
            try:
                _check_file(self._path)
            except FileNotFoundError:
                os.ftruncate(self._lock, 0)
            watermark = os.pread(self._lock, _MAX_WATERMARK_BYTES, 0)
            _database.require_no_other_name(self._path)
            database = self._database = _database.connect(self._path, "rwc")
            self._identity = _identify(self._path)
            self._files = host.StoreFiles(os.fsencode(self._path))
            blank = _database.is_blank(database)
            rows = [] if blank else _database.read_rows(database)
            if watermark and not rows:
                raise StoreError(
                    "it is empty, but commits were made: it is damaged. Restore a backup, or "
                    "delete it and start under a new id"
                )
            if blank:
                database.executescript(host.CREATE)
            _database.configure(database)
            self._files.add_log()
            if not rows:
                _database.sync(os.path.dirname(self._path))
        return rows, watermark

    def commit(self, written: list[bytes], erased: list[bytes], watermark: bytes) -> None:
        """Return once the batch is on disk. After a failure the store can only be closed."""
        with self._in_use, blaming(self.name, "write"):
            if self._database is None or self._files is None:
                raise StoreError("it is closed")
            self._files.require_in_place()
            _database.write_rows(self._database, written, erased)
            os.pwrite(self._lock, watermark, 0)

    def close(self) -> None:
        with _open_stores_lock, self._in_use:
            if self not in _open_stores:
                return
            _open_stores.remove(self)
            if self._database is not None:
                with contextlib.suppress(sqlite3.Error):
                    if self._files is not None and self._files.needs_checkpoint():
                        self._database.executescript(host.CHECKPOINT)
                # All is in the log already, so a checkpoint that fails loses nothing.
                with contextlib.suppress(sqlite3.Error):
                    self._database.close()
            self._database = None
            # A child that has not yet run its fork handlers still shares the lock.
            fcntl.flock(self._lock, fcntl.LOCK_UN)
            os.close(self._lock)

    def _disown(self) -> None:
        """To unlock, or to close the connection, would act on the parent's lock and log."""
        host.leak(self._database)
        self._database = None
        if self._identity is not None:
            _inherited_files.add(self._identity)
        os.close(self._lock)


def _take_lock(path: str) -> int:
    descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o644)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        os.close(descriptor)
        if isinstance(error, BlockingIOError):
            raise StoreLocked("another server or client is using it") from None
        raise
    return descriptor


def _check_file(path: str) -> None:
    status = os.stat(path)
    if status.st_size == 1:  # SQLite would overwrite it as if it were empty
        raise StoreError("it is not a handoff data file, or it is damaged")
    if status.st_nlink > 1:
        raise StoreError(
            "it has several hard links, so it cannot be locked: remove the other names"
        )
    if _identify(path) in _inherited_files:
        raise StoreLocked("it was open when this process was forked")


def _identify(path: str) -> tuple[int, int]:
    status = os.stat(path)
    return status.st_dev, status.st_ino


def _before_fork() -> None:
    """A thread inside SQLite may hold one of its global mutexes, which no child could release."""
    _open_stores_lock.acquire()
    for store in _open_stores:
        store._in_use.acquire()


def _after_fork_in_parent() -> None:
    for store in _open_stores:
        store._in_use.release()
    _open_stores_lock.release()


def _after_fork_in_child() -> None:
    while _open_stores:
        store = _open_stores.pop()
        store._in_use.release()
        store._disown()
    _open_stores_lock.release()


os.register_at_fork(
    before=_before_fork, after_in_parent=_after_fork_in_parent, after_in_child=_after_fork_in_child
)
