"""Retire a server for good, once it has passed on all that it holds.

It takes no new work, waits for its clients' slots and for its peers, and exits.
A drain cannot be undone: it goes on after this command ends, and after a restart.
"""

import argparse
import json
import math
import sys
import time
from typing import Any

from handoff._display.text import escape
from handoff._runtime.draining import Drain
from handoff.cli._remote import access_from, add_command_options, seconds
from handoff.cli._status import SUCCESS, wrong_usage

_PROGRESS_SECONDS = 1


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--timeout", metavar="SECONDS", type=seconds, default=math.inf, help="default: none"
    )
    parser.add_argument("--no-wait", action="store_true", help="only begin the drain")
    about = "give up parked slots, and those of clients that are not connected: a token each"
    parser.add_argument("--abandon-idle", action="store_true", help=about)
    add_command_options(parser)


def run(arguments: argparse.Namespace) -> int:
    access = access_from(arguments)
    drain = Drain(
        arguments.server, access, abandon_idle=arguments.abandon_idle, timeout=arguments.timeout
    )
    shown, show_at = None, 0.0

    def show(waiting: str) -> None:
        nonlocal shown, show_at
        if waiting != shown and time.monotonic() >= show_at:
            print(escape(waiting), file=sys.stderr)
            shown, show_at = waiting, time.monotonic() + _PROGRESS_SECONDS

    with wrong_usage():
        status = drain.begin()
    if not arguments.no_wait:
        if arguments.abandon_idle and status["phase"] != "retired":
            print(escape(f"{status['id']} {_cost(status)}"), file=sys.stderr)
        status = drain.wait(status, show)
    outcome = "has drained" if status["phase"] == "retired" else "is draining"
    if arguments.abandon_idle:
        outcome += f", and {_cost(status)}"
    print(json.dumps(status) if arguments.json else escape(f"{status['id']} {outcome}"))
    return SUCCESS


def _cost(status: dict[str, Any]) -> str:
    count = status["forgotten_slots"]
    if not count:
        return "abandons no slot"
    return (
        f"abandons {count:,} slot{'s' * (count > 1)}. That may lose at most one token for each, "
        "which no flush has confirmed; a client that returns with one gets InDoubt"
    )
