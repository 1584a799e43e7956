"""Updates from Python."""

from harness import benchmark
from table import Row, times_as_fast


def connected(bench, kind, side, distinct, shell="C++"):
    """A side whose every sample has a fresh server. The C++ one is sooner done with the check."""

    def sample():
        with bench.server(shell, kind) as server:
            return bench.python("python_client.py", side, distinct, server.url)()

    return sample


def compare(bench, kind, side, peer, distinct):
    ours, theirs = bench.interleave(
        connected(bench, kind, side, distinct),
        bench.python("python_client.py", peer, distinct),
        rounds=3,
    )
    return ours["seconds"], theirs["seconds"]


@benchmark
def python_incr(bench):
    ours, theirs = compare(bench, "counter", "incr", "inc", 0)
    yield Row("Python `incr()`", "s", ours, "`prometheus_client` `inc()`", theirs, times_as_fast(3))
    ours, theirs = compare(bench, "counter-map", "incr_key", "labels_inc", 1000)
    peer = "`prometheus_client` `labels(key).inc()`"
    yield Row("Python `incr(key)`, 1,000 keys", "s", ours, peer, theirs, times_as_fast(3))


@benchmark
def python_record(bench):
    histogram, quantiles, theirs = bench.interleave(
        connected(bench, "python_client:HISTOGRAMS", "record_histogram", 1000, "Python"),
        connected(bench, "python_client:QUANTILES", "record_quantiles", 1000, "Python"),
        bench.python("python_client.py", "labels_inc_observe", 1000),
        rounds=3,
    )
    for latency, ours in (("Histogram", histogram), ("Quantiles", quantiles)):
        yield Row(
            f"Python `record` of a `Count` and a `{latency}`, 1,000 keys",
            "s",
            ours["seconds"],
            "`prometheus_client` `inc()` and `observe()`, with a label",
            theirs["seconds"],
            times_as_fast(3),
        )


@benchmark
def python_incr_many(bench):
    for distinct in (1_000, 100_000, 1_000_000):
        client, replica, theirs = bench.interleave(
            connected(bench, "counter-map", "incr_many", distinct),
            bench.python("python_client.py", "replica_incr_many", distinct),
            bench.python("python_client.py", "counter", distinct),
        )
        for holder, ours in (("client", client), ("replica", replica)):
            yield Row(
                f"`incr_many` on a {holder}, {distinct:,} keys, for each string",
                "s",
                ours["seconds"],
                "`collections.Counter`",
                theirs["seconds"],
                times_as_fast(1),
            )
    ours, theirs = bench.interleave(
        bench.python("python_client.py", "used_replica_incr_many", 1_000_000),
        bench.python("python_client.py", "used_counter", 1_000_000),
    )
    name = "The same, on a replica of 1,000,000 keys that has half of them"
    yield Row(name, "s", ours["seconds"], "`collections.Counter`", theirs["seconds"])
