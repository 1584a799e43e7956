"""Backups, and the one safe way back from one."""

import contextlib
import os
import secrets
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from handoff._core import host
from handoff._errors import StoreError
from handoff._lazy import public
from handoff._model.types import TypeLike, resolve
from handoff._runtime.store import FilePath, Store, blaming
from handoff._runtime.stored_type import type_described

# A draft is synced in parts, since one large sync would hold up those of a server on its disk.
_PART_BYTES = 4 << 20


@public
@dataclass(frozen=True)
class RestoredServer:
    """What `restore` made.

    Attributes:
        id: The new id.
        old_id: The id of the node that was backed up, which every server should now forget.
        tier: The tier of both.
        dropped: What was waiting for a handoff in the backup. The old node may have passed it on
            since, so it is left out. Zero for a root.
    """

    id: str
    old_id: str
    tier: int
    dropped: Any


def backup(data: FilePath, to: FilePath) -> None:
    """Write a new file `to` with one consistent state of a data file, which may be in use.

    The backup has the data file's format version, so the release that wrote that can restore it.
    """
    _require_absent(to)
    with Store(data) as store:
        with store.using("read"):
            store.connect_to_read()
            store.move_to_memory()
            host.check_rows(store)
            version = int(store.query("PRAGMA user_version"))
        with blaming(to, "write"):
            _write_new(to, _parts_in(store), host.BACKUP_APPLICATION_ID, version)


def restore(
    backup: FilePath, data: FilePath, *, kind: TypeLike | None = None, id: str | None = None
) -> RestoredServer:
    """Make a new data file from a backup, under an id that was never used (default: random).

    `kind` may be left out for a built-in type, an installed plugin or one from the catalogue.
    """
    _require_absent(data)
    with Store(backup) as store, store.using("read"):
        store.connect_to_read()
        rows = host.read_rows(store, True)
    with blaming(backup, "restore"):
        kind = type_described(*host.stored_type(rows)) if kind is None else kind
        rows, new_id, old_id, tier, dropped = host.restore_store(resolve(kind), rows, id)
    with Store(data) as store:
        with store.using("open"):
            store.files.lock()
        with blaming(data, "write"):
            _write_new(data, _parts_of(rows), host.APPLICATION_ID)
    return RestoredServer(new_id, old_id, tier, dropped)


def _require_absent(path: FilePath) -> None:
    """SQLite would apply a leftover log to the new file."""
    for suffix in ("", "-wal", "-journal"):
        if os.path.lexists(name := os.fspath(path) + suffix):
            raise StoreError(f"cannot write {os.fspath(path)}: {name} exists. Move it away first")


def _parts_of(rows: Iterable[tuple[bytes, bytes]]) -> Iterator[list[bytes]]:
    """Keys and values in turn."""
    part: list[bytes] = []
    size = 0
    for key, value in rows:
        part += key, value
        size += len(key) + len(value)
        if size >= _PART_BYTES:
            yield part
            part, size = [], 0
    yield part


def _parts_in(store: Store) -> Iterator[list[bytes]]:
    """It lets go of the store between parts: to hold two at once could deadlock with a fork."""
    with store.in_use:
        parts = _parts_of(store.rows(host.SELECT))
    while True:
        with store.in_use:
            part = next(parts, None)
        if part is None:
            return
        yield part


def _write_new(
    path: FilePath, parts: Iterable[list[bytes]], application_id: int, version: int | None = None
) -> None:
    """The name appears only when the file is whole, and never replaces another."""
    folder = os.path.dirname(os.path.abspath(path))
    draft = os.path.join(folder, f".handoff-{secrets.token_hex(8)}.partial")
    descriptor = os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o644)
    try:
        with Store(draft) as store:
            with store.in_use:
                store.connect()
                store.execute(
                    f"PRAGMA journal_mode = OFF; PRAGMA synchronous = FULL; {host.CREATE}"
                )
                store.execute(f"PRAGMA application_id = {application_id}")
                if version is not None:
                    store.execute(f"PRAGMA user_version = {version}")
            for part in parts:
                with store.in_use:
                    store.write(part, [])
        os.fsync(descriptor)
        try:
            os.link(draft, path)
        except OSError:  # file systems without hard links say so in many ways
            os.close(os.open(path, os.O_CREAT | os.O_EXCL, 0o644))
            os.replace(draft, path)
    finally:
        os.close(descriptor)
        with contextlib.suppress(FileNotFoundError):
            os.unlink(draft)
    store.files.sync_folder()
