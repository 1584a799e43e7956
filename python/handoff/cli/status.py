"""Show what a server holds, and how it and its peers are doing."""

import argparse
import json
from typing import Any

from handoff._display.text import escape
from handoff.cli._remote import access_from, add_command_options, command, seconds
from handoff.cli._status import SUCCESS


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--timeout", metavar="SECONDS", type=seconds, default=10)
    add_command_options(parser)


def run(arguments: argparse.Namespace) -> int:
    status = command(arguments, access_from(arguments), "status")
    if arguments.json:
        print(json.dumps(status))
    else:
        for name, value in _rows(status):
            print(escape(f"{name:12}{value}"))
    return SUCCESS


def _rows(status: dict[str, Any]) -> list[tuple[str, object]]:
    rows = [(name, status[name]) for name in ("id", "tier", "type", "phase")]
    rows += [("pending", status["pending_text"]), ("slots", status["slots"])]
    idle = ", ".join(status["idle_clients"])
    rows.append(("idle slots", f"{status['idle_slots']} ({idle})" if idle else 0))
    rows += [(name, status[name]) for name in ("tokens", "notices", "tombstones", "connections")]
    mean = 1000 * status["commit_seconds"] / max(status["commits"], 1)
    last = 1000 * status["last_commit_seconds"]
    rows.append(("commits", f"{status['commits']} (mean {mean:.2f} ms, last {last:.2f} ms)"))
    rows += [("peer", _peer(peer)) for peer in status["peers"]]
    return rows + [("problem", problem) for problem in status["problems"]]


def _peer(peer: dict[str, Any]) -> str:
    ago = peer["heard_seconds_ago"]
    heard = "not heard since the start" if ago is None else f"heard {ago:.1f} s ago"
    link = "connected" if peer["connected"] else "not connected"
    return f"{peer['id']} (tier {peer['tier']}): {link}, {heard}"
