"""The replica, the Node and the simulator, without I/O."""

from harness import HERE, benchmark, program, run
from table import Row, at_most, times_as_fast, times_the_time


@benchmark
def round_trip(bench):
    target = bench.build / "crate"
    source = ["--locked", "--manifest-path", HERE / "crate" / "Cargo.toml"]
    run("cargo", "build", "--release", *source, "--target-dir", target)
    for clients in (1_000, 100_000):
        sides = (
            bench.cpp("round-trip", clients, 5_000_000),
            program(target / "release" / "round_trip", clients, 500_000),
        )
        # Samples are short, so take many: a noisy moment then moves neither median.
        ours, theirs = [], []
        for _ in range(8):
            for samples, more in zip((ours, theirs), bench.interleave(*sides), strict=True):
                samples += more["seconds"]
        yield Row(
            f"Counter round trip, {clients:,} clients",
            "s",
            ours,
            "`handoff_counter` crate",
            theirs,
            times_as_fast(10),
        )


@benchmark
def one_key(bench):
    large, small = bench.interleave(
        *(bench.cpp("one-key", keys, 30_000) for keys in (1_000_000, 1_000)), rounds=3
    )
    name = "One key of 1,000,000 changed, client to reader"
    yield Row(name, "s", large["seconds"], "of 1,000", small["seconds"], times_the_time(3))


@benchmark
def idle_slots(bench):
    many, none = bench.interleave(
        *(bench.cpp("idle-slots", slots, 100_000) for slots in (1_000_000, 0)), rounds=3
    )
    name = "One handoff, 1,000,000 idle slots"
    yield Row(name, "s", many["seconds"], "none", none["seconds"], times_the_time(2))
    yield Row("Memory for each idle slot", "B", many["bytes"], target=at_most(100))


@benchmark
def simulator(bench):
    large, small = bench.interleave(
        *(bench.cpp("simulator", clients, 3) for clients in (250_000, 25_000)), rounds=3
    )
    name = "Simulator, 250,000 clients"
    beside = ("25,000", small["seconds"], times_the_time(2))
    yield Row(f"{name}, for each message", "s", large["seconds"], *beside)
    yield Row(f"{name}, peak memory", "B", large["bytes"], target=at_most(2**30))
