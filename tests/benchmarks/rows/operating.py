"""The ways out: the best keys of a large map, and a scrape after many workers."""

import sys
import time

from harness import benchmark, run
from large.rig import MAX_PENDING_BYTES, rig
from table import Row, times_the_memory, times_the_time

# getrusage would count the memory of the process that started it.
WITH_PEAK = """
import contextlib, os, re, sys, handoff.cli
with open(os.devnull, "w") as nowhere, contextlib.redirect_stdout(nowhere):
    assert handoff.cli.main(sys.argv[1:]) == 0
print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
"""


@benchmark
def top(bench):
    one = rig(bench, "counts")
    with one.server("C++", one.stored(bench.keys)) as server:

        def get(*options):
            command = [sys.executable, "-c", WITH_PEAK, "get", "--server", server.url, *options]
            command += ["--type", "counter-map", "--timeout", "60"]
            command += ["--set", f"max_pending_bytes={MAX_PENDING_BYTES}"]

            def sample():
                start = time.monotonic()
                peak = int(run(*command)) << 10
                return {"seconds": time.monotonic() - start, "bytes": peak}

            return sample

        ours, whole = bench.interleave(get("--top", "10"), get("--json"), rounds=3)
    work = f"`get --top 10` of {bench.keys:,} keys"
    yield Row(work, "s", ours["seconds"], "`get --json`", whole["seconds"])
    target = times_the_memory(0.2)
    yield Row(f"{work}, peak memory", "B", ours["bytes"], "`get --json`", whole["bytes"], target)


@benchmark
def scrape(bench):
    sides = [
        bench.python("python_scrape.py", mode, bench.build) for mode in ("handoff", "multiprocess")
    ]
    ours, peer = bench.interleave(*sides, rounds=1)
    work = "A scrape of `prometheus_client`'s metrics after 1,000 workers"
    yield Row(work, "s", ours["1000"], "after 10", ours["10"], times_the_time(1.5))
    yield Row(work, "s", ours["1000"], "multiprocess mode", peer["1000"])
