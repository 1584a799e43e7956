"""One sample of a model check: python_model_check.py python|plugin."""

import operator
import sys
import time

import handoff

KINDS = {
    "python": handoff.Monoid("sum", zero=0, plus=operator.add, join=max, monotone=True),
    "plugin": handoff.Counter,
}

if __name__ == "__main__":
    start, cpu_start = time.perf_counter(), time.process_time()
    result = handoff.check_model(
        KINDS[sys.argv[1]],
        topology={"r": 0, "c": 1},
        updates=[("c", 1), ("c", 2)],
        retiring=["c"],
        replays=1,
        timeouts=1,
        crashes=1,
        progress=False,
    )
    print("seconds", (time.perf_counter() - start) / result.states)
    print("cpu_seconds", (time.process_time() - cpu_start) / result.states)
    if not result:
        sys.exit(result.failure)
