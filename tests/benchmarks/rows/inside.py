"""Looking inside a simulated run."""

from harness import benchmark
from table import Row, at_most


@benchmark
def inside_a_run(bench):
    (found,) = bench.interleave(bench.python("python_inside.py"))
    work = "`run.at` near the end of a default run"
    yield Row(work, "s", found["at_seconds"], "the run", found["run_seconds"], at_most(1))
