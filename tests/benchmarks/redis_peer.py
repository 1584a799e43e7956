"""Redis with the pages of large/kinds.hpp. As a script with a port, it is Redis's bystander."""

import contextlib
import math
import select
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from harness import Failed


def views(number: int) -> int:
    return 1 + number % 7


def counts(number: int) -> list[str]:
    """A key of its own with a small integer, which Redis shares and so stores for nothing."""
    return [f"INCRBY /page/{number} {views(number)}"]


def records(number: int) -> list[str]:
    """A small hash, which Redis packs, for the count and the quantiles' bins; and a HyperLogLog."""
    bin_number = math.ceil(math.log(1 + number % 500, 1.01 / 0.99))
    return [
        f"HINCRBY /page/{number} v {views(number)}",
        f"HINCRBY /page/{number} {bin_number} 1",
        f"PFADD u/page/{number} user{number}",
    ]


def custom(number: int) -> list[str]:
    return counts(number) + [f"INCRBY e/page/{number} 1"] * (number % 16 == 1)


@contextlib.contextmanager
def connect(port: int) -> Iterator[Callable[[str], str]]:
    """A function that sends a command, and returns its answer if that is one number or text."""
    with socket.create_connection(("127.0.0.1", port)) as link, link.makefile("rb") as answers:

        def ask(command: str) -> str:
            link.sendall(f"{command}\r\n".encode())
            line = answers.readline().decode().strip()
            if not line or line.startswith(("-", "$-")):
                raise Failed(f"Redis answered {command} with {line!r}")
            return answers.read(int(line[1:]) + 2).decode().strip() if line[0] == "$" else line[1:]

        yield ask


def info(port: int, name: str) -> str:
    with connect(port) as ask:
        return ask("INFO").split(f"\n{name}:")[1].split()[0]


def fill(cli: Path, port: int, script: Path) -> None:
    with script.open("rb") as commands:
        words = [cli, "-h", "127.0.0.1", "-p", str(port), "--pipe"]
        done = subprocess.run(words, stdin=commands, capture_output=True, text=True, check=False)
    lines = script.read_bytes().count(b"\n")
    if not done.stdout.endswith(f"errors: 0, replies: {lines}\n"):
        raise Failed(f"Redis did not take {lines} commands:\n{done.stdout}{done.stderr}")


def read_page(port: int, case: Callable[[int], list[str]], number: int) -> None:
    with connect(port) as ask:
        found = ask(f"HGET /page/{number} v" if case is records else f"GET /page/{number}")
    if int(found) != views(number):
        raise Failed(f"Redis counted {found} views of page {number}")


def rewrite(port: int) -> None:
    """Leaves a snapshot in place of the commands, which loads far sooner."""

    def wait() -> None:
        while info(port, "aof_rewrite_in_progress") != "0":
            time.sleep(0.05)

    with connect(port) as ask:
        ask("CONFIG SET auto-aof-rewrite-percentage 0")
        wait()
        ask("BGREWRITEAOF")
    wait()
    if info(port, "aof_last_bgrewrite_status") != "ok":
        raise Failed("Redis could not rewrite its file")


def stand_by(port: int) -> None:
    """As the bystander of large/roles.cpp."""
    times: list[float] = []
    with connect(port) as ask:
        while not times or not select.select([sys.stdin], [], [], 0.001)[0]:
            start = time.perf_counter()
            count = int(ask("INCR /bystander"))
            times.append(time.perf_counter() - start)
            if count != len(times):
                raise Failed(f"Redis counted {count} of {len(times)}")
            if count == 1:
                print("ready", flush=True)
    print(max(times))


if __name__ == "__main__":
    stand_by(int(sys.argv[1]))
