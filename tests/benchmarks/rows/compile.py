"""Compiling the example that defines and checks a monoid, beside the last release's."""

import re
import resource
import sys
from pathlib import Path

from harness import ROOT, benchmark, run
from table import Row, times_the_time

RELEASE = re.search(r"^RELEASE := (\w+)", (ROOT / "Makefile").read_text(), re.MULTILINE)[1]


def cpu_seconds():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def compiling(tree, output, *flags):
    """A side that compiles a tree's own example with its own headers."""
    wheels = [
        Path(path, wheel, "include")
        for path in sys.path
        for wheel in ("libboost_headers", "cmeel.prefix")
    ]
    includes = [f"-isystem{folder}" for folder in wheels if folder.is_dir()]
    includes += [f"-I{tree / layer}" for layer in ("framework", "monoids", "plugins")]
    command = ["env", "CCACHE_DISABLE=1", "g++", "-std=c++20", "-O2", *flags, *includes]

    def sample():
        start = cpu_seconds()
        run(*command, "-c", tree / "docs" / "examples" / "monoid.cpp", "-o", output)
        return {"seconds": cpu_seconds() - start}

    return sample


@benchmark
def compile_monoid(bench):
    with bench.folder() as folder:
        run("git", "-C", ROOT, "archive", "--output", folder / "release.tar", RELEASE)
        run("tar", "-xf", folder / "release.tar", "-C", folder)
        output = folder / "monoid.o"
        headers, linked, released = bench.interleave(
            compiling(ROOT, output),
            compiling(ROOT, output, "-DHANDOFF_COMPILED_CHECKER"),
            compiling(folder, output),
            rounds=3,
        )
    name = "Compiling `docs/examples/monoid.cpp` at `-O2`, CPU time"
    beside = (f"release {RELEASE[:7]}", released["seconds"], times_the_time(0.5))
    yield Row(f"{name}, headers only", "s", headers["seconds"], *beside)
    yield Row(f"{name}, linked to `handoff::laws`", "s", linked["seconds"], *beside)
