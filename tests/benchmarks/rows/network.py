"""Servers and C++ clients over loopback, beside Redis with a sync before each reply."""

import csv

from harness import Failed, benchmark, run
from table import Row, times_as_fast


def against(bench, shell, name, *arguments, kind="counter"):
    def sample():
        with bench.server(shell, kind) as server:
            return bench.cpp(name, server.url, *arguments)()

    return sample


# What redis-benchmark repeats, and what reads the counts afterwards.
INCR = (["INCR", "total"], ["GET", "total"])
HINCRBY = (["-r", 1000, "HINCRBY", "pages", "/page/__rand_int__", 1], ["HVALS", "pages"])


def redis_incr(bench, connections, requests, pipeline=1, commands=INCR):
    write, read = commands

    def sample():
        with bench.redis() as port:
            address = ["-h", "127.0.0.1", "-p", port]
            load = ["--csv", "-c", connections, "-n", requests, "-P", pipeline, *write]
            output = run(bench.tool("redis-benchmark", "redis-server"), *address, *load)
            counts = run(bench.tool("redis-cli", "redis-server"), *address, *read)
        if (total := sum(map(int, counts.split()))) < requests:
            raise Failed(f"Redis counted {total} of {requests}")
        return {"rate": float(next(csv.DictReader(output.splitlines()))["rps"])}

    return sample


@benchmark
def cpp_incr(bench):
    count = 50_000_000
    ours, theirs = bench.interleave(
        against(bench, "C++", "client-incr", count), bench.cpp("shared-atomic", count)
    )
    yield Row(
        "C++ client `incr`, two threads",
        "s",
        ours["seconds"],
        "one shared `std::atomic`",
        theirs["seconds"],
        times_as_fast(1),
    )


def handoff_rows(bench, work, kind, load, peer, commands):
    for connections in (50, 500):
        sides = [
            against(bench, "C++", load, connections, 1000, kind=kind),
            redis_incr(bench, connections, 100_000, commands=commands),
            against(bench, "Python", load, connections, 1000, kind=kind),
        ]
        # The disk's pace drifts from second to second, so these take three times the samples.
        passes = [bench.interleave(*sides) for _ in range(3)]
        cpp, redis, python = (
            [rate for samples in side for rate in samples["rate"]]
            for side in zip(*passes, strict=True)
        )
        for shell, ours, target in (("C++", cpp, 1.5), ("Python", python, 1)):
            name = f"{work}, {shell} server, {connections} connections"
            yield Row(name, "/s", ours, peer, redis, times_as_fast(target))


@benchmark
def durable_handoffs(bench):
    work = "Durable handoffs"
    yield from handoff_rows(bench, work, "counter", "durable-handoffs", "Redis INCR", INCR)


@benchmark
def durable_map_handoffs(bench):
    work = "Durable handoffs to 1,000 keys"
    load = "durable-handoffs-map"
    yield from handoff_rows(bench, work, "counter-map", load, "Redis HINCRBY", HINCRBY)


@benchmark
def durable_increments(bench):
    ours, theirs = bench.interleave(
        against(bench, "C++", "durable-increments", 50, 3_000_000),
        redis_incr(bench, 50, 1_280_000, pipeline=64),
        rounds=3,
    )
    yield Row(
        "Increments made durable, 50 C++ clients",
        "/s",
        ours["rate"],
        "Redis INCR, pipelined by 64",
        theirs["rate"],
        times_as_fast(20),
    )


@benchmark
def flush_latency(bench):
    shells = ("C++", "Python")
    sides = [against(bench, shell, "flush-latency", 1000) for shell in shells]
    for shell, ours in zip(shells, bench.interleave(*sides, rounds=3), strict=True):
        yield Row(f"Flush at a {shell} server, median", "s", ours["p50"])
        yield Row(f"Flush at a {shell} server, 99th percentile", "s", ours["p99"])
