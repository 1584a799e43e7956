"""Change the type of a data file: add, drop, rename or reorder fields.

Stop the server or client first. The change is all or nothing, and running it
again does no harm. A field is named by its dotted path, or by any end of it
that no other field shares.
"""

import argparse
import contextlib
import sys

from handoff import Migration, find_type, migrate
from handoff._display.text import escape
from handoff._model.json_text import dumps
from handoff.cli._status import SUCCESS, UsageError, wrong_usage


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--data", metavar="FILE", required=True, help="a server's or a client's")
    add("--from", dest="old", metavar="TYPE", help="needed only for a monoid of your own")
    add("--to", dest="new", metavar="TYPE", required=True, help="a plugin or MODULE:NAME")
    add("--rename", metavar="OLD=NEW", action="append", default=[], help="repeatable")
    add("--drop", metavar="FIELD", action="append", default=[], help="its data goes; repeatable")
    add("--into", metavar="FIELD", help="the field of a new record that takes the old value")
    add("--dry-run", action="store_true", help="only print the steps; the file may be in use")
    add("--json", action="store_true", help="print one JSON object")


def run(arguments: argparse.Namespace) -> int:
    output, told = sys.stdout, set[str]()

    def tell(migration: Migration) -> None:
        lines = [line for line in str(migration).split("\n") if line not in told]
        told.update(lines)
        print("".join(f"{line}\n" for line in lines), end="", file=output, flush=True)

    with wrong_usage(), contextlib.redirect_stdout(sys.stderr):
        result = migrate(
            arguments.data,
            old=None if arguments.old is None else find_type(arguments.old),
            new=find_type(arguments.new),
            rename=_renames(arguments.rename),
            drop=arguments.drop,
            into=arguments.into,
            dry_run=arguments.dry_run,
            type_name=arguments.new,
            announce=None if arguments.json else tell,
        )
    if arguments.json:
        print(dumps(result))
        return SUCCESS
    tell(result)
    if result.steps:
        done = "a dry run: nothing was changed in" if arguments.dry_run else "migrated"
        print(escape(f"{done} {arguments.data}"))
    return SUCCESS


def _renames(pairs: list[str]) -> dict[str, str]:
    renames: dict[str, str] = {}
    for pair in pairs:
        old, equals, new = pair.partition("=")
        if not equals:
            raise UsageError(f"--rename takes OLD=NEW, not {pair!r}")
        if renames.setdefault(old, new) != new:
            raise UsageError(f"--rename gives {old!r} two new names")
    return renames
