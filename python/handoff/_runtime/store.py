"""The SQLite calls on a data file or a backup. The engine says which to make when one opens."""

from __future__ import annotations

import contextlib
import functools
import os
import sqlite3
import threading
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TypeAlias

from handoff._core import host
from handoff._errors import DecodeError, Error, MonoidMismatch, StoreError, StoreLocked
from handoff._lazy import at_fork, require_posix

FilePath: TypeAlias = str | os.PathLike[str]
Rows: TypeAlias = list[tuple[bytes, bytes]]

# Each statement gives up the GIL and must win it back from the loop, so one takes many rows.
_ROWS_PER_STATEMENT = 128

_open_stores: set[Store] = set()
_open_stores_lock = threading.RLock()
# SQLite keeps state for each open file. A forked child's copy goes stale, and would read old rows.
_inherited_files: set[tuple[int, int]] = set()


@contextlib.contextmanager
def blaming(path: FilePath, doing: str) -> Iterator[None]:
    """Make every failure name the file, and damage of any kind a StoreError."""
    try:
        yield
    except (Error, OSError, sqlite3.Error, UnicodeDecodeError) as error:
        kind: type[Error] = StoreError
        cause = str(error)
        if isinstance(error, OSError):
            cause = error.strerror or cause
        elif isinstance(error, UnicodeDecodeError):  # SQLite's message quotes a damaged schema
            cause = "it is damaged"
        elif isinstance(error, MonoidMismatch):
            kind = MonoidMismatch
        elif isinstance(error, DecodeError):
            cause = f"it is damaged: {cause}"
        elif isinstance(error, Error):
            kind = type(error)
        raise kind(f"cannot {doing} {os.fspath(path)}: {cause}") from error


class Store:
    """Keeps its connection, and any lock that it took, until `close`. A forked child drops both."""

    def __init__(self, path: FilePath) -> None:
        require_posix("a data file")
        self.name = os.fspath(path)
        if not isinstance(self.name, str):
            raise TypeError(f"data must be a path, not {type(path).__name__}")
        with blaming(self.name, "open"):
            self.files = host.StoreFiles(os.fsencode(self.name))
        self.path = os.fsdecode(self.files.path())
        self._database: sqlite3.Connection | None = None
        self._identity: tuple[int, int] | None = None
        self.in_use = threading.RLock()  # a fork waits for this
        with _open_stores_lock:
            _open_stores.add(self)

    def __enter__(self) -> Store:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @contextlib.contextmanager
    def using(self, doing: str) -> Iterator[None]:
        """Hold forks back, and make every failure name the file."""
        with self.in_use, blaming(self.name, doing):
            yield

    def connect(self, mode: str = "rwc") -> None:
        self._database = self._new_connection(mode)
        self._identity = _identify(self.path)

    def connect_to_read(self) -> None:
        os.stat(self.name)  # for a better message than SQLite's
        # A reader never changes a log, but neither does it remove the files of one that it made.
        self.connect("ro" if os.path.exists(self.path + "-wal") else "rw")

    def move_to_memory(self) -> None:
        """Go on with a copy of the pages. A writer's log grows for as long as its file is read."""
        file = self.rows("BEGIN").connection
        self.query("PRAGMA user_version")  # takes the lock, for which backup() would wait for ever
        self._database = sqlite3.connect(":memory:", isolation_level=None, check_same_thread=False)
        with contextlib.closing(file):
            file.backup(self._database)

    def is_busy(self, sql: str) -> bool:
        try:
            with contextlib.closing(self._new_connection("rw")) as probe:
                probe.executescript(sql)
        except sqlite3.Error as error:
            return str(error) == "database is locked"
        return False

    def execute(self, sql: str) -> None:
        statement = ""
        for part in sql.split(";"):  # executescript would first commit
            statement += part + ";"
            if sqlite3.complete_statement(statement):  # a trigger has several parts
                self.rows(statement).fetchall()
                statement = ""

    def free_bytes(self) -> int:
        return self.files.free_bytes()

    def query(self, sql: str) -> str:
        return str(self.rows(sql).fetchall()[0][0])

    def rows(self, sql: str, parameters: Sequence[bytes] = ()) -> sqlite3.Cursor:
        if self._database is None:
            raise StoreError("it is closed")
        return self._database.execute(sql, parameters)

    def write(self, written: list[bytes], erased: list[bytes]) -> None:
        """Commit one transaction. `written` has keys and values in turn."""
        step = 2 * _ROWS_PER_STATEMENT
        if not erased and 0 < len(written) <= step:
            self.rows(_upsert(len(written) // 2), written)
            return
        self.rows("BEGIN IMMEDIATE")
        for start in range(0, len(erased), _ROWS_PER_STATEMENT):
            keys = erased[start : start + _ROWS_PER_STATEMENT]
            self.rows(_erase(len(keys)), keys)
        for start in range(0, len(written), step):
            fields = written[start : start + step]
            self.rows(_upsert(len(fields) // 2), fields)
        self.rows("COMMIT")

    def commit(self, written: list[bytes], erased: list[bytes], watermark: bytes) -> None:
        """Return once the batch is on disk. After a failure the store can only be closed."""
        with self.in_use, blaming(self.name, "write"):
            self.files.require_in_place()
            self.write(written, erased)
            self.files.write_watermark(watermark)

    def close(self) -> None:
        with _open_stores_lock, self.in_use:
            _open_stores.discard(self)
            if self._database is not None:
                with contextlib.suppress(sqlite3.Error):
                    if self.files.needs_checkpoint():
                        self.execute(host.CHECKPOINT)
                # All is in the log already, so a checkpoint that fails loses nothing.
                with contextlib.suppress(sqlite3.Error):
                    self._database.close()
            self._database = None
            self.files.close(True)

    def _new_connection(self, mode: str) -> sqlite3.Connection:
        if os.path.exists(self.path) and _identify(self.path) in _inherited_files:
            raise StoreLocked(
                "it was open when this process was forked, and SQLite cannot use it here. "
                "Use the parent, or a process that is started afresh"
            )
        if os.path.isdir(self.path):
            raise StoreError("it is a directory")
        return sqlite3.connect(
            f"{Path(self.path).absolute().as_uri()}?mode={mode}",
            uri=True,
            isolation_level=None,
            check_same_thread=False,
            cached_statements=3 * _ROWS_PER_STATEMENT,
        )

    def _disown(self) -> None:
        """To unlock, or to close the connection, would act on the parent's lock and log."""
        host.leak(self._database)
        self._database = None
        if self._identity is not None:
            _inherited_files.add(self._identity)
        self.files.close(False)


@functools.cache
def _upsert(count: int) -> str:
    return host.UPSERT.replace("(?1, ?2)", ", ".join(["(?, ?)"] * count))


@functools.cache
def _erase(count: int) -> str:
    return host.ERASE.replace("= ?1", f"IN ({', '.join('?' * count)})")


def _identify(path: str) -> tuple[int, int]:
    status = os.stat(path)
    return status.st_dev, status.st_ino


def _before_fork() -> None:
    """A thread inside SQLite may hold one of its global mutexes, which no child could release."""
    _open_stores_lock.acquire()
    for store in _open_stores:
        store.in_use.acquire()


def _after_fork_in_parent() -> None:
    for store in _open_stores:
        store.in_use.release()
    _open_stores_lock.release()


def _after_fork_in_child() -> None:
    while _open_stores:
        store = _open_stores.pop()
        store.in_use.release()
        store._disown()
    _open_stores_lock.release()


# The loops come to rest first, and may need their stores to get there.
at_fork(
    innermost=True,
    before=_before_fork,
    after_in_parent=_after_fork_in_parent,
    after_in_child=_after_fork_in_child,
)
