"""One sample of an erasure of one key, at the server whose URL is the argument."""

import sys
import time

import handoff

if __name__ == "__main__":
    with handoff.connect(sys.argv[1], handoff.CounterMap, timeout=60) as client:
        client.incr("alice")
        client.flush()
        start = time.perf_counter()
        handoff.erase(sys.argv[1], ["alice"], timeout=120)
        print("seconds", time.perf_counter() - start)
        client.refresh(["alice"])
        if client["alice"] != 0:
            sys.exit("the key is still counted")
