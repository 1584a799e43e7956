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

from handoff import ServerRefused
from handoff._display.text import escape
from handoff._runtime.commands import ask
from handoff.cli._remote import access_from, add_command_options, seconds
from handoff.cli._status import SUCCESS, wrong_usage

_POLL_SECONDS = 0.1
_PROGRESS_SECONDS = 1
_ANSWER_SECONDS = 10


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--timeout", metavar="SECONDS", type=seconds, default=math.inf, help="default: none"
    )
    parser.add_argument("--no-wait", action="store_true", help="only begin the drain")
    add_command_options(parser)


def run(arguments: argparse.Namespace) -> int:
    access = access_from(arguments)
    deadline = time.monotonic() + arguments.timeout
    patience = min(arguments.timeout, _ANSWER_SECONDS)
    with wrong_usage():
        status = ask(arguments.server, access, "drain", timeout=patience)
    shown, show_at, trouble = None, 0.0, None
    while status["phase"] != "retired" and not arguments.no_wait:
        waiting = f"waiting for {trouble or _awaited(status)}"
        if time.monotonic() >= deadline:
            raise TimeoutError(f"{status['id']} has not drained, and is {waiting}")
        if waiting != shown and time.monotonic() >= show_at:
            print(escape(f"{status['id']} is {waiting}"), file=sys.stderr)
            shown, show_at = waiting, time.monotonic() + _PROGRESS_SECONDS
        time.sleep(_POLL_SECONDS)
        try:
            latest = ask(arguments.server, access, "status", timeout=patience)
        except (TimeoutError, ServerRefused) as error:
            trouble = f"an answer ({error})"
            continue
        except ConnectionError as error:
            raise ConnectionError(
                f"{status['id']} went away before it said that it had drained ({error}). "
                "Unless its log says so, start it again"
            ) from None
        if latest["id"] != status["id"]:
            raise ServerRefused(f"{arguments.server} is now {latest['id']}, not {status['id']}")
        status, trouble = latest, None
    outcome = "has drained" if status["phase"] == "retired" else "is draining"
    print(json.dumps(status) if arguments.json else escape(f"{status['id']} {outcome}"))
    return SUCCESS


def _awaited(status: dict[str, Any]) -> str:
    parts = [f"{name}: {status[name]}" for name in ("slots", "tokens", "notices") if status[name]]
    if status.get("parked"):
        parts.append(f"parked slots: {status['parked']}")
    if status["pending_keys"]:
        parts.append(f"the handoff of {status['pending_text']}")
    if status["idle_clients"]:
        parts.append(
            f"idle clients, to forget if they are gone: {' '.join(status['idle_clients'])}"
        )
    if away := [peer["id"] for peer in status["peers"] if not peer["connected"]]:
        parts.append(f"peers that are not connected: {' '.join(away)}")
    return "; ".join(parts) or "its peers to acknowledge"
