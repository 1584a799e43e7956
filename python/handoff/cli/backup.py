"""Save a data file, even while its server runs.

A backup opens only through `handoff restore`. Never run a server from a plain
copy of a data file: it would count twice.
"""

import argparse

from handoff import backup
from handoff.cli._status import SUCCESS


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--data", metavar="FILE", required=True, help="the data file to save")
    parser.add_argument("--to", metavar="BACKUP", required=True, help="must not exist")


def run(arguments: argparse.Namespace) -> int:
    backup(arguments.data, arguments.to)
    return SUCCESS
