"""One job added to a large Once, and one key to a large Resettable."""

from harness import benchmark
from table import Row, times_the_time


@benchmark
def retries(bench):
    for kind, work, unit in (("Once", "job", "ids"), ("Resettable", "key", "keys")):
        large, small = bench.interleave(
            bench.python("python_retries.py", kind, 100_000),
            bench.python("python_retries.py", kind, 10),
            rounds=3,
        )
        work = f"One {work} recorded and flushed, in a `{kind}` of 100,000 {unit}"
        yield Row(work, "s", large["seconds"], f"10 {unit}", small["seconds"], times_the_time(2))
