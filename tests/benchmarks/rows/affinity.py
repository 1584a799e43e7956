"""The largest scenario of the simulator, beside the last release's."""

import sys

from harness import ROOT, Failed, benchmark, run
from rows.compile import RELEASE
from table import Row, times_the_time

WHOLE = 1000  # simulated seconds


def released_package(bench):
    """The folder of the release's Python package, which is built once."""
    package = bench.build / f"python-{RELEASE[:7]}"
    if not (package / "handoff").is_dir():
        with bench.folder() as folder:
            run("git", "-C", ROOT, "archive", "--output", folder / "release.tar", RELEASE)
            run("tar", "-xf", folder / "release.tar", "-C", folder)
            run(sys.executable, "-m", "pip", "install", "--target", package, folder)
    return package


@benchmark
def affinity(bench):
    seconds = bench.simulated
    ours, released = bench.interleave(
        bench.python("python_affinity.py", seconds),
        bench.python("python_affinity.py", seconds, released_package(bench)),
        rounds=3,
    )
    if ours["updates"] != released["updates"]:
        raise Failed("the two sides did not issue the same number of updates")
    part = "" if seconds == WHOLE else f", {seconds} of its {WHOLE:,} s"
    beside = (f"release {RELEASE[:7]}", released["seconds"], times_the_time(0.2))
    yield Row(f"The `affinity` scenario{part}, CPU time", "s", ours["seconds"], *beside)
