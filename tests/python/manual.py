"""Reads the manual's pages, and does what they tell a reader to do.

On any page, the Python blocks are one script, and a `text` block right after one is what it prints.

A page in docs/tasks is followed from top to bottom, and its script runs at its last Python block:

- A block after the words "Save this as `NAME`:" is a file.
- In a `console` block, a command follows "$ ", and the lines below it are its standard output.
  There "..." stands for any text within a line, or on a line of its own for any lines.
- A command must succeed, unless it ends in "# exits with N".
- One that ends in "&" is a server, at the address that it names last. "kill %N && wait %N" ends it.
- Each address on loopback is moved to a reserved port.
"""

import contextlib
import os
import re
import shlex
import signal
import socket
import subprocess
import sys
import sysconfig
import textwrap
from typing import NamedTuple

from processes import PATIENCE, reserve_port, wait_until

FENCE = re.compile(r"^ *```(?P<tag>\S*).*\n(?P<code>(?:.*\n)*?) *```$", re.MULTILINE)
PYTHON = {"python", "py"}
ADDRESS = re.compile(r"127\.0\.0\.1:(\d+)")
COMMAND = re.compile(r"^\$ (?P<command>(?:.*\\\n)*.*)\n(?P<output>(?:(?!\$ ).*\n)*)", re.MULTILINE)


class Block(NamedTuple):
    tag: str
    code: str
    lines_before: int
    file: str | None  # the name that it is to be saved as
    output: str | None  # the `text` block right after it


def parse(text):
    found = []
    for fence in FENCE.finditer(text):
        saved = re.search(r"Save\sthis\sas\s`([\w.]+)`:$", text[: fence.start()].rstrip())
        after = FENCE.match(text[fence.end() :].lstrip("\n"))
        found.append(
            Block(
                tag=fence["tag"],
                code=textwrap.dedent(fence["code"]),
                lines_before=text.count("\n", 0, fence.start("code")),
                file=saved and saved[1],
                output=textwrap.dedent(after["code"]) if after and after["tag"] == "text" else None,
            )
        )
    return found


def anchors(text):
    """The names that GitHub gives to a page's headings."""
    names = set()
    for heading in re.findall(r"^#+ (.+)", FENCE.sub("", text), re.MULTILINE):
        words = re.sub(r"\]\(.*?\)", "", heading).strip().lower()
        name = first = re.sub(r"[^\w -]", "", words).replace(" ", "-")
        repeats = 0
        while name in names:
            repeats += 1
            name = f"{first}-{repeats}"
        names.add(name)
    return names


def matches(shown, printed):
    pattern = "".join(
        r"(?:.*\n)*" if line == "..." else ".*".join(map(re.escape, line.split("..."))) + "\n"
        for line in shown.splitlines()
    )
    return re.fullmatch(pattern, printed) is not None


def require_output(shown, printed, source):
    assert matches(shown, printed), f"{source} printed:\n{printed}\nbut the page shows:\n{shown}"


def environment():
    return {**os.environ, "MPLBACKEND": "Agg", "PYTHONUTF8": "1"}


def run_python(blocks, folder):
    """Runs the blocks as one script, whose line numbers are the page's."""
    script = ""
    for block in blocks:
        script += "\n" * (block.lines_before - script.count("\n")) + block.code
        script += 'print(end="\\0")\n'  # in the place of the closing fence
    (folder / "page.py").write_text(script, encoding="utf-8")
    result = subprocess.run(
        [sys.executable, "page.py"],
        cwd=folder,
        env=environment(),
        capture_output=True,
        encoding="utf-8",
        timeout=300,
    )
    assert result.returncode == 0, result.stderr
    for block, printed in zip(blocks, result.stdout.split("\0")[:-1], strict=True):
        if block.output is not None:
            require_output(block.output, printed, f"the block at line {block.lines_before}")


class Shell:
    """Runs a page's commands in a folder. Its servers end with `stack`."""

    def __init__(self, folder, stack):
        self._folder = folder
        self._stack = stack
        self.jobs = {}
        path = os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]])
        variables = {
            "PATH": path,
            "no_proxy": "*",
            "PYTHONDONTWRITEBYTECODE": "1",  # a page may save a module twice within a second
            **dict.fromkeys(["HOME", "XDG_RUNTIME_DIR"], str(folder)),  # for gunicorn's own socket
        }
        self._options = {"cwd": folder, "env": environment() | variables}

    def run(self, command, shown):
        if command.endswith("&"):
            self._start(command, shown)
        elif job := re.fullmatch(r"kill %(\d+) && wait %\1", command):
            server = self.jobs.pop(int(job[1]))
            server.terminate()
            assert server.wait(PATIENCE) == 0, server.args
        else:
            status = re.search(r"# exits with (\d+)$", command)
            result = subprocess.run(
                ["sh", "-c", command],
                stdin=subprocess.DEVNULL,
                capture_output=True,
                encoding="utf-8",
                timeout=PATIENCE,
                **self._options,
            )
            expected = int(status[1]) if status else 0
            problem = f"{command} exited with {result.returncode}:\n{result.stdout}{result.stderr}"
            assert result.returncode == expected, problem
            require_output(shown, result.stdout, command)

    def _start(self, command, shown):
        port = int(ADDRESS.findall(command)[-1])
        log = self._folder / f"{port}.out"
        with log.open("wb") as output:
            server = subprocess.Popen(
                shlex.split(command.removesuffix("&")),
                stdin=subprocess.DEVNULL,
                stdout=output,
                start_new_session=True,
                **self._options,
            )
        self._stack.callback(_kill_with_workers, server)
        self.jobs[max(self.jobs, default=0) + 1] = server

        def ready():
            assert server.poll() is None, f"{command} exited with {server.returncode}"
            with socket.socket() as probe:
                listens = probe.connect_ex(("127.0.0.1", port)) == 0
            return listens and log.read_text().count("\n") >= shown.count("\n")

        wait_until(ready, command)
        require_output(shown, log.read_text(), command)


def _kill_with_workers(server):
    if server.poll() is None:
        os.killpg(server.pid, signal.SIGKILL)
        server.wait()


def follow(text, folder):
    """Does a task as its reader would."""
    with contextlib.ExitStack() as stack:
        moved = {}
        for port in set(ADDRESS.findall(text)):
            holder, url = reserve_port()
            stack.enter_context(holder)
            moved[port] = url.removeprefix("tcp://")
        blocks = parse(ADDRESS.sub(lambda address: moved[address[1]], text))
        script = [block for block in blocks if block.tag in PYTHON and not block.file]
        shell = Shell(folder, stack)
        for block in blocks:
            if block.file:
                (folder / block.file).write_text(block.code, encoding="utf-8")
            elif block.tag == "console":
                assert block.code.startswith("$ "), f"no command at line {block.lines_before}"
                for step in COMMAND.finditer(block.code):
                    shell.run(step["command"], step["output"])
            elif script and block is script[-1]:
                run_python(script, folder)
        assert not shell.jobs, "the page leaves a server running"
