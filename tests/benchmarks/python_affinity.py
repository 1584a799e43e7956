"""One sample of the affinity scenario: SECONDS of it, and optionally the FOLDER of a package."""

import importlib
import sys
import time

if __name__ == "__main__":
    sys.path[:0] = sys.argv[2:]
    run_scenario = importlib.import_module("handoff").run_scenario
    start = time.process_time()
    run = run_scenario("affinity", duration=float(sys.argv[1]), progress=False)
    print("seconds", time.process_time() - start)
    print("updates", run.updates)
    if not run.ok or run.value != run.updates or run.slots + run.tokens > 0:
        sys.exit(f"the run is not exact: {run.failure}")
