"""Servers, clients and data files for the rows on large values."""

import atexit
import contextlib
import functools
import os
import shutil
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import redis_peer
from harness import HERE, Bench, Failed, program, resident_bytes, run

FOLDER = HERE / "large"
SHELLS = ("C++", "Python")
# The largest allowed. A server that starts with a backlog of over half of it takes no updates.
MAX_PENDING_BYTES = 128 << 20

_kept = contextlib.ExitStack()  # the files that rows share
atexit.register(_kept.close)


class Case(NamedTuple):
    title: str
    python_type: str
    backlog: int  # in multiples of --keys; 3,000,000 records would pass that half
    redis: Callable[[int], list[str]]


CASES = {
    "counts": Case("`CounterMap`", "counter-map", 3, redis_peer.counts),
    "records": Case("Records with sketches", "records:PAGES", 2, redis_peer.records),
    "custom": Case("A user's keyed monoid", "columns:Columns", 3, redis_peer.custom),
}


class Server(NamedTuple):
    url: str
    pid: int
    launched: float  # by time.monotonic()


@contextlib.contextmanager
def bystander(worst: dict[str, float], figure: str, *command: object) -> Iterator[None]:
    """Has a process flush throughout the block, and puts its worst time in `worst[figure]`."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([str(word) for word in command], **pipes) as process:
        try:
            process.stdout.readline()
            yield
            time.sleep(0.1)  # for what a server does once the work has returned
            output, _ = process.communicate()
        finally:
            process.kill()
    if process.returncode != 0:
        raise Failed("a bystander failed")
    worst[figure] = max(float(output), worst.get(figure, 0))


def growth(pid: int, baseline: int) -> int:
    """At least a byte, so that ratios exist when there are few keys."""
    return max(resident_bytes(pid) - baseline, 1)


class Rig:
    """What the rows need for one case. Each part is made when it is first asked for."""

    def __init__(self, bench: Bench, name: str) -> None:
        self.bench, self.name, self.case = bench, name, CASES[name]
        self.files: dict[tuple[int, int], Path] = {}

    @functools.cached_property
    def roles(self) -> Path:
        build = self.bench.build / "large"
        pybind11 = run(sys.executable, "-m", "pybind11", "--cmakedir").strip()
        options = [f"-DPython_EXECUTABLE={sys.executable}", f"-Dpybind11_DIR={pybind11}"]
        options.append(f"-DOPTIMISE={self.bench.optimise}")
        run("cmake", "-S", FOLDER, "-B", build, "-GNinja", *options)
        plugin = ["columns"] if self.name == "custom" and "Python" in self.bench.shells else []
        run("cmake", "--build", build, "--target", self.name, *plugin)
        return build / self.name

    def client(self, role: str, server: Server, *arguments: object) -> dict[str, float]:
        return program(self.roles, role, server.url, *arguments)()

    def bystander(self, worst: dict[str, float], figure: str, server: Server):
        return bystander(worst, figure, self.roles, "bystander", server.url)

    @contextlib.contextmanager
    def server(
        self, shell: str, folder: Path | None = None, tier: int = 0, peer: str | None = None
    ) -> Iterator[Server]:
        """A server on the data file in `folder`, or on a fresh one."""
        peers = [peer] if peer else []
        paths = [FOLDER, self.roles.parent, *filter(None, [os.environ.get("PYTHONPATH")])]
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, paths))}
        with self.bench.folder() as fresh:
            data = (folder or fresh) / "data"
            command = [self.roles, "serve", data, str(tier), *peers]
            if shell == "Python":
                self.bench.install()
                command = [sys.executable, "-m", "handoff", "serve", "--log-level", "error"]
                command += ["--type", self.case.python_type, "--data", data, "--tier", str(tier)]
                command += ["--listen", "tcp://127.0.0.1:0", *(f"--peer={url}" for url in peers)]
                command += ["--set", f"max_pending_bytes={MAX_PENDING_BYTES}"]
            launched = time.monotonic()
            with subprocess.Popen(command, stdout=subprocess.PIPE, env=environment) as process:
                try:
                    if not (url := process.stdout.readline().decode().strip()):
                        raise Failed(f"the {shell} server did not start")
                    yield Server(url, process.pid, launched)
                finally:
                    process.terminate()

    @contextlib.contextmanager
    def cut_off(self, shell: str, folder: Path) -> Iterator[Server]:
        """A server of tier 1 whose root is down: a port that is held here, and does not listen."""
        with socket.socket() as root:
            root.bind(("127.0.0.1", 0))
            url = f"tcp://127.0.0.1:{root.getsockname()[1]}"
            with self.server(shell, folder, 1, url) as server:
                yield server

    def stored(self, keys: int, tier: int = 0) -> Path:
        """The folder of a root with so many keys, or of a server with such a backlog."""
        if (keys, tier) not in self.files:
            folder = _kept.enter_context(self.bench.folder())
            with (self.cut_off if tier else self.server)("C++", folder) as server:
                self.client("fill", server, keys, self.bench.keys)
                if tier == 0:
                    self.client("download", server, 0, keys, 0)
            self.files[keys, tier] = folder
        return self.files[keys, tier]

    @contextlib.contextmanager
    def copy(self, keys: int, tier: int = 0) -> Iterator[Path]:
        """The same, for a sample that changes it. Two copies never meet the same peer."""
        with self.bench.folder() as folder:
            for file in self.stored(keys, tier).iterdir():
                with open(shutil.copy(file, folder), "rb") as copied:
                    os.fsync(copied.fileno())  # or the server's first sync would write it all
            yield folder

    def empty_bytes(self, shell: str) -> int:
        """The memory of a root that has one key, and has served it."""
        with self.server(shell) as server:
            self.client("fill", server, 1, 1)
            self.client("read-page", server, 0)
            return resident_bytes(server.pid)

    @functools.cached_property
    def redis_script(self) -> Path:
        script = _kept.enter_context(self.bench.folder()) / "commands"
        with script.open("w") as file:
            for number in range(self.bench.keys):
                file.writelines(f"{command}\r\n" for command in self.case.redis(number))
        return script

    @functools.cached_property
    def redis_stored(self) -> Path:
        """Redis's folder with the same keys, after a rewrite of its append-only file."""
        folder = _kept.enter_context(self.bench.folder())
        with self.bench.redis(folder) as port:
            redis_peer.fill(self.bench.tool("redis-cli", "redis-server"), port, self.redis_script)
            redis_peer.rewrite(port)
        return folder


@functools.cache
def rig(bench: Bench, name: str) -> Rig:
    return Rig(bench, name)
