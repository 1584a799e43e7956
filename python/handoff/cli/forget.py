"""Make a server give up on nodes that will never return.

For a server, it drops the tokens and notices addressed to it, and reports the value
in those tokens, which may never be counted. Run it against each server that knew it.
A client's slot no longer shows or holds up a drain, but its token still counts.

A name is an id, or else a label, which stands for every client that has it and is
not connected. A name that the server does not know is an error.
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

_UNKNOWN = """\
A client that has closed, or whose slot is parked, needs no forgetting. For a dead \
server that this one never met, though its clients did, use --force."""


def configure(parser: argparse.ArgumentParser) -> None:
    about = "the id of a dead server, or the id or the label of a vanished client"
    parser.add_argument("ids", metavar="NAME", nargs="+", help=about)
    about = "take each name for an id, even if the server has never heard of it"
    parser.add_argument("--force", action="store_true", help=about)
    parser.add_argument("--timeout", metavar="SECONDS", type=seconds, default=10)
    add_command_options(parser)


def run(arguments: argparse.Namespace) -> int:
    access = access_from(arguments)
    refusals = []
    for name in arguments.ids:
        try:
            # Each result is printed at once: a later failure must not hide what was dropped.
            for dropped, known in _forget(arguments, access, name):
                text = json.dumps(dropped) if arguments.json else escape(_describe(dropped, known))
                print(text, flush=True)
        except ServerRefused as refusal:
            refusals.append(str(refusal))
    if any("knows no id" in refusal for refusal in refusals):
        refusals.append(_UNKNOWN)
    if refusals:
        raise ServerRefused("\n".join(refusals))
    return SUCCESS


def _forget(
    arguments: argparse.Namespace, access: Access, name: str
) -> Iterator[tuple[dict[str, Any], bool]]:
    """Give the report on each node, and whether the server has said that it knew it."""
    answer = None if arguments.force else _forget_named(arguments, access, name)
    if answer is None or "forgotten" not in answer:
        yield answer or command(arguments, access, "forget", name), answer is not None
        return
    while True:
        yield from ((dropped | {"label": name}, True) for dropped in answer["forgotten"])
        if not answer["more"]:
            break
        answer = command(arguments, access, "forget_named", name)
    if answer["running"]:
        print(escape(f"kept {answer['running']} running with the label {name}"), file=sys.stderr)


def _forget_named(
    arguments: argparse.Namespace, access: Access, name: str
) -> dict[str, Any] | None:
    """None from a server of the first release, which knows no labels."""
    try:
        return command(arguments, access, "forget_named", name)
    except ServerRefused as refusal:
        if str(refusal).endswith("a hello has an unknown purpose"):
            return None
        raise


def _describe(dropped: dict[str, Any], known: bool) -> str:
    names = ("slots", "tokens", "notices")
    who = f"{dropped['id']} ({dropped['label']})" if "label" in dropped else dropped["id"]
    if not dropped["was_peer"] and not any(dropped[name] for name in names):
        return f"{f'forgot {who}' if known else f'marked {who} as gone'}: nothing was held for it"
    counts = ", ".join(f"{name} {dropped[name]}" for name in names)
    cut = f" (cut short: it had {dropped['value_keys']} keys)" if dropped["value_cut"] else ""
    return f"forgot {who}: dropped {counts}, value {dropped['value_text']}{cut}"
