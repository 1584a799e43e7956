"""One sample of one side of a row: python_tables.py SIDE. It prints the best of three calls."""

import sys
import timeit

import numpy as np

from handoff.monoids import Count, Histogram, HyperLogLog, MapOf, Quantiles, Record

ROWS = 1_000_000
RANDOM = np.random.default_rng(1)
LATENCIES = RANDOM.lognormal(3, 1, ROWS)
BOUNDS = np.unique(RANDOM.lognormal(3, 1.5, 100))
PAGES = MapOf(Record(views=Count(), size=Count(), visitors=HyperLogLog(), latency=Quantiles()))


def measure(name, work, is_right):
    if not is_right(work()):
        sys.exit(f"the result of {name} is wrong")
    print(name, min(timeit.repeat(work, number=1, repeat=3)))


def near(found, expected, share):
    return abs(found - expected) <= share * expected


def names(prefix, distinct):
    return [f"{prefix}{number}" for number in RANDOM.integers(distinct, size=ROWS)]


def log():
    sizes = RANDOM.integers(100, 10_000, ROWS)
    columns = {"path": names("/page/", 1000), "size": sizes, "user": names("user", 100_000)}
    return columns | {"ms": LATENCIES}, int(sizes.sum())


def of_frame():
    import pandas as pd
    import polars as pl

    columns, size = log()

    def work(frame, threads=None):
        fields = {"views": 1, "visitors": "user", "latency": "ms"}
        return PAGES.of_frame(frame, by=["path"], fields=fields, threads=threads)

    def is_right(value):
        return sum(page["size"] for page in value.values()) == size

    frame = pd.DataFrame(columns)
    measure("pandas", lambda: work(frame), is_right)
    measure("one_thread", lambda: work(frame, threads=1), is_right)
    frame = pl.DataFrame(columns)
    measure("polars", lambda: work(frame), is_right)
    measure(
        "and_back",
        lambda: PAGES.to_frame(work(frame), by=["path"], quantiles=[0.5, 0.99]),
        lambda table: table["size"].sum() == size,
    )


def pandas():
    import pandas as pd

    columns, size = log()
    frame = pd.DataFrame(columns)

    def work():
        return frame.groupby("path").agg(
            views=("ms", "size"),
            size=("size", "sum"),
            visitors=("user", "nunique"),
            latency=("ms", "median"),
        )

    measure("seconds", work, lambda table: table["size"].sum() == size)


def polars():
    import polars as pl

    columns, size = log()
    frame = pl.DataFrame(columns)
    parts = pl.len(), pl.sum("size"), pl.approx_n_unique("user"), pl.median("ms")
    measure("seconds", lambda: frame.group_by("path").agg(parts), lambda t: t["size"].sum() == size)


def duckdb():
    import duckdb
    import pyarrow as pa

    columns, size = log()
    database = duckdb.connect()
    database.from_arrow(pa.table(columns)).create("log")
    query = """SELECT sum(size), path, count(*), approx_count_distinct(user),
               approx_quantile(ms, 0.5) FROM log GROUP BY path"""
    measure(
        "seconds",
        lambda: database.sql(query).fetchall(),
        lambda rows: sum(row[0] for row in rows) == size,
    )


def histogram():
    monoid = Histogram(BOUNDS)
    exact = tuple(np.bincount(np.searchsorted(BOUNDS, LATENCIES), minlength=len(BOUNDS) + 1))
    measure("seconds", lambda: monoid.of_many(LATENCIES), lambda x: x.read().counts == exact)


def boost_histogram():
    import boost_histogram as bh

    def work():
        return bh.Histogram(bh.axis.Variable(BOUNDS), storage=bh.storage.Int64()).fill(LATENCIES)

    measure("seconds", work, lambda filled: filled.sum(flow=True) == ROWS)


def quantiles():
    monoid, median = Quantiles(), np.median(LATENCIES)
    measure(
        "seconds",
        lambda: monoid.of_many(LATENCIES),
        lambda x: near(x.read().quantile(0.5), median, 0.011),
    )


def kll():
    import datasketches

    def work():
        sketch = datasketches.kll_doubles_sketch(200)
        sketch.update(LATENCIES)
        return sketch

    measure("seconds", work, lambda sketch: sketch.n == ROWS)


def distinct(count):
    users = names("user", 500_000)
    exact = len(set(users))
    measure("seconds", lambda: count(users), lambda estimate: near(estimate, exact, 0.04))


def hyperloglog():
    distinct(lambda users: HyperLogLog().of_many(users).read())


def hll():
    import datasketches

    def count(users):
        sketch = datasketches.hll_sketch(14, datasketches.HLL_8)
        update = sketch.update
        for user in users:
            update(user)
        return sketch.get_estimate()

    distinct(count)


if __name__ == "__main__":
    globals()[sys.argv[1]]()
