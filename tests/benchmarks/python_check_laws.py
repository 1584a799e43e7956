"""One sample of a check with default options: python_check_laws.py sum|counts."""

import operator
import sys
import time
from collections import Counter

import handoff

CASES = {
    "sum": (0, max, [1, 2, 5]),
    "counts": (Counter(), operator.or_, [Counter(a=1), Counter(b=2, c=1), Counter(a=3)]),
}

if __name__ == "__main__":
    zero, join, samples = CASES[sys.argv[1]]
    monoid = handoff.Monoid(sys.argv[1], zero=zero, plus=operator.add, join=join)
    start = time.perf_counter()
    report = handoff.check_laws(monoid, samples)
    print("seconds", time.perf_counter() - start)
    if not report or report.timed_out:
        sys.exit(report.text)
