"""The ``handoff`` command.

A subcommand is a module of this package, listed in `_SUMMARIES` with the first line of its
docstring. ``configure(parser)`` adds its arguments, and ``run(arguments)`` prints its results and
returns the exit status. For wrong usage it raises `UsageError`.
"""

import argparse
import importlib
import io
import os
import sys
import traceback
from collections.abc import Sequence
from types import ModuleType
from typing import TYPE_CHECKING, NoReturn

import handoff
from handoff._display.text import escape, escape_lines
from handoff.cli._status import BROKEN_PIPE, FAILURE, INTERRUPTED, USAGE, UsageError

_SUMMARIES = {
    "simulate": "Count events exactly over a simulated network that loses and repeats messages.",
    "check": "Check that a monoid or a plugin obeys the laws.",
    "serve": "Run a durable server.",
    "add": "Count events, and wait until a server has them on disk.",
    "get": "Print the value, fetched by way of a root.",
    "gateway": "Let any language write and read over HTTP, and Prometheus scrape the counts.",
    "status": "Show what a server holds, and how it and its peers are doing.",
    "backup": "Save a data file, even while its server runs.",
    "restore": "Make a new data file from a backup, under a new id.",
    "migrate": "Change the type of a data file: add, drop, rename or reorder fields.",
    "drain": "Retire a server for good, once it has passed on all that it holds.",
    "forget": "Make a server give up on nodes that will never return.",
    "erase": "Remove keys from every server, and their bytes from every data file.",
}
COMMANDS: tuple[ModuleType, ...]  # to ask for this loads them all

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name == "COMMANDS":
            return tuple(map(_module, _SUMMARIES))
        if name in _SUMMARIES:
            return _module(name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *_SUMMARIES, "COMMANDS"})


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line, by default this process's, and return the exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        exit_status = _dispatch(sys.argv[1:] if argv is None else argv)
        if sys.stdout is not None:
            sys.stdout.flush()
    except KeyboardInterrupt:
        print("handoff: interrupted", file=sys.stderr)
        exit_status = INTERRUPTED
    except BrokenPipeError:
        exit_status = BROKEN_PIPE
    except Exception as error:
        if os.environ.get("HANDOFF_TRACEBACK"):
            traceback.print_exc()
        print("handoff: error:", escape_lines(_describe(error)), file=sys.stderr)
        exit_status = USAGE if isinstance(error, UsageError) else FAILURE
    _drop_unwritable_output()
    return exit_status


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        super().error(escape(message))


def _module(command: str) -> ModuleType:
    return importlib.import_module(f"{__name__}.{command}")


def _dispatch(argv: Sequence[str]) -> int:
    parser = _Parser(
        prog="handoff",
        description="Handoff Counters for any monoid: exact totals over unreliable networks.",
        epilog="Exit status: 0 success, 1 a failed check or run, 2 wrong usage.",
        allow_abbrev=False,
    )
    version = handoff.__version__ if "--version" in argv else ""  # it is slow to find
    parser.add_argument("--version", action="version", version=f"handoff {version}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    # If the first word settles what is to happen, no other command is loaded.
    settled = bool(argv) and argv[0] in (*_SUMMARIES, "-h", "--help", "--version")
    for name, summary in _SUMMARIES.items():
        command = commands.add_parser(
            name,
            help=summary,
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        if not settled or name == argv[0]:
            module = _module(name)
            command.description = module.__doc__
            module.configure(command)
            command.set_defaults(run=module.run)
    try:
        arguments = parser.parse_args(argv)
    except SystemExit as stop:
        return int(stop.code or 0)
    return int(arguments.run(arguments))


def _describe(error: Exception) -> str:
    if isinstance(error, OSError) and error.strerror:
        return error.strerror if error.filename is None else f"{error.filename}: {error.strerror}"
    if isinstance(error, UsageError | handoff.Error | ConnectionError | TimeoutError):
        return str(error)
    return f"{type(error).__name__}: {error}"


def _drop_unwritable_output() -> None:
    """Python flushes again as it exits, and would report a second failure with a traceback."""
    try:
        if sys.stdout is not None:
            sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
