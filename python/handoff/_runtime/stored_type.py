"""The type of a data file or a server, for a caller that was given none."""

import contextlib
import sqlite3

from handoff._core import host
from handoff._display.text import brief
from handoff._model.types import TypeLike, find_installed_type, monoid_of
from handoff._runtime.store import FilePath, Store
from handoff.monoids._signatures import from_signature


def type_described(name: str, signature: str) -> TypeLike:
    """Return the built-in or installed type of that name, or else one from the catalogue.

    Both come from a file or a server, so no module that they name is imported. The first release
    gives an empty `signature`. Raises ValueError if the type must be given.
    """
    with contextlib.suppress(ValueError):
        kind = find_installed_type(name)
        if signature in ("", monoid_of(kind).signature):
            return kind
    try:
        return from_signature(signature or name)
    except ValueError as error:
        cause = f", and {error}" if signature else ""
        raise ValueError(
            f"the type {brief(name)} is not built in or installed{cause}: give it with --type"
        ) from None


def stored_type(data: FilePath) -> TypeLike:
    """Return the type of a data file, as `type_described` does, without reading its values."""
    return type_described(*described_in(data))


def described_in(data: FilePath) -> tuple[str, str]:
    """Return the name and the signature of a data file's type."""
    with Store(data) as store, store.using("read"):
        store.connect_to_read()
        try:
            rows = store.rows(f"{host.SELECT} WHERE key = ?", [host.ABOUT_KEY]).fetchall()
        except sqlite3.Error:
            rows = []
        # Without that row, the full checks say what is wrong.
        return host.stored_type(rows or host.read_rows(store, False))
