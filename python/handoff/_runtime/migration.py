"""Changing the type of a data file."""

import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

from handoff import _core
from handoff._core import host
from handoff._display.text import escape
from handoff._lazy import public
from handoff._model.types import TypeLike, monoid_of, resolve
from handoff._runtime.store import FilePath, Rows, Store
from handoff._runtime.stored_type import described_in, type_described
from handoff.monoids._signatures import from_signature


@public
@dataclass(frozen=True)
class Migration:
    """What `migrate` did, or in a dry run would do. It prints as the command does.

    Attributes:
        old_type: The file's signature before.
        new_type: Its signature afterwards.
        steps: One line for each change. Empty if the migration had been made already.
        notes: What else the operator should know.
    """

    old_type: str
    new_type: str
    steps: tuple[str, ...]
    notes: tuple[str, ...]

    def __str__(self) -> str:
        lines = [f"from {self.old_type}", f"to   {self.new_type}"]
        if not self.steps:
            lines = [f"nothing to do: the file has the type {self.new_type}"]
        lines += [f"- {step}" for step in self.steps] + [f"note: {note}" for note in self.notes]
        return "\n".join(map(escape, lines))


def migrate(
    data: FilePath,
    *,
    old: TypeLike | None = None,
    new: TypeLike,
    rename: Mapping[str, str] | None = None,
    drop: str | Iterable[str] = (),
    into: str | None = None,
    dry_run: bool = False,
    type_name: str | None = None,
    announce: Callable[[Migration], object] | None = None,
) -> Migration:
    """Change the type of a server's or a client's data file, all or nothing.

    Fields keep their data by name, in any order and at any depth, and new ones start at zero. A
    field is named by its dotted path, or by any end of it that no other field shares. To run the
    same migration again does no harm.

    Args:
        old: The file's type. It may be left out if that is built in or from the catalogue.
        rename: For a field of the old type, its name in the new one.
        drop: Fields of the old type whose data is to go.
        into: The field of a new record that takes what stood in that record's place.
        dry_run: Only return what would be done. The file may then be in use.
        type_name: What status and errors call the new type.
        announce: Is given what will be done, such as `print`, before anything changes.

    Raises:
        ValueError: The change would not keep the totals, or a field is not accounted for.
        MonoidMismatch: The file has neither type.
        StoreError: The file is in use, missing or damaged.
    """
    new_type = resolve(new)
    if not isinstance(rename, Mapping | None):
        raise TypeError(f"rename must map old names to new ones, not be a {type(rename).__name__}")
    options = {
        "rename": {_name(a, "rename"): _name(b, "rename") for a, b in (rename or {}).items()},
        "drop": [_name(name, "drop") for name in ([drop] if isinstance(drop, str) else drop)],
        "into": "" if into is None else _name(into, "into"),
        "dry_run": bool(dry_run),
        "type_name": new_type.name if type_name is None else _name(type_name, "type_name"),
        "announce": lambda plan: announce and announce(Migration(*plan)),
    }
    if old is None:
        old = _old_type(data, monoid_of(new).signature)
    old_core = None if old is None else monoid_of(old)._core

    def write(batch: Rows, watermark: bytes) -> None:
        written = [field for row in batch if row[1] for field in row]
        store.files.require_in_place()
        store.write(written, [key for key, value in batch if not value])
        store.files.write_watermark(watermark)

    with Store(data) as store, store.using("migrate"):
        return Migration(*host.migrate(store, write, old_core, monoid_of(new)._core, options))


def catalogued(signature: bytes) -> _core.Monoid | None:
    """Return the monoid of a dropped field, if the catalogue has it. This imports nothing."""
    try:
        return from_signature(signature.decode())._core
    except ValueError:
        return None


def _old_type(data: FilePath, new_signature: str) -> TypeLike | None:
    """None if the file has the new type already, which may be one that it cannot name."""
    name, signature = described_in(data)
    if signature == new_signature:
        return None
    try:
        kind = type_described(name, signature)
    except ValueError as error:
        cause = str(error).removesuffix(": give it with --type")
        raise ValueError(f"{os.fspath(data)}: {cause}: give it with --from, or old=") from None
    return None if monoid_of(kind).signature == new_signature else kind


def _name(given: object, use: str) -> str:
    if not isinstance(given, str):
        raise TypeError(f"{use} takes names as str, not {type(given).__name__}")
    if not given:
        raise ValueError(f"{use} cannot take an empty name")
    given.encode()  # refuses a lone surrogate
    return given
