"""One sample of a proof: python_prove.py pair|finite."""

import sys
import time

import handoff

PAIR = handoff.Monoid(
    "pair",
    zero=(0, 0),
    plus=lambda x, y: (x[0] + y[0], x[1] + y[1]),
    join=lambda x, y: (max(x[0], y[0]), max(x[1], y[1])),
)
CAPPED = handoff.Monoid("capped", zero=0, plus=lambda x, y: min(x + y, 255), join=max)

if __name__ == "__main__":
    start = time.perf_counter()
    if sys.argv[1] == "pair":
        proof = handoff.prove_laws(PAIR, tuple[int, int], where=lambda v: min(v) >= 0)
    else:
        proof = handoff.prove_laws(CAPPED, range(256))
    print("seconds", time.perf_counter() - start)
    if not proof:
        sys.exit(proof.text)
