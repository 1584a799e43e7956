"""What clients that vanish cost a server, once it has parked their slots."""

from harness import benchmark
from table import Row, at_most


@benchmark
def parked_slots(bench):
    def measure(name, *arguments):
        with bench.folder() as folder:
            (figures,) = bench.interleave(bench.cpp(name, folder, *arguments), rounds=1)
        return figures

    cases = {
        "1,000,000 vanished clients": measure("vanished", 1_000_000, 1),
        "50,000 vanished among 5,000,000 handoffs": measure("vanished", 50_000, 100),
        "1,000,000 slots, 2,000,000 handoffs apart": measure("sparse-slots", 10**6, 2 * 10**6),
    }
    for name, figures in cases.items():
        for place in ("memory", "disk"):
            yield Row(f"{name}: {place} for each", "B", figures[place], target=at_most(4))
    yield Row("One of the million returns", "s", cases["1,000,000 vanished clients"]["seconds"])
