import concurrent.futures
import functools
import io
import itertools
import multiprocessing
import operator
import pickle
import signal
import statistics
import sys
import threading
import types

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.text import Text

import handoff
from handoff import Counter, Monoid, Partition, Topology, Tuning, simulate, sweep
from handoff.monoids import Count, Max

TINY = {"clients": 3, "duration": 2, "roots": 1, "servers": 1}
EVENTS = [1] * 12
GRID = {"loss": [0, 0.4], "protocol": ["handoff", "remote-once"], "seeds": 2, **TINY}
SUMS = Monoid("sums", zero=0, plus=operator.add, join=max)
LAMBDAS = Monoid("sums", zero=0, plus=lambda x, y: x + y, join=max)


@pytest.fixture(scope="module")
def table():
    return sweep(SUMS, EVENTS, **GRID)


@pytest.fixture(scope="module")
def processes():
    with concurrent.futures.ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        yield pool


@pytest.fixture(autouse=True)
def _headless():
    matplotlib.use("Agg")
    yield
    pyplot.close("all")


def test_there_is_a_row_for_each_run(table):
    options = [(row.loss, row.protocol, row.seed) for row in table]
    assert options == list(itertools.product(GRID["loss"], GRID["protocol"], range(2)))
    assert table["clients"] == [3] * 8
    assert list(table.to_pandas().columns) == table.columns

    row, run = table[5], simulate(SUMS, EVENTS, loss=0.4, seed=1, **TINY)
    assert (row.ok, row.failure) == (True, None)
    assert (row.messages, row.bytes) == run.traffic[:2]
    assert row.state == max(sample.entries for sample in run.samples)
    gaps = [s.issued - s.reads["root0"] for s in run.samples if 0 < s.time <= 2]
    assert row.lag == statistics.fmean(gaps) > 0
    assert row.flush_latency_p50 == run.flush_latency.quantile(0.5) > 0
    assert row.staleness_p99 == run.staleness.quantile(0.99) > 0


def test_a_failed_run_is_a_row_and_can_be_had_again(table):
    assert [(row.loss, row.protocol) for row in table.failures] == [(0.4, "remote-once")] * 2
    row = table.failures[1]
    run = table.run(row)
    assert (run.ok, run.seed, run.traffic.bytes) == (False, 1, row.bytes)
    assert run.failure.startswith(row.failure)
    assert table.run(-1).samples == run.samples
    with pytest.raises(IndexError, match="no row 8 among 8"):
        table.run(8)


def test_a_run_that_stops_early_is_a_row():
    wraps = Monoid("wraps", zero=0, plus=lambda x, y: (x + y) % 100, join=max)
    found = sweep(wraps, {"few": [60], "many": [60] * 20}, **TINY)
    assert [(row.events, row.ok) for row in found] == [("few", True), ("many", False)]


def test_options_that_are_lists_are_not_axes():
    pairs = Monoid("pairs", zero=[], plus=max, join=max)
    cut = Partition(["root0"], 0, 1)
    lists = {"times": [0.1, 0.2], "sources": ["a", "b"], "partitions": [cut]}
    (row,) = found = sweep(pairs, [[1, 2], [3, 4]], **lists)
    assert found.columns[:2] == ["seed", "ok"]
    assert (row.lag, found.run(0).value, found.run(0).partitions) == (None, [3, 4], (cut,))

    found = sweep(Counter, EVENTS, partitions=[[], [cut]], **TINY)
    assert [found.run(row).partitions for row in found] == [(), (cut,)]
    assert found[0].lag < found[1].lag
    assert len(sweep(Counter, EVENTS, partitions=[], **TINY)) == 1


def test_anything_can_be_an_axis():
    found = sweep(
        [Count(), Max()],
        [2, 3],
        duration=np.array([1.5]),
        clients=range(2, 3),
        topology={"flat": Topology.tiers([1])},
        tuning=[Tuning(retry_min=0.1), Tuning(retry_min=0.2)],
        seed=[7],
    )
    assert found[0][:6] == ("count", 1.5, 2, "flat", "retry_min=0.1", 7)
    assert type(found[0].duration) is float
    runs = [found.run(row) for row in found]
    assert [(run.value, run.tuning.retry_min) for run in runs] == list(
        itertools.product([5, 3], [0.1, 0.2])
    )


def test_every_run_gets_the_same_events():
    found = sweep(Counter, itertools.count(1), updates=[3, 4], seeds=[5, 9], **TINY)
    assert [found.run(row).value for row in found] == [6, 6, 10, 10]
    events = [1, 2]
    found = sweep(Counter, events, **TINY)
    events.clear()
    assert found.run(0).value == 3


def test_progress_rises_to_one():
    for executor in None, concurrent.futures.ThreadPoolExecutor(1):
        parts = []
        sweep(Counter, EVENTS, seeds=4, progress=parts.append, executor=executor, **TINY)
        assert parts == sorted(parts)
        assert {0.25, 0.5, 0.75, 1} <= set(parts)


def test_threads_and_processes_give_the_same_table(table, processes):
    with concurrent.futures.ThreadPoolExecutor(3) as threads:
        assert sweep(LAMBDAS, EVENTS, executor=threads, **GRID) == table
    assert sweep(SUMS, iter(EVENTS), executor=processes, **GRID) == table


def test_a_dask_cluster_gives_the_same_table(table, tmp_path):
    import distributed

    shape = {"n_workers": 1, "threads_per_worker": 2, "local_directory": tmp_path}
    loopback = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    # Even without a dashboard the scheduler serves HTTP, by default on a fixed port.
    loopback["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(**shape, **loopback) as cluster, cluster.get_client() as client:
        anywhere = Monoid("sums", zero=0, plus=lambda x, y: x + y, join=max)
        assert sweep(anywhere, EVENTS, executor=client.get_executor(), **GRID) == table
        with pytest.raises(TypeError, match=r"give its get_executor\(\)"):
            sweep(SUMS, EVENTS, executor=client)
        locked = functools.partial(lambda _, x, y: x + y, threading.Lock())
        with pytest.raises(TypeError, match="the monoid cannot be pickled"):
            sweep(
                Monoid("locked", zero=0, plus=locked, join=max),
                EVENTS,
                executor=client.get_executor(),
                **TINY,
            )


def test_what_cannot_reach_a_process_is_named(processes, monkeypatch):
    run = functools.partial(sweep, events=EVENTS, executor=processes, **TINY)
    with pytest.raises(TypeError, match=r"the monoid cannot be pickled.*lambda.*top of a module"):
        run(LAMBDAS)
    with pytest.raises(TypeError, match="measure cannot be pickled"):
        run(SUMS, measure=lambda value: value)

    # Like a notebook's functions, this one pickles, but no other process can import it.
    cell = types.ModuleType("a_cell")
    exec("def plus(x, y): return x + y", vars(cell))
    monkeypatch.setitem(sys.modules, "a_cell", cell)
    with pytest.raises(TypeError, match=r"a worker cannot unpickle the monoid.*a_cell"):
        run(Monoid("local", zero=0, plus=cell.plus, join=max))
    assert run(SUMS)[0].ok


class Idle(concurrent.futures.Executor):
    """It runs only the first task, and then calls `then`."""

    def __init__(self, then=lambda future: None):
        self.futures, self.then = [], then

    def submit(self, task, *arguments):
        self.futures.append(future := concurrent.futures.Future())
        if len(self.futures) == 1:
            self.then(future)
        return future


def test_ctrl_c_cancels_what_is_pending():
    def press(_part):
        signal.raise_signal(signal.SIGINT)

    executor = Idle()
    with pytest.raises(KeyboardInterrupt):
        sweep(Counter, EVENTS, seeds=100_000, executor=executor, progress=press, **TINY)
    assert 0 < len(executor.futures) < 100_000
    assert all(future.cancelled() for future in executor.futures)


def test_an_exception_names_its_run_and_cancels_the_rest():
    executor = Idle(lambda future: future.set_exception(OverflowError("full")))
    with pytest.raises(OverflowError, match="full") as raised:
        sweep(Counter, EVENTS, loss=[0.1, 0.2], seeds=2, executor=executor, **TINY)
    assert [future.cancelled() for future in executor.futures] == [False, True, True, True]
    if sys.version_info >= (3, 11):
        assert raised.value.__notes__ == ["in the sweep's run with loss=0.1, seed=0"]


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"loss": [0, 0.5, 2]}, ValueError, "loss"),
        ({"protocol": ["handoff", "paxos"]}, ValueError, "not 'paxos'"),
        ({"los": [0]}, TypeError, "did you mean 'loss'"),
        ({"loss": []}, ValueError, "loss is an axis with no values"),
        ({"loss": itertools.repeat(0)}, ValueError, "loss may have at most"),
        ({"loss": [0] * 2000, "seeds": 2000}, ValueError, "may have 1,000,000 runs"),
        ({"seeds": 0}, ValueError, "seeds must be 1 or more"),
        ({"seeds": 2.5}, TypeError, "seeds must be an int"),
        ({"seeds": 2, "seed": 1}, TypeError, "not both"),
        ({"events": {"/": 3}}, TypeError, "a dict of events is an axis"),
        ({"events": "abc"}, TypeError, "events must be a list"),
        ({"executor": 4}, TypeError, "executor must be"),
    ],
)
def test_bad_options_are_refused_before_any_run(options, error, words):
    executor = Idle()
    with pytest.raises(error, match=words):
        sweep(Counter, **{"events": EVENTS, "executor": executor, **TINY, **options})
    assert not executor.futures


def test_a_table_pickles_even_if_its_monoid_does_not(table):
    assert pickle.loads(pickle.dumps(table)).run(0).value == 12
    found = sweep(LAMBDAS, EVENTS, **TINY)
    opened = pickle.loads(pickle.dumps(found))
    assert opened == found
    with pytest.raises(ValueError, match="was pickled"):
        opened.run(0)


def test_a_table_plots_means_and_failures(table):
    figure = table.plot()
    assert len(figure.axes) == 4
    lag = figure.axes[0]
    assert lag.get_xlabel() == "loss"
    assert list(lag.lines[0].get_xdata()) == [0, 0.4]
    assert lag.lines[0].get_ydata()[1] == statistics.fmean(table["lag"][4:6])
    assert list(lag.lines[2].get_ydata()) == [row.lag for row in table.failures]
    labels = [text.get_text() for text in figure.legends[0].texts]
    assert labels == ["handoff", "remote-once", "a failed run"]

    (share,) = table.plot("ok", x="protocol").axes
    assert [list(line.get_ydata()) for line in share.lines] == [[1, 1], [1, 0]]
    for wrong, words in ({"y": "speed"}, "y must be among"), ({"x": "lag"}, "x must be one of"):
        with pytest.raises(ValueError, match=words):
            table.plot(**wrong)


def test_labels_stay_text():
    math = "_$\\nonsense{$<i>"
    found = sweep(Counter, {math: [1], "b": [2]}, loss={math: 0, "d": 0.1}, **TINY)
    figure = found.plot("lag")
    figure.savefig(io.BytesIO(), format="png", dpi=20)
    assert [text.get_text() for text in figure.findobj(Text)].count(math) >= 2
    assert "<i>" not in found._repr_html_()
    assert isinstance(found, handoff.Sweep)
