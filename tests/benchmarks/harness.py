"""Builds what a benchmark asks for, once, and takes samples from it."""

import contextlib
import functools
import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from table import Row

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]

Side = Callable[[], dict[str, float]]
Benchmark = Callable[["Bench"], Iterable[Row]]

BENCHMARKS: dict[str, Benchmark] = {}


class Failed(Exception):
    """A benchmark could not run, or its work gave a wrong result."""


class Server(NamedTuple):
    url: str
    pid: int


def benchmark(function: Benchmark) -> Benchmark:
    """Registers a generator of rows under its name, with hyphens for underscores."""
    BENCHMARKS[function.__name__.replace("_", "-")] = function
    return function


def run(*command: object) -> str:
    """The output of a command that must succeed."""
    words = [str(word) for word in command]
    try:
        done = subprocess.run(words, capture_output=True, text=True, check=False)
    except FileNotFoundError:
        raise Failed(f"{words[0]} is not installed") from None
    if done.returncode != 0:
        raise Failed(f"{' '.join(words)} failed:\n{done.stdout}{done.stderr}")
    return done.stdout


def program(*command: object) -> Side:
    """A side that runs a command, which prints a figure's name and value on each line."""

    def sample() -> dict[str, float]:
        return {name: float(value) for name, value in map(str.split, run(*command).splitlines())}

    return sample


def resident_bytes(pid: int) -> int:
    """The memory that a process holds now; 0 once it has ended."""
    try:
        pages = int(Path(f"/proc/{pid}/statm").read_text().split()[1])
    except (FileNotFoundError, ProcessLookupError):
        return 0
    return pages * os.sysconf("SC_PAGE_SIZE")


@dataclass(eq=False)
class Bench:
    """The fields are the options of run.py."""

    build: Path
    rounds: int
    installed: bool
    keys: int
    cases: list[str]
    shells: list[str]
    optimise: str
    simulated: int

    def interleave(self, *sides: Side, rounds: int | None = None) -> list[dict[str, list[float]]]:
        """Each side's samples, by figure. The sides take turns, so drift touches them alike."""
        results = [defaultdict(list) for _ in sides]
        turns = list(zip(sides, results, strict=True))
        for _ in range(min(rounds or self.rounds, self.rounds)):
            for side, samples in turns:
                for figure, value in side().items():
                    samples[figure].append(value)
            turns.reverse()
        return [dict(samples) for samples in results]

    def cpp(self, name: str, *arguments: object) -> Side:
        """A measurement that one of the C++ files here registers."""
        return program(self.cpp_program, name, *arguments)

    def python(self, script: str, *arguments: object) -> Side:
        """A script of this folder, with the package as this checkout has it."""
        self.install()
        return program(sys.executable, HERE / script, *arguments)

    def install(self) -> None:
        if not self.installed:
            run("make", "-C", ROOT, "install")
            self.installed = True

    @functools.cached_property
    def cpp_program(self) -> Path:
        folder = self.build / "cpp"
        run("cmake", "-S", HERE, "-B", folder, "-GNinja", f"-DPython_EXECUTABLE={sys.executable}")
        run("cmake", "--build", folder, "--parallel", os.cpu_count())
        return folder / "handoff_bench"

    def tool(self, name: str, package: str) -> Path:
        """A program from the PATH, or else from a conda-forge package."""
        if found := shutil.which(name):
            return Path(found)
        prefix = self.build / package
        if not (prefix / "bin" / name).exists():
            if not shutil.which("micromamba"):
                raise Failed(f"{name} is needed: install it, or micromamba to have it fetched")
            run("micromamba", "create", "--yes", "-p", prefix, "-c", "conda-forge", package)
        return prefix / "bin" / name

    @contextlib.contextmanager
    def folder(self) -> Iterator[Path]:
        """An empty folder on the build's disk. /tmp may be memory, where a sync costs nothing."""
        self.build.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=self.build) as name:
            yield Path(name)

    @contextlib.contextmanager
    def server(self, shell: str, kind: str, data: Path | None = None) -> Iterator[Server]:
        """A "C++" or "Python" root in a process of its own, by default on a fresh data file.

        A Python one also takes MODULE:NAME of this folder as its `kind`.
        """
        if shell == "Python":
            self.install()
            command = [sys.executable, "-m", "handoff", "serve", "--type", kind]
            command += ["--log-level", "error", "--listen", "tcp://127.0.0.1:0", "--data"]
        else:
            command = [self.cpp_program, f"serve-{kind}"]
        with self.folder() as folder:
            command.append(data or folder / "data")
            with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, cwd=HERE) as process:
                try:
                    url = process.stdout.readline().strip()
                    if not url:
                        raise Failed(f"the {shell} server did not start")
                    yield Server(url, process.pid)
                finally:
                    process.terminate()

    @contextlib.contextmanager
    def redis(self, folder: Path | None = None) -> Iterator[int]:
        """The loopback port of a Redis that syncs each write before it answers.

        It is fresh, unless an earlier one left its files in `folder`.
        """
        server = self.tool("redis-server", "redis-server")
        with socket.create_server(("127.0.0.1", 0)) as free:  # Redis takes port 0 to mean no TCP
            port = free.getsockname()[1]
        with self.folder() as fresh:
            log = fresh / "log"
            log.touch()
            options = ["--bind", "127.0.0.1", "--port", str(port), "--save", "", "--logfile", log]
            options += ["--appendonly", "yes", "--appendfsync", "always"]
            with subprocess.Popen([server, *options], cwd=folder or fresh) as process:
                try:
                    deadline = time.monotonic() + 60
                    while "Ready to accept connections" not in log.read_text():
                        if process.poll() is not None or time.monotonic() > deadline:
                            raise Failed(f"Redis did not start:\n{log.read_text()}")
                        time.sleep(0.001)
                    yield port
                finally:
                    process.terminate()
