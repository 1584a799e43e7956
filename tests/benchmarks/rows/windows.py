"""What a window's step adds to an update."""

from harness import benchmark
from table import Row


@benchmark
def window_with_a_step(bench):
    (found,) = bench.interleave(bench.python("python_windows.py"))
    for work, name in (("names its bucket", "named"), ("leaves it out", "present")):
        work = f"`record` in a window with a step that {work}"
        yield Row(work, "s", found[f"{name}_seconds"], "no step", found["plain_seconds"])
