"""The ``handoff`` command.

A subcommand is a module of this package, listed in `COMMANDS`. The first line of its docstring is
its help, ``configure(parser)`` adds its arguments, and ``run(arguments)`` prints its results and
returns the exit status. For wrong usage it raises `UsageError`.
"""

import argparse
import io
import os
import sys
import traceback
from collections.abc import Sequence
from typing import NoReturn

import handoff
from handoff._display.text import escape, escape_lines
from handoff.cli import (
    add,
    backup,
    check,
    drain,
    erase,
    forget,
    get,
    migrate,
    restore,
    serve,
    simulate,
    status,
)
from handoff.cli._status import BROKEN_PIPE, FAILURE, INTERRUPTED, USAGE, UsageError

COMMANDS = (
    simulate,
    check,
    serve,
    add,
    get,
    status,
    backup,
    restore,
    migrate,
    drain,
    forget,
    erase,
)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line, by default this process's, and return the exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        exit_status = _dispatch(argv)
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


def _dispatch(argv: Sequence[str] | None) -> int:
    parser = _Parser(
        prog="handoff",
        description="Handoff Counters for any monoid: exact totals over unreliable networks.",
        epilog="Exit status: 0 success, 1 a failed check or run, 2 wrong usage.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"handoff {handoff.__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for module in COMMANDS:
        about = module.__doc__ or ""
        command = commands.add_parser(
            module.__name__.rpartition(".")[2],
            help=about.partition("\n")[0],
            description=about,
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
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
