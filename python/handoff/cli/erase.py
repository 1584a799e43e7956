"""Remove keys from every server, and their bytes from every data file.

It ends when all servers have done so. After --timeout it fails and names those
that have not, and the erasure ends when they return. It needs the peer token.
Keys are written as for `get`.
"""

import argparse
import time

from handoff import find_type
from handoff._input.lines import Lines
from handoff._input.report import EventError, Report
from handoff._model.key_text import parse_keys, parse_prefix
from handoff._runtime.erasure import erase_keys, served_keys
from handoff.cli._remote import access_from, add_access_options, checked_url, seconds
from handoff.cli._source import known_encoding
from handoff.cli._status import SUCCESS, UsageError, wrong_usage


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("keys", metavar="KEY", nargs="*", help="a key of the outermost maps")
    add("--server", metavar="URL", type=checked_url, required=True, help="any one server")
    add("--prefix", metavar="TEXT", action="append", default=[], help="every key that starts so")
    about = "keys, one to a line, which stay out of the shell's history; - is standard input"
    add("--keys-file", metavar="FILE", help=about)
    add("--encoding", metavar="NAME", type=known_encoding, help="that file's, as for add")
    add("--type", help="as for serve (default: ask the server)")
    add("--timeout", metavar="SECONDS", type=seconds, default=10.0, help="default: 10")
    add_access_options(parser, peer=True)


def run(arguments: argparse.Namespace) -> int:
    listed = _lines(arguments.keys_file, arguments.encoding) if arguments.keys_file else []
    words = arguments.keys + listed
    if not words and not arguments.prefix:
        raise UsageError("there is nothing to erase: give a KEY or --prefix")
    if len(arguments.prefix) > 1:  # argparse would keep the last, and the others would stay
        raise UsageError("give one --prefix at a time")
    access, url, timeout = access_from(arguments), arguments.server, arguments.timeout
    started = time.monotonic()
    with wrong_usage():
        kind = find_type(arguments.type) if arguments.type else served_keys(url, access, timeout)
        keys = parse_keys(words, kind)
        prefix = parse_prefix(arguments.prefix[0], kind) if arguments.prefix else None
        erase_keys(url, access, kind, keys, prefix, timeout=timeout, started=started)
    print("erased at every server")
    return SUCCESS


def _lines(path: str, encoding: str | None) -> list[str]:
    """Read keys as `add` does, so that a file which added them also erases them."""
    try:
        return [key for _, key in Lines(path, Report(), encoding)]
    except OSError as error:
        raise UsageError(f"{path}: {error.strerror}") from None
    except EventError as error:
        raise UsageError(str(error)) from None
