"""Updates of a large value of a monoid that is defined in Python."""

from harness import benchmark
from table import Row, times_the_time


@benchmark
def python_in_place(bench):
    for holder in ("replica", "client"):
        large, small = bench.interleave(
            bench.python("python_in_place.py", holder, 10_000),
            bench.python("python_in_place.py", holder, 10),
            rounds=3,
        )
        work = f"One key added to a `Counter` of 10,000, `in_place`, on a {holder}"
        yield Row(work, "s", large["seconds"], "10 keys", small["seconds"], times_the_time(3))
