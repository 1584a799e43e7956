"""Proofs of the laws, for a type and for a finite set."""

from harness import benchmark
from table import Row


@benchmark
def python_prove(bench):
    pair, finite = bench.interleave(
        bench.python("python_prove.py", "pair"),
        bench.python("python_prove.py", "finite"),
        rounds=3,
    )
    yield Row("`prove_laws` for a sum and a count, with loading CrossHair", "s", pair["seconds"])
    yield Row("`prove_laws` for a set of 256 values", "s", finite["seconds"])
