"""Show what a server holds, and how it and its peers are doing."""

import argparse
import json
from typing import Any

from handoff._display.text import escape
from handoff._runtime.commands import status_of
from handoff.cli._remote import access_from, add_command_options, seconds
from handoff.cli._status import SUCCESS, wrong_usage


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--timeout", metavar="SECONDS", type=seconds, default=10)
    parser.add_argument("--all", action="store_true", help="list every client and idle slot")
    add_command_options(parser)


def run(arguments: argparse.Namespace) -> int:
    access = access_from(arguments)
    with wrong_usage():
        status = status_of(
            arguments.server, access, timeout=arguments.timeout, all_clients=arguments.all
        )
    if arguments.json:
        print(json.dumps(status))
    else:
        for name, value in _rows(status):
            print(escape(f"{name:12}{value}"))
    return SUCCESS


def _rows(status: dict[str, Any]) -> list[tuple[str, object]]:
    rows = [(name, status[name]) for name in ("id", "tier", "type", "phase")]
    rows += [("pending", status["pending_text"]), ("slots", status["slots"])]
    # A server of the first release gives only ids.
    idle = "" if "clients" in status else ", ".join(status["idle_clients"])
    rows.append(("idle slots", f"{status['idle_slots']}{f' ({idle})' if idle else ''}"))
    rows.append(("parked", status.get("parked", 0)))
    rows += [(name, status[name]) for name in ("tokens", "notices", "tombstones", "connections")]
    mean = 1000 * status["commit_seconds"] / max(status["commits"], 1)
    last = 1000 * status["last_commit_seconds"]
    rows.append(("commits", f"{status['commits']} (mean {mean:.2f} ms, last {last:.2f} ms)"))
    rows += [("peer", _peer(peer)) for peer in status["peers"]]
    rows += [("client", _client(client)) for client in status.get("clients", [])]
    if status.get("unlisted_clients"):
        rows.append(("", f"and {status['unlisted_clients']:,} more, which --all lists"))
    return rows + [("problem", problem) for problem in status["problems"]]


def _client(client: dict[str, Any]) -> str:
    label = f" {json.dumps(client['label'], ensure_ascii=False)}" if client["label"] else ""
    link = "connected" if client["connected"] else "not connected"
    age = client["idle_seconds"]
    return f"{client['id']}{label}: {link}{'' if age is None else f', slot idle for {_age(age)}'}"


def _age(span: float) -> str:
    for unit, length in (("days", 86400), ("h", 3600), ("min", 60)):
        if span >= 2 * length:
            return f"{span // length:.0f} {unit}"
    return f"{span:.0f} s"


def _peer(peer: dict[str, Any]) -> str:
    ago = peer["heard_seconds_ago"]
    heard = "not heard since the start" if ago is None else f"heard {ago:.1f} s ago"
    link = "connected" if peer["connected"] else "not connected"
    return f"{peer['id']} (tier {peer['tier']}): {link}, {heard}"
