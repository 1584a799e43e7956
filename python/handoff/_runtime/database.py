"""The SQLite file under a data file or a backup."""

from __future__ import annotations

import contextlib
import functools
import os
import sqlite3
from collections.abc import Iterator
from pathlib import Path
from typing import TypeAlias

from handoff._core import host
from handoff._errors import DecodeError, Error, MonoidMismatch, StoreError, StoreLocked

FilePath: TypeAlias = "str | os.PathLike[str]"
Rows: TypeAlias = list[tuple[bytes, bytes]]

# Each statement gives up the GIL and must win it back from the loop, so one takes many rows.
_ROWS_PER_STATEMENT = 128
_PROBE_MILLISECONDS = 200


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


def connect(path: FilePath, mode: str) -> sqlite3.Connection:
    if Path(path).is_dir():
        raise StoreError("it is a directory")
    return sqlite3.connect(
        f"{Path(path).absolute().as_uri()}?mode={mode}",
        uri=True,
        isolation_level=None,
        check_same_thread=False,
        cached_statements=3 * _ROWS_PER_STATEMENT,
    )


def require_no_other_name(path: str) -> None:
    """The lock file goes by name, so only SQLite's own lock shows a file that was moved in use."""
    if os.path.exists(f"{path}-shm"):
        return
    try:
        with contextlib.closing(connect(path, "rw")) as database:
            database.executescript(f"PRAGMA busy_timeout = {_PROBE_MILLISECONDS}; {host.PROBE}")
    except sqlite3.Error as error:  # any other fault shows again when the file is opened for use
        if str(error) == "database is locked":
            raise StoreLocked("it is in use under another name") from None


def configure(database: sqlite3.Connection) -> None:
    database.executescript(host.CONFIGURE)
    host.check_journal(str(_first(database, host.JOURNAL)))


def is_blank(database: sqlite3.Connection) -> bool:
    return _first(database, "SELECT count(*) FROM sqlite_master") == 0 and (
        _first(database, "PRAGMA application_id") == 0
    )


def read_rows(database: sqlite3.Connection, *, backup: bool = False) -> Rows:
    """Check the file and return its rows, all as of one moment."""
    database.execute("PRAGMA trusted_schema = OFF")
    database.execute("BEGIN")
    found = _first(database, "PRAGMA application_id"), _first(database, "PRAGMA user_version")
    host.check_format(int(found[0]), int(found[1]), backup)
    if (verdict := _first(database, host.VERIFY)) != "ok":
        raise StoreError(f"it is damaged: {str(verdict).splitlines()[-1]}")
    rows = database.execute(host.SELECT).fetchall()
    database.execute("COMMIT")
    if not all(type(key) is type(value) is bytes for key, value in rows):
        raise StoreError("it is damaged: a row is not made of bytes")
    return rows


def write_rows(database: sqlite3.Connection, written: list[bytes], erased: list[bytes]) -> None:
    """Commit one transaction. `written` has keys and values in turn."""
    step = 2 * _ROWS_PER_STATEMENT
    if not erased and 0 < len(written) <= step:
        database.execute(_upsert(len(written) // 2), written)
        return
    database.execute("BEGIN IMMEDIATE")
    for start in range(0, len(erased), _ROWS_PER_STATEMENT):
        keys = erased[start : start + _ROWS_PER_STATEMENT]
        database.execute(_erase(len(keys)), keys)
    for start in range(0, len(written), step):
        fields = written[start : start + step]
        database.execute(_upsert(len(fields) // 2), fields)
    database.execute("COMMIT")


def sync(path: FilePath) -> None:
    """Make a file durable, or the names in a directory."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def _first(database: sqlite3.Connection, query: str) -> int | str:
    result: int | str = database.execute(query).fetchall()[0][0]
    return result


@functools.cache
def _upsert(count: int) -> str:
    return host.UPSERT.replace("(?1, ?2)", ", ".join(["(?, ?)"] * count))


@functools.cache
def _erase(count: int) -> str:
    return host.ERASE.replace("= ?1", f"IN ({', '.join('?' * count)})")
