"""`of_many` and `of_frame` give what `of` gives row by row, whatever holds the rows."""

import array
import datetime
import functools
import math
import operator
import signal
import subprocess
import sys
import threading
import tracemalloc
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import handoff
from handoff.monoids import (
    BloomFilter,
    BottomK,
    Count,
    CountMin,
    Counts,
    DecimalSum,
    FloatSum,
    Histogram,
    HyperLogLog,
    Latest,
    MapOf,
    Max,
    Min,
    Moments,
    Quantiles,
    Record,
    SetUnion,
    TopK,
    Window,
)

SEEN = handoff.Monoid(
    "seen",
    zero=frozenset(),
    plus=operator.or_,
    join=operator.or_,
    of=lambda cell: frozenset([repr(cell)]),
)
PAGES = MapOf(Record(views=Count(), size=Count(), visitors=HyperLogLog(), latency=Quantiles()))
FIELDS = {"views": 1, "visitors": "user", "latency": "ms"}


def one_by_one(monoid, observations):
    return functools.reduce(monoid.plus, map(monoid.of, observations), monoid.zero)


def make_log(rows=300):
    random = np.random.default_rng(5)
    columns = {
        "path": [f"/é{'long' * (n % 6)}/{n}" for n in random.integers(9, size=rows)],
        "size": random.integers(1000, size=rows).tolist(),
        "user": [f"{'ü' * (n % 9)}{n}" for n in random.integers(70, size=rows)],
        "ms": random.normal(20, 20, size=rows).tolist(),
    }
    return {
        name: [None if random.random() < 0.1 else cell for cell in cells]
        for name, cells in columns.items()
    }


def chunked(log):
    """Each column has chunks of its own, which start at odd offsets."""
    columns = {}
    for cut, (name, cells) in enumerate(log.items(), start=3):
        padded = pa.array([None] * cut + cells)[cut:]
        columns[name] = pa.chunked_array([padded[:cut], padded[:0], padded[cut:99], padded[99:]])
    return pa.table(columns)


def with_dictionaries(log):
    halves = [pa.table(log)[:150], pa.table(log)[150:]]
    encoded = [
        pa.table({name: half[name].dictionary_encode(nulls) for name in log})
        for half, nulls in zip(halves, ["mask", "encode"], strict=True)
    ]
    return pa.concat_tables(encoded)


def masked(log):
    return {
        name: np.ma.array(
            [next(filter(None, cells)) if cell is None else cell for cell in cells],
            mask=[cell is None for cell in cells],
        )
        for name, cells in log.items()
    }


class OnlyArrow:
    def __init__(self, data):
        self.data = data

    def __arrow_c_array__(self, requested_schema=None):
        return self.data.__arrow_c_array__()


def struct_with_null_rows(log):
    columns = [pa.array([cells[0], *cells, next(filter(None, cells))]) for cells in log.values()]
    mask = pa.array([False] * (len(columns[0]) - 1) + [True])
    return OnlyArrow(pa.StructArray.from_arrays(columns, list(log), mask=mask)[1:])


HOLDERS = {
    "lists": dict,
    "masked arrays": masked,
    "pandas": pd.DataFrame,
    "pandas objects": lambda log: pd.DataFrame(log, dtype=object),
    "pandas NA objects": lambda log: pd.DataFrame(log).convert_dtypes().astype(object),
    "pandas nullable": lambda log: pd.DataFrame(log).convert_dtypes(),
    "pandas Arrow": lambda log: chunked(log).to_pandas(types_mapper=pd.ArrowDtype),
    "pandas categories": lambda log: pd.DataFrame(log).astype("category"),
    "pandas reversed": lambda log: pd.DataFrame(log)[::-1],
    "pandas index": lambda log: pd.DataFrame(log).set_index(["path", "user"]),
    "pandas sparse": lambda log: pd.DataFrame(log).astype({"ms": "Sparse[float]"}),
    "Polars": pl.DataFrame,
    "Polars chunks": lambda log: pl.from_arrow(chunked(log), rechunk=False),
    "Polars categories": lambda log: pl.DataFrame(log).cast({"path": pl.Categorical}),
    "Arrow chunks": chunked,
    "Arrow dictionaries": with_dictionaries,
    "Arrow batch": pa.record_batch,
    "Arrow stream": lambda log: chunked(log).to_reader(),
    "Arrow struct": struct_with_null_rows,
}


@functools.cache
def expected_pages():
    observations = []
    for path, size, user, ms in zip(*make_log().values(), strict=True):
        cells = {"views": 1, "size": size, "visitors": user, "latency": ms}
        if path is not None:
            observations.append({path: {k: cell for k, cell in cells.items() if cell is not None}})
    return one_by_one(PAGES, observations)


@pytest.mark.parametrize("holder", HOLDERS)
def test_every_kind_of_table_gives_the_sum_of_its_rows(holder):
    frame = HOLDERS[holder](make_log())
    assert PAGES.of_frame(frame, by=["path"], fields=FIELDS) == expected_pages()


NUMBER_TYPES = ["i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8", "f2", "f4", "f8", ">i4", "g"]
COLUMNS = [
    *(np.array([0, 3, 127, 3], dtype) for dtype in NUMBER_TYPES),
    *(pa.array(np.array([0, 3, 127], dtype)) for dtype in NUMBER_TYPES[:-2]),
    np.array([-128, 5], "i1"),
    np.arange(12).reshape(4, 3)[::-1, 1],
    np.array([2**53 + 1, 2**62]),
    np.array([2**63, 1], "u8"),
    np.array([0.1, 2], "f4"),
    np.array([1e19, -0.0]),
    np.array([1, math.inf]),
    np.array(["7", "", "é€😀", "a\0b"]),
    np.array(["a", "\ud800"]),
    np.array(["1.50", "-3"], np.dtypes.StringDType()),
    np.array([b"7", b"", b"\xff\0a"]),
    array.array("i", [4, 5]),
    pa.array([True, False]),
    *(pa.array(["7", "", "a text of over twelve"], t) for t in (pa.large_utf8(), pa.string_view())),
    *(pa.array([b"ab", b"\xff\0"], t) for t in (pa.binary(), pa.binary(2), pa.binary_view())),
    *(
        pa.array([Decimal("-12.50"), Decimal("3.00")], kind(9, 2))
        for kind in (pa.decimal32, pa.decimal64, pa.decimal128, pa.decimal256)
    ),
    pa.array([Decimal(12), Decimal(0)], pa.decimal128(38, 0)),
    pa.array([Decimal(10**30)], pa.decimal128(38, 0)),
    pa.array([datetime.datetime(2026, 1, 1)]),
    pa.array([datetime.timedelta(1)]),
    pa.array([1, 0], pa.int8()).cast(pa.bool8()),
    pa.array([[1], [2]]),
    pl.Series([Fraction(7), Fraction(7), "a"], dtype=pl.Object),
    np.char.array(["7 ", "7"]),  # a subclass, whose cells lose their spaces
    [1, 2.0, Fraction(6, 2), np.int8(4), Decimal(5), 2**64 - 20],
    ["a", b"a", 7, np.str_("b"), 7.0],
]
LEAVES = [
    *(Count(), Max(), Min(int), SetUnion(), SetUnion(int), DecimalSum(), HyperLogLog()),
    *(Histogram([0, 3]), Quantiles(), handoff.PNCounter.monoid, handoff.CounterMap.monoid),
    *(FloatSum(), Moments(), Counts(200), CountMin(width=9, depth=2), BottomK(3)),
    BloomFilter(capacity=9, error=0.1),
]


def outcome(work):
    try:
        return work()
    except (TypeError, ValueError, OverflowError) as error:
        return next(k for k in (TypeError, ValueError, OverflowError) if isinstance(error, k))


@pytest.mark.parametrize("monoid", LEAVES, ids=repr)
def test_a_column_of_any_type_is_taken_or_refused_as_its_cells_are(monoid):
    for column in COLUMNS:
        cells = column.to_pylist() if isinstance(column, pa.Array) else list(column)
        expected = outcome(functools.partial(one_by_one, monoid, cells))
        assert outcome(functools.partial(monoid.of_many, column)) == expected, column
        assert outcome(functools.partial(monoid.of_many, iter(cells))) == expected, column
        assert outcome(functools.partial(monoid.of_frame, {"value": column})) == expected, column


@pytest.mark.parametrize("key", [str, int, bytes])
def test_a_column_of_any_type_makes_the_keys_that_its_cells_do(key):
    counts = MapOf(Count(), key=key)
    for column in COLUMNS:
        cells = column.to_pylist() if isinstance(column, pa.Array) else list(column)
        expected = outcome(lambda cells=cells: one_by_one(counts, [{cell: 1} for cell in cells]))
        found = outcome(functools.partial(counts.of_frame, {"k": column}, by="k", fields=1))
        assert found == expected, column


@pytest.mark.parametrize("monoid", [TopK(3), Latest(), Counts((128, 128))], ids=repr)
def test_several_columns_make_one_observation(monoid):
    for column in COLUMNS:
        cells = column.to_pylist() if isinstance(column, pa.Array) else list(column)
        for fields, pairs in [
            (("c", 1), [(c, 1) for c in cells]),
            ((1, "c"), [(1, c) for c in cells]),
        ]:
            expected = outcome(functools.partial(one_by_one, monoid, pairs))
            found = outcome(functools.partial(monoid.of_frame, {"c": column}, fields=fields))
            assert found == expected, column


@pytest.mark.parametrize("unit", ["s", "ms", "us", "ns"])
@pytest.mark.parametrize("zone", [None, "Asia/Tokyo"])
def test_a_column_of_times_keeps_every_digit(unit, zone):
    ticks = np.array([1_700_000_001, 1_700_000_000, "NaT"], f"M8[{unit}]")
    frame = pd.DataFrame({"t": pd.Series(ticks).dt.tz_localize(zone), "item": ["a", "b", "c"]})
    expected = Latest().of((frame["t"][0], "a"))
    for table in frame, pa.table(frame), pl.from_pandas(frame):
        assert Latest().of_frame(table, fields=("t", "item")) == expected
        assert Latest().of_frame(table, fields=("t", np.int8(1))) == Latest().of((frame["t"][0], 1))


def test_a_python_part_sees_plain_objects_and_each_librarys_own_times():
    noon = pd.Timestamp("2026-01-01 12:00", tz="Asia/Tokyo")
    frame = pd.DataFrame({"a": [1], "b": [0.5], "c": ["x"], "d": [True], "e": [noon]})
    record = Record(n=Count(), seen=SEEN)
    found = record.of_frame(frame, fields={"n": 1, "seen": tuple("abcde")})
    assert found == {"n": 1, "seen": {repr((1, 0.5, "x", True, noon))}}
    assert SEEN.of_many(pl.Series([noon])) == {repr(pl.Series([noon])[0])}


def test_by_names_a_column_for_each_window_map_and_part_of_a_key():
    monoid = Window(MapOf(MapOf(Count()), key=(str, int)), size=2)
    frame = {"t": [5, 7, 6, 7, 7], "r": list("aaabb"), "c": [1, 1, 1.0, -2, -2], "p": list("xxxyy")}
    rows = [{t: {(r, c): {p: 1}}} for t, r, c, p in zip(*frame.values(), strict=True)]
    value = monoid.of_frame(frame, by=["t", "r", "c", "p"], fields=1)
    assert value == one_by_one(monoid, rows)
    assert monoid.read(value).total == {("a", 1): {"x": 2}, ("b", -2): {"y": 2}}


def test_each_field_may_have_its_own_keys_or_share_one_column():
    monoid = Record(
        by_a=MapOf(Count()),
        by_b=MapOf(Max(), key=int),
        range=Record(low=Min(), high=Max()),
        sizes=Histogram([2]),
        unused=Count(),
    )
    frame = {"a": ["x", "y", "x"], "b": [1, 1, 3]}
    fields = {"by_a": {"a": 1}, "by_b": {"b": "b"}, "range": "b", "sizes": {"b": 5}, "unused": None}
    assert monoid.of_frame(frame, fields=fields) == {
        "by_a": {"x": 2, "y": 1},
        "by_b": {1: 1, 3: 3},
        "range": {"low": 1, "high": 3},
        "sizes": Histogram([2]).of({1: 10, 3: 5}),
        "unused": 0,
    }


def test_a_plugin_takes_events_or_columns_for_its_parts():
    frame = {"path": ["a", "b", "a"], "n": [2, -3, 5], "up": [1, 2, 3]}
    hits, stock = handoff.CounterMap.monoid, handoff.PNCounter.monoid
    assert hits.of_frame(frame, fields="path") == {"a": 2, "b": 1}
    assert hits.of_frame(frame, by="path", fields="up") == {"a": 4, "b": 2}
    assert stock.of_frame(frame, fields={"p": "up", "n": 1}) == {"p": 6, "n": 3}
    stocks = MapOf(handoff.PNCounter)
    assert stocks.read(stocks.of_frame(frame, by="path", fields="n")) == {"a": 7, "b": -3}


def test_batches_and_streams_of_many_rows_count_each_once():
    rows = 2**20 + 2**16 + 3
    table = pa.table({"k": np.arange(rows) % 3, "value": np.arange(rows)})
    expected = {k: sum(range(k, rows, 3)) for k in range(3)}
    counts = MapOf(Count(), key=int)
    assert counts.of_frame(table, by="k") == expected
    assert counts.of_frame(table.to_reader(300_000), by="k") == expected
    assert Count().of_many(table["value"]) == sum(expected.values())
    assert Count().of_many(range(70_000)) == sum(range(70_000))
    bad = pa.table({"value": np.append(np.zeros(rows), -1)})
    with pytest.raises(ValueError, match=f"^row {rows}, column 'value': an amount cannot be neg"):
        Count().of_frame(bad.to_reader(300_000))


@pytest.mark.parametrize("threads", [2, 5])
def test_threads_change_neither_the_result_nor_the_error(threads):
    random, rows = np.random.default_rng(2), 200_001
    frame = {
        "t": np.sort(random.integers(3, size=rows)),
        "a": np.ma.masked_equal(random.zipf(2, rows) % 50, 7),
        "b": np.arange(rows) // 5000,
        "n": random.integers(9, size=rows).astype(float),
        "big": np.where(random.random(rows) < 0.001, 2**60 + 1, 1),  # these need Python
    }
    monoid = Window(MapOf(Record(n=Count(), big=Histogram([1])), key=(int, int)), size=2)
    work = functools.partial(monoid.of_frame, frame, by=["t", "a", "b"])
    assert work(threads=threads) == work(threads=1)
    counts = MapOf(Count(), key=int).of_frame(frame, by="a", fields="n", threads=threads)
    assert counts == pd.DataFrame(frame).groupby("a")["n"].sum().to_dict()
    frame["n"][[0, 100_000, 200_000]] = 0.5
    with pytest.raises(TypeError, match=r"^row 0, field 'n'"):
        work(threads=threads)
    with pytest.raises(ValueError, match="threads must be 1 to"):
        work(threads=0)


@pytest.mark.parametrize("holder", ["pandas", "Polars", "Arrow batch", "lists"])
def test_an_empty_table_gives_zero_and_still_has_its_names_checked(holder):
    frame = HOLDERS[holder]({name: [] for name in make_log()})
    assert PAGES.of_frame(frame, by="path", fields=FIELDS) == {}
    with pytest.raises(ValueError, match="no column 'url'"):
        PAGES.of_frame(frame, by="url", fields=FIELDS)


def test_a_series_has_gaps_but_an_array_or_a_list_has_only_numbers():
    cells = [1, math.nan, 3]
    for series in pd.Series(cells), pl.Series([1, None, 3]), np.ma.masked_invalid(cells):
        assert Count().of_many(series) == 4
    for plain in cells, np.array(cells):
        with pytest.raises(ValueError, match=r"^row 1: .*NaN"):
            Quantiles().of_many(plain)


def test_an_iterator_may_yield_one_object_again():
    def rows():
        row = {}
        for n in (1, 2):
            row["a"] = n
            yield row

    assert MapOf(Count()).of_many(rows()) == {"a": 3}


GOOD = {"path": ["a", "b"], "size": [1, 2], "user": ["u", "v"], "ms": [1, 2]}


@pytest.mark.parametrize(
    ("change", "error", "cause"),
    [
        ({"size": [1, 0.5]}, TypeError, "^row 1, field 'size': an amount .* not whole"),
        ({"size": [1, True]}, TypeError, "^row 1, field 'size': .*not bool"),
        ({"ms": [1, math.inf]}, ValueError, "^row 1, field 'latency', column 'ms': .*finite"),
        ({"ms": np.array([1, 2], "m8[s]")}, TypeError, "^row 0, field 'latency'.*timedelta"),
        ({"ms": np.array([1, 2], "M8[ns]")}, TypeError, "^row 0, field 'latency'.*datetime64"),
        ({"ms": np.array([1j, 2])}, TypeError, "^row 0, field 'latency'.*complex"),
        ({"path": ["a", 3]}, TypeError, "^row 1, column 'path': a key must be a str"),
        ({"user": ["u"]}, ValueError, "'user' has 1 rows, but 'path' has 2"),
        ({"user": "uv"}, TypeError, "'user' must be an array or a list"),
        ({"by": []}, ValueError, "name their column in by="),
        ({"by": ["path", "user"]}, ValueError, "names 'user', but .* no map or window"),
        ({"by": {"path"}}, TypeError, "in order"),
        ({"by": [pd.Series(["a", "b"])]}, TypeError, "by its name"),
        ({"fields": {}}, ValueError, "no column 'views': in fields=, give field 'views'"),
        ({"fields": FIELDS | {"view": 1}}, ValueError, "'view' is not a field"),
        ({"fields": FIELDS | {"size": pd.Series([1, 2])}}, TypeError, "name or a constant"),
    ],
)
def test_an_error_names_the_row_and_the_field(change, error, cause):
    frame = {name: change.get(name, cells) for name, cells in GOOD.items()}
    with pytest.raises(error, match=cause):
        PAGES.of_frame(frame, by=change.get("by", "path"), fields=change.get("fields", FIELDS))


def test_an_error_in_a_list_names_the_row_and_the_field():
    rows = [{"/": {"views": 1}}] * 3 + [{"/": {"latency": "slow"}}]
    with pytest.raises(TypeError, match=r'^row 3: key "/": field "latency": '):
        PAGES.of_many(rows)
    with pytest.raises(ValueError, match=r"^row 40001: an amount cannot be negative"):
        Count().of_many([np.int8(1)] + [1] * 40_000 + [-1])


@pytest.mark.parametrize("holder", ["pandas", "Polars", "Arrow chunks", "Arrow stream"])
def test_a_table_is_not_mistaken_for_its_column_names(holder):
    with pytest.raises(TypeError, match=r"call of_frame\(\)"):
        HyperLogLog().of_many(HOLDERS[holder](make_log()))


@pytest.mark.parametrize(
    ("frame", "cause"),
    [
        (pl.LazyFrame(GOOD), "collect"),
        (pd.Series([1]), "of_many"),
        (pa.array([1]), "of_many"),
        (pd.DataFrame(GOOD).groupby("path"), "keys in by="),
        ([{"value": 1}], "of_many"),
        (pa.table({"value": [[1]]}).to_reader(), "must hold numbers"),
        (pd.DataFrame([[1, 2]], columns=["value", "value"]), "several columns named"),
    ],
)
def test_what_is_no_usable_table_is_refused(frame, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        Count().of_frame(frame)


def test_a_stream_that_fails_gives_no_total():
    def batches():
        yield pa.record_batch({"value": [1]})
        raise OSError("the disk is gone")

    stream = pa.RecordBatchReader.from_batches(pa.schema({"value": pa.int64()}), batches())
    with pytest.raises(ValueError, match="the disk is gone"):
        Count().of_frame(stream)


def test_no_python_object_is_made_for_a_row():
    log = make_log(50_000)
    frames = [HOLDERS[holder](log) for holder in ("pandas", "Polars", "pandas categories")]
    for frame in frames:
        tracemalloc.start()
        PAGES.of_frame(frame, by="path", fields=FIELDS)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < 50_000


def test_other_threads_run_meanwhile_and_a_signal_ends_it():
    endless = memoryview(np.broadcast_to(np.int8(1), 2**40))

    def interrupt(*_):
        raise InterruptedError

    # The timer's thread can send the signal only if the sum lets go of the GIL.
    before = signal.signal(signal.SIGUSR1, interrupt)
    try:
        threading.Timer(0.2, signal.raise_signal, [signal.SIGUSR1]).start()
        with pytest.raises(InterruptedError):
            Count().of_frame({"value": endless})
    finally:
        signal.signal(signal.SIGUSR1, before)


def test_it_imports_no_table_library_and_a_daemon_thread_may_be_in_it_at_exit():
    program = """if True:
        import array, sys, threading, time
        from handoff.monoids import Count
        ones = {"value": array.array("b", [1] * 1000)}
        assert Count().of_frame(ones) == 1000
        assert not {"numpy", "pandas", "polars", "pyarrow"} & set(sys.modules)
        def work():
            while True:
                Count().of_frame(ones)
        for _ in range(4):
            threading.Thread(target=work, daemon=True).start()
        time.sleep(0.05)
    """
    subprocess.run([sys.executable, "-c", program], check=True, timeout=60)


def test_a_table_is_no_list_of_bounds_quantiles_or_events():
    table = pd.DataFrame([[0.25, 0.5]])  # its labels are 0 and 1
    for take in (
        Histogram,
        Quantiles().of(1).read().quantile,
        lambda given: Quantiles().to_frame(Quantiles().zero, quantiles=given),
        lambda given: handoff.simulate(handoff.Counter, events=given, updates=2),
    ):
        with pytest.raises(TypeError, match="one column, not a whole DataFrame"):
            take(table)


def test_a_result_that_has_columns_and_gives_rows_is_summed():
    class Rows(list):
        columns = column_names = ("n",)

    assert Record(n=Count()).of_many(Rows([{"n": 2}, {"n": 3}])) == {"n": 5}


def test_a_number_that_labels_a_column_is_not_taken_for_a_constant():
    table = pd.DataFrame([["a", 5], ["a", 7]])
    with pytest.raises(ValueError, match="a constant or a column"):
        MapOf(Count()).of_frame(table, by=0, fields=1)
    assert MapOf(Count()).of_frame(table, by=0, fields=3) == {"a": 6}
    assert Count().of_frame(table.rename(columns=str), by=None, fields="1") == 12


def test_numpys_truth_values_pass_for_floats_in_a_column_as_they_do_alone():
    for truths in np.array([False, True]), pd.array([False, None, True], "boolean"):
        assert Max().of_many(truths) == Max().of(np.True_) == 1
