"""Make a server give up on nodes that will never return.

For a server, it drops the tokens and notices addressed to it, and reports the value
in those tokens, which may never be counted. Run it against each server that knew it.
A client's slot no longer shows or holds up a drain, but its token still counts.

A name is an id, or else a label, which stands for every client that has it and is
not connected. Any other name is taken for a dead server that this one never met.
"""

import argparse
import json
import sys
from collections.abc import Iterator
from typing import Any

from handoff import ServerRefused
from handoff._display.text import escape
from handoff._runtime.access import Access
from handoff.cli._remote import access_from, add_command_options, command, seconds
from handoff.cli._status import SUCCESS


def configure(parser: argparse.ArgumentParser) -> None:
    about = "the id of a dead server, or the id or the label of a vanished client"
    parser.add_argument("ids", metavar="NAME", nargs="+", help=about)
    parser.add_argument("--timeout", metavar="SECONDS", type=seconds, default=10)
    add_command_options(parser)


def run(arguments: argparse.Namespace) -> int:
    access = access_from(arguments)
    refusals = []
    for name in arguments.ids:
        try:
            # Each result is printed at once: a later failure must not hide what was dropped.
            for dropped, unknown in _forget(arguments, access, name):
                text = escape(_describe(dropped, unknown))
                print(json.dumps(dropped) if arguments.json else text, flush=True)
        except ServerRefused as refusal:
            refusals.append(str(refusal))
    if refusals:
        raise ServerRefused("\n".join(refusals))
    return SUCCESS


def _forget(
    arguments: argparse.Namespace, access: Access, name: str
) -> Iterator[tuple[dict[str, Any], bool]]:
    """Give the report on each node, and whether the server has said that it did not know it."""
    try:
        answer = command(arguments, access, "forget_named", name)
    except ServerRefused as refusal:
        unknown = " knows no id and no label " in str(refusal)
        # A server of the first release knows no labels, nor this command.
        if not unknown and not str(refusal).endswith("a hello has an unknown purpose"):
            raise
        yield command(arguments, access, "forget", name), unknown
        return
    if "forgotten" not in answer:
        yield answer, False
        return
    while True:
        yield from ((dropped | {"label": name}, False) for dropped in answer["forgotten"])
        if not answer["more"]:
            break
        answer = command(arguments, access, "forget_named", name)
    if answer["running"]:
        print(escape(f"kept {answer['running']} running with the label {name}"), file=sys.stderr)


def _describe(dropped: dict[str, Any], unknown: bool) -> str:
    names = ("slots", "tokens", "notices")
    who = f"{dropped['id']} ({dropped['label']})" if "label" in dropped else dropped["id"]
    if not dropped["was_peer"] and not any(dropped[name] for name in names):
        cause = "the server knew no id or label" if unknown else "nothing was held for"
        return f"{cause} {who}, and it is marked as gone"
    counts = ", ".join(f"{name} {dropped[name]}" for name in names)
    cut = f" (cut short: it had {dropped['value_keys']} keys)" if dropped["value_cut"] else ""
    return f"forgot {who}: dropped {counts}, value {dropped['value_text']}{cut}"
