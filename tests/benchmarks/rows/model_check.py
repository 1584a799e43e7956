"""The model checker on a monoid that is defined in Python."""

from harness import benchmark
from table import Row, times_the_time


@benchmark
def python_model_check(bench):
    python, plugin = bench.interleave(
        bench.python("python_model_check.py", "python"),
        bench.python("python_model_check.py", "plugin"),
        rounds=3,
    )
    work = "One state of `check_model`, for a sum in Python"
    yield Row(work, "s", python["seconds"], "`Counter`", plugin["seconds"], times_the_time(2))
