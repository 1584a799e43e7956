"""Tables and arrays, beside the libraries that are made for them."""

from harness import benchmark
from table import Row, times_as_fast


def sides(bench, *names):
    return bench.interleave(*(bench.python("python_tables.py", name) for name in names))


@benchmark
def of_frame(bench):
    ours, *peers = sides(bench, "of_frame", "pandas", "duckdb", "polars")
    pandas, duckdb, polars = (peer["seconds"] for peer in peers)
    work = "`of_frame`, a million rows of {}"
    yield Row(work.format("pandas"), "s", ours["pandas"], "pandas", pandas, times_as_fast(2))
    yield Row("The same with `threads=1`", "s", ours["one_thread"], "pandas", pandas)
    yield Row(work.format("pandas"), "s", ours["pandas"], "DuckDB", duckdb)
    yield Row(work.format("Polars"), "s", ours["polars"], "Polars", polars)
    yield Row("The same, and then `to_frame`", "s", ours["and_back"], "Polars", polars)


@benchmark
def of_many(bench):
    for monoid, items, peer, side, factor in [
        ("Histogram", "floats", "boost-histogram", "boost_histogram", 1),
        ("Quantiles", "floats", "DataSketches KLL", "kll", 2),
        ("HyperLogLog", "strings", "DataSketches HLL", "hll", 2),
    ]:
        ours, theirs = sides(bench, monoid.lower(), side)
        work = f"`{monoid}.of_many`, a million {items}"
        yield Row(work, "s", ours["seconds"], peer, theirs["seconds"], times_as_fast(factor))
