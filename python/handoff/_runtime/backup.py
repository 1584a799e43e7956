"""Backups, and the one safe way back from one."""

import contextlib
import os
import secrets
from dataclasses import dataclass
from typing import Any

from handoff._core import host
from handoff._errors import StoreError
from handoff._lazy import public
from handoff._model.types import TypeLike, resolve
from handoff._runtime.store import FilePath, Rows, Store, blaming
from handoff._runtime.stored_type import type_described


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
    rows, version = _read(data, backup=False)
    with blaming(to, "write"):
        _write_new(to, rows, host.BACKUP_APPLICATION_ID, version)


def restore(
    backup: FilePath, data: FilePath, *, kind: TypeLike | None = None, id: str | None = None
) -> RestoredServer:
    """Make a new data file from a backup, under an id that was never used (default: random).

    `kind` may be left out for a built-in type, an installed plugin or one from the catalogue.
    """
    _require_absent(data)
    rows, _ = _read(backup, backup=True)
    with blaming(backup, "restore"):
        kind = type_described(*host.stored_type(rows)) if kind is None else kind
        rows, new_id, old_id, tier, dropped = host.restore_store(resolve(kind), rows, id)
    with Store(data) as store:
        with store.using("open"):
            store.files.lock()
        with blaming(data, "write"):
            _write_new(data, rows, host.APPLICATION_ID)
    return RestoredServer(new_id, old_id, tier, dropped)


def _require_absent(path: FilePath) -> None:
    """SQLite would apply a leftover log to the new file."""
    for suffix in ("", "-wal", "-journal"):
        if os.path.lexists(name := os.fspath(path) + suffix):
            raise StoreError(f"cannot write {os.fspath(path)}: {name} exists. Move it away first")


def _read(path: FilePath, *, backup: bool) -> tuple[Rows, int]:
    """The rows, and then the format version, which only rises and so is never too low for them."""
    with Store(path) as store, store.using("read"):
        store.connect_to_read()
        return host.read_rows(store, backup), int(store.query("PRAGMA user_version"))


def _write_new(path: FilePath, rows: Rows, application_id: int, version: int | None = None) -> None:
    """The name appears only when the file is whole, and never replaces another."""
    folder = os.path.dirname(os.path.abspath(path))
    draft = os.path.join(folder, f".handoff-{secrets.token_hex(8)}.partial")
    descriptor = os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o644)
    try:
        with Store(draft) as store, store.in_use:
            store.connect()
            store.execute(f"PRAGMA journal_mode = OFF; {host.CREATE}")
            store.execute(f"PRAGMA application_id = {application_id}")
            if version is not None:
                store.execute(f"PRAGMA user_version = {version}")
            store.write([field for row in rows for field in row], [])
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
