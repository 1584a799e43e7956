"""Make a new data file from a backup, under a new id.

The old node must never run again. Afterwards, `handoff forget` its id at each
of its peers, and at the restored server.
"""

import argparse
import contextlib
import shlex
import sys

from handoff import find_type, restore
from handoff._display.text import brief, escape
from handoff._model.json_text import dumps
from handoff.cli._status import SUCCESS, wrong_usage


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--from", dest="backup", metavar="BACKUP", required=True)
    parser.add_argument("--data", metavar="FILE", required=True, help="must not exist")
    parser.add_argument("--id", help="one that was never used (default: a random one)")
    parser.add_argument("--type", help="needed only if it has a monoid of your own")
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def run(arguments: argparse.Namespace) -> int:
    with wrong_usage(), contextlib.redirect_stdout(sys.stderr):
        kind = None if arguments.type is None else find_type(arguments.type)
        result = restore(arguments.backup, arguments.data, kind=kind, id=arguments.id)
    if arguments.json:
        print(dumps(result))
        return SUCCESS
    print(escape(f"restored {result.old_id} as {result.id}, of tier {result.tier}"))
    if result.tier > 0:
        print(escape(f"left out, as it may have been handed off: {brief(result.dropped)}"))
    forget = f"handoff forget --server URL {shlex.quote(result.old_id)}"
    print(escape(f"serve it, then run for it and for each peer: {forget}"))
    return SUCCESS
