"""Many simulated runs, as one table."""

from __future__ import annotations

import contextlib
import functools
import itertools
import math
import pickle
import queue
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Executor, Future
from typing import TYPE_CHECKING, Any, NamedTuple

from handoff._display.plot import plot_sweep
from handoff._display.progress import progress_bar
from handoff._display.table import Table
from handoff._lazy import public
from handoff._sim.grid import Grid
from handoff._sim.run import Run
from handoff._sim.simulate import Progress, check_options, simulate

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MAX_SUBMITTED = 2048
_REPORT_SECONDS = 0.25
_REMEDY = (
    "Define its functions with def at the top of a module that the workers can import, or use an "
    "executor that sends lambdas too, such as Dask's."
)


class _Results(NamedTuple):
    ok: bool
    lag: float | None
    flush_latency_p50: float | None
    flush_latency_p99: float | None
    staleness_p50: float | None
    staleness_p99: float | None
    messages: int
    bytes: int
    state: int
    failure: str | None


@public
class Sweep(Table):
    """What `sweep` found: a row for each run. ``table["lag"]`` lists a column.

    The first columns are the options that vary or are plain numbers or text, and `seed`. Then:

    Attributes:
        ok: As in `Run`. If it is false, `failure` has the first line of the run's.
        lag: The true total less a root's read, by the run's `measure`: the mean over the roots,
            until updates end. None without a measure.
        flush_latency_p50: The median of `Run.flush_latency`, in seconds; ``_p99`` is beside it.
        staleness_p50: Likewise for `Run.staleness`. Each is None if no update got that far.
        messages: How many were sent; `bytes` is their size.
        state: The most entries that a permanent node held in any sample.
    """

    def __init__(self, grid: Grid, results: Iterable[_Results]) -> None:
        rows = ((*grid.cells(run).values(), *found) for run, found in enumerate(results))
        super().__init__([*grid.columns, *_Results._fields], rows)
        self._axes = list(grid.axes)
        self._grid: Grid | None = grid

    @property
    def failures(self) -> list[Any]:
        """The rows that are not `ok`."""
        return [row for row in self if not row.ok]

    def run(self, row: Any, /) -> Run[Any]:
        """Run one row again here, and return the whole `Run`. Give the row, or its number."""
        if isinstance(row, tuple):
            if row not in self._rows:
                raise ValueError("that is not a row of this table")
            row = self._rows.index(row)
        if not hasattr(row, "__index__"):
            raise TypeError(f"expected a row or its number, not {type(row).__name__}")
        if not -len(self) <= row < len(self):
            raise IndexError(f"there is no row {row} among {len(self):,}")
        if self._grid is None:
            raise ValueError("this table was pickled, and its monoid or options could not be")
        return _simulate(self._grid.options(row % len(self)), None)

    def plot(self, y: str | Iterable[str] | None = None, *, x: str | None = None) -> Figure:
        """Draw results against one axis, with a line for each combination of the other axes.

        A line is the mean over seeds, in a band from the least to the most. A cross is a failed
        run. Needs the ``plot`` extra.

        Args:
            y: The columns to draw, a panel each; by default lag, staleness, messages and state.
            x: By default the axis of numbers that has the most values.
        """
        return plot_sweep(self, self._axes, x, y)

    def __getstate__(self) -> dict[str, Any]:
        """The figures are worth keeping even if the monoid cannot be."""
        return vars(self) | ({"_grid": None} if _pickling_error(self._grid) else {})


def sweep(
    kind: Any,
    /,
    events: Iterable[Any] | Mapping[Any, Iterable[Any]] | None = None,
    *,
    seeds: int | Iterable[int] | None = None,
    executor: Executor | None = None,
    progress: Progress = None,
    **options: Any,
) -> Sweep:
    """Run `simulate` for every combination of some options, and return a row for each run.

    A run that fails is a row. An exception ends the sweep, as Ctrl-C does, and cancels the runs
    that have not begun.

    Args:
        kind: A plugin class or a monoid. Several, in a list or a dict, are an axis.
        events: As for `simulate`. They are an axis only as a dict of lists, by label.
        seeds: How many, counted from 0, or which. One by default.
        executor: Any `concurrent.futures.Executor`, which is left open. The table is the same with
            any, or with none.
        progress: Whether a long sweep shows a bar; by default on a terminal and in Jupyter. Or a
            function, which is called often with the fraction that is done.
        options: Those of `simulate`. A list, a range or an array is an axis. So is a dict, whose
            keys stand in the table for its values. One value of `partitions`, `times` or `sources`
            is a list already, so an axis of them is a list of lists.

    Example:
        >>> from handoff import Counter
        >>> table = sweep(Counter, events=[4, 5], loss=[0, 0.3], seeds=2)
        >>> table["loss"], table["seed"], all(table["ok"])
        ([0, 0, 0.3, 0.3], [0, 1, 0, 1], True)
    """
    if executor is not None and not isinstance(executor, Executor):
        hint = ": give its get_executor()" if hasattr(executor, "get_executor") else ""
        found = f"the class {executor.__name__}" if isinstance(executor, type) else None
        raise TypeError(
            "executor must be a concurrent.futures.Executor, "
            f"not {found or type(executor).__name__}{hint}"
        )
    if "kind" in options:
        raise TypeError("give kind only once, as the first argument")
    grid = Grid({"kind": kind, "events": events, **options}, seeds)

    def stage(part: float) -> str:
        return f"{int(part * grid.size + 1e-6):,} of {grid.size:,} runs"

    with progress_bar(progress, stage) as report:
        for run in grid.firsts():  # so that a bad option is not found after an hour
            with _naming(grid, run):
                check_options(functools.partial(_simulate, grid.options(run)))
        results = _here(grid, report) if executor is None else _elsewhere(grid, executor, report)
        report(1.0)
    return Sweep(grid, results)


@contextlib.contextmanager
def _naming(grid: Grid, run: int) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if sys.version_info >= (3, 11):
            error.add_note(f"in the sweep's run with {grid.name(run)}")
        raise


def _simulate(options: dict[str, Any], progress: Progress) -> Run[Any]:
    return simulate(options.pop("kind"), progress=progress, **options)


def _measure(grid: Grid, number: int, progress: Progress = False) -> _Results:
    run = _simulate(grid.options(number), progress)
    delays = [*run.flush_latency.quantile([0.5, 0.99]), *run.staleness.quantile([0.5, 0.99])]
    return _Results._make(
        [
            run.ok,
            _lag(run),
            *(None if math.isnan(delay) else delay for delay in delays),  # NaN equals nothing
            run.traffic.messages,
            run.traffic.bytes,
            max(sample.entries for sample in run.samples),
            run.failure and run.failure.partition("\n")[0],
        ]
    )


def _lag(run: Run[Any]) -> float | None:
    roots = [id for id, tier in run.topology.nodes.items() if tier == 0]
    gaps = [
        gap
        for sample in run.samples
        if sample.issued is not None and 0 < sample.time <= run.duration
        for root in roots
        if math.isfinite(gap := sample.issued - sample.reads.get(root, math.nan))
    ]
    return math.fsum(gaps) / len(gaps) if gaps else None


def _here(grid: Grid, report: Callable[[float], None]) -> list[_Results]:
    results: list[_Results] = []
    for run in range(grid.size):
        with _naming(grid, run):
            # The other half is the replay that times the updates.
            found = _measure(grid, run, lambda part: report((len(results) + part / 2) / grid.size))
        results.append(found)
        report(len(results) / grid.size)
    return results


def _elsewhere(grid: Grid, executor: Executor, report: Callable[[float], None]) -> list[_Results]:
    from concurrent.futures import ProcessPoolExecutor  # it is slow to import

    task = functools.partial(_measure, grid)
    if isinstance(executor, ProcessPoolExecutor):
        # What the pool itself fails to unpickle breaks it for good, with no word of the cause.
        _require_pickles(grid)
        task = functools.partial(_measure_pickled, pickle.dumps(grid))
    runs = iter(range(grid.size))
    results: dict[int, _Results] = {}
    pending: dict[Future[_Results], int] = {}
    finished: queue.SimpleQueue[Future[_Results]] = queue.SimpleQueue()
    try:
        while len(results) < grid.size:
            for run in itertools.islice(runs, _MAX_SUBMITTED - len(pending)):
                future = executor.submit(task, run)
                pending[future] = run
                future.add_done_callback(finished.put)
            try:
                future = finished.get(timeout=_REPORT_SECONDS)
            except queue.Empty:
                pass
            else:
                run = pending.pop(future)
                with _naming(grid, run):
                    results[run] = future.result()
            report(len(results) / grid.size)
    except Exception as error:
        # Other executors have picklers of their own, which may take more than Python's.
        if not results and any(word in f"{error!r}".lower() for word in ("pickl", "serializ")):
            _require_pickles(grid)
        raise
    finally:
        for future in reversed(pending):  # the last first, so that none starts meanwhile
            future.cancel()
    return [results[run] for run in range(grid.size)]


def _measure_pickled(grid: bytes, run: int) -> _Results:
    try:
        opened = pickle.loads(grid)  # from the process that owns this one
    except Exception as error:
        raise TypeError(
            f"a worker cannot unpickle the monoid or an option ({error}). {_REMEDY}"
        ) from error
    return _measure(opened, run)


def _require_pickles(grid: Grid) -> None:
    for name, value in (grid.fixed | grid.axes).items():
        if error := _pickling_error(value):
            raise TypeError(
                f"{'the monoid' if name == 'kind' else name} cannot be pickled, so it cannot go to "
                f"another process ({error}). {_REMEDY}"
            ) from error


def _pickling_error(value: object) -> Exception | None:
    try:
        pickle.dumps(value)
    except Exception as error:  # a user's objects may fail to pickle in any way
        return error
    return None
