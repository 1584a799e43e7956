"""How far a root's read lags under loss, in simulated seconds."""

from harness import benchmark
from table import Row, times_the_time


@benchmark
def lag_under_loss(bench):
    (found,) = bench.interleave(bench.python("python_lag.py"), rounds=1)
    for percent, factor in (20, 2), (60, 5):
        work = f"A root's mean lag at {percent}% loss"
        ours, theirs = found[f"handoff_{percent}"], found[f"gcounter_{percent}"]
        yield Row(work, "s", ours, "a G-counter", theirs, times_the_time(factor))
