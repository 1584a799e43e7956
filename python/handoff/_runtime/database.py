"""The SQLite file under a data file or a backup."""

import contextlib
import functools
import os
import sqlite3
from collections.abc import Iterator
from typing import TypeAlias

from handoff._core import host
from handoff._errors import DecodeError, Error, MonoidMismatch, StoreError

FilePath: TypeAlias = "str | os.PathLike[str]"
Rows: TypeAlias = list[tuple[bytes, bytes]]

# Each statement gives up the GIL and must win it back from the loop, so one takes many rows.
ROWS_PER_STATEMENT = 128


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


def write_rows(database: sqlite3.Connection, written: list[bytes], erased: list[bytes]) -> None:
    """Commit one transaction. `written` has keys and values in turn."""
    step = 2 * ROWS_PER_STATEMENT
    if not erased and 0 < len(written) <= step:
        database.execute(_upsert(len(written) // 2), written)
        return
    database.execute("BEGIN IMMEDIATE")
    for start in range(0, len(erased), ROWS_PER_STATEMENT):
        keys = erased[start : start + ROWS_PER_STATEMENT]
        database.execute(_erase(len(keys)), keys)
    for start in range(0, len(written), step):
        fields = written[start : start + step]
        database.execute(_upsert(len(fields) // 2), fields)
    database.execute("COMMIT")


@functools.cache
def _upsert(count: int) -> str:
    return host.UPSERT.replace("(?1, ?2)", ", ".join(["(?, ?)"] * count))


@functools.cache
def _erase(count: int) -> str:
    return host.ERASE.replace("= ?1", f"IN ({', '.join('?' * count)})")
