"""Synced commits of small and of large rows, beside the table of format version 2."""

from harness import benchmark
from table import Row, times_as_fast

WORK = {
    "slots": ("that opens 25 slots and closes 25", None),
    "blocks": ("of 50 among 10,000 rows of 1 to 2 KB", times_as_fast(1)),
    "sketches": ("of 20 among 500 rows of 16 KB", times_as_fast(1)),
    "beside": ("of those slots, beside a row of 1 MiB", times_as_fast(1)),
}


@benchmark
def store(bench):
    with bench.folder() as folder:
        sides = [bench.python("python_store.py", folder, name) for name in ("today", "version-2")]
        ours, old = bench.interleave(*sides)
    for name, (work, target) in WORK.items():
        yield Row(f"A commit {work}", "s", ours[name], "`WITHOUT ROWID`", old[name], target)
