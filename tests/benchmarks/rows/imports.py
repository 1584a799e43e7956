"""What a program pays to start, beside loading all of the package, as the last release did."""

import sys

from harness import benchmark, program
from table import Row, times_the_time

TIMED = """
import contextlib, io, time
start = time.process_time()
import handoff
with contextlib.redirect_stdout(io.StringIO()):
    {}
print("seconds", time.process_time() - start)
"""
WORK = {
    "`import handoff`": "pass",
    "`import handoff` and a first count": "handoff.Counter().incr()",
    "`import handoff` and all that a client needs": "handoff.connect",
    "`handoff --help`": "import handoff.cli; handoff.cli.main(['--help'])",
}


@benchmark
def imports(bench):
    bench.install()
    codes = [*WORK.values(), "from handoff import *; handoff.__version__"]
    *parts, whole = bench.interleave(
        *(program(sys.executable, "-c", TIMED.format(code)) for code in codes)
    )
    for (work, code), ours in zip(WORK.items(), parts, strict=True):
        target = times_the_time(0.33) if code == "pass" else None
        beside = ("every part at once", whole["seconds"], target)
        yield Row(f"{work}, CPU time", "s", ours["seconds"], *beside)
