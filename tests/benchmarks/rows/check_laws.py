"""The law checker, on monoids that pass and so get the whole search."""

from harness import benchmark
from table import Row


@benchmark
def python_check_laws(bench):
    total, counts = bench.interleave(
        bench.python("python_check_laws.py", "sum"),
        bench.python("python_check_laws.py", "counts"),
        rounds=3,
    )
    yield Row("`check_laws` for a sum written in Python", "s", total["seconds"])
    yield Row("`check_laws` for a `Counter`, grown to 5,000 keys", "s", counts["seconds"])
