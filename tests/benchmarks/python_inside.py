"""One sample of a default run, and of a look at its last second, which replays nearly all of it."""

import sys
import time

import handoff

if __name__ == "__main__":
    start = time.perf_counter()
    run = handoff.simulate(handoff.CounterMap, progress=False)
    ran = time.perf_counter()
    read = run.at(run.ended - 1)["root0"].value
    print("run_seconds", ran - start)
    print("at_seconds", time.perf_counter() - ran)
    if read != run.expected:
        sys.exit("the snapshot differs from the sum of the updates")
