"""Make a server give up on nodes that will never return.

It drops their slots, and the tokens and notices addressed to them, and reports
the value in those tokens, which may never be counted. Run it against each server
that knew the node.
"""

import argparse
import json
from typing import Any

from handoff._display.text import escape
from handoff.cli._remote import access_from, add_command_options, command, seconds
from handoff.cli._status import SUCCESS


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("ids", metavar="ID", nargs="+", help="a dead server or a vanished client")
    parser.add_argument("--timeout", metavar="SECONDS", type=seconds, default=10)
    add_command_options(parser)


def run(arguments: argparse.Namespace) -> int:
    access = access_from(arguments)
    # Each result is printed at once: a later failure must not hide what was dropped.
    for node in arguments.ids:
        dropped = command(arguments, access, "forget", node)
        print(json.dumps(dropped) if arguments.json else escape(_describe(dropped)), flush=True)
    return SUCCESS


def _describe(dropped: dict[str, Any]) -> str:
    names = ("slots", "tokens", "notices")
    if not dropped["was_peer"] and not any(dropped[name] for name in names):
        return f"forgot {dropped['id']}: nothing was held for it"
    counts = ", ".join(f"{name} {dropped[name]}" for name in names)
    cut = f" (cut short: it had {dropped['value_keys']} keys)" if dropped["value_cut"] else ""
    return f"forgot {dropped['id']}: dropped {counts}, value {dropped['value_text']}{cut}"
