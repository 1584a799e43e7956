"""Runs as figures. matplotlib is optional, so it is imported only when one is drawn."""

from __future__ import annotations

import importlib
import itertools
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from handoff._display.records import RunRecord
from handoff._display.table import Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MAX_RUNS = 8
_FORMATS = (".png", ".svg", ".pdf", ".jpg", ".jpeg", ".webp")


def _require_matplotlib() -> None:
    """Raise ImportError, with the remedy, if nothing can be plotted."""
    try:
        importlib.import_module("matplotlib")
    except ModuleNotFoundError as error:
        if error.name != "matplotlib":
            raise
        raise ImportError(
            "plots need matplotlib: pip install 'monoid-handoff[plot]'", name="matplotlib"
        ) from None


def plot_run(run: RunRecord[Any], *, on_screen: bool = True) -> Figure:
    _require_matplotlib()
    from handoff._display import figures

    return figures.one_run(run, on_screen=on_screen)


def plot_sweep(
    table: Table, axes: Sequence[str], x: str | None, y: str | Iterable[str] | None
) -> Figure:
    _require_matplotlib()
    from handoff._display.sweep_figure import sweep_figure

    if not isinstance(y, Iterable | None):
        raise TypeError(f"y must be a column's name, or several, not {type(y).__name__}")
    return sweep_figure(table, axes, x, [] if y is None else [y] if isinstance(y, str) else list(y))


def check_plot_file(path: str) -> None:
    """Raise ImportError or ValueError now, rather than when a long run is over."""
    _require_matplotlib()
    if Path(path).suffix.lower() not in _FORMATS:
        raise ValueError(f"a plot's name must end in one of {', '.join(_FORMATS)}, unlike {path!r}")
    check_writable(path, "a plot")


def check_writable(path: str, what: str) -> None:
    file = Path(path)
    if file.is_dir():
        raise ValueError(f"cannot write {what} to {path!r}: it is a folder")
    if not file.parent.is_dir():
        raise ValueError(f"cannot write {what} to {path!r}: its folder does not exist")


def save_plot(run: RunRecord[Any], path: str) -> None:
    """Write a run's figure to a file, without a window system."""
    check_plot_file(path)
    plot_run(run, on_screen=False).savefig(path)


def plot_runs(
    runs: Iterable[RunRecord[Any]] | Mapping[str, RunRecord[Any]], /, *, title: str | None = None
) -> Figure:
    """Draw up to eight runs in one matplotlib figure: reads, their error, state and traffic.

    Args:
        runs: Runs by label. In a plain list, each is labelled with its scenario or protocol.
        title: A heading for the figure.
    """
    if title is not None and not isinstance(title, str):
        raise TypeError(f"title must be a str, not {type(title).__name__}")
    if not isinstance(runs, Iterable):
        raise TypeError(f"expected a list or a dict of runs, not {type(runs).__name__}")
    given = runs.values() if isinstance(runs, Mapping) else runs
    chosen = list(itertools.islice(given, _MAX_RUNS + 1))
    for run in chosen:
        if not isinstance(run, RunRecord):
            raise TypeError(f"expected runs from simulate(), not {type(run).__name__}")
    if not 1 <= len(chosen) <= _MAX_RUNS:
        count = f"{len(chosen)} or more" if chosen else "0"
        raise ValueError(f"a figure takes 1 to {_MAX_RUNS} runs, not {count}")
    labels = [str(key) for key in runs] if isinstance(runs, Mapping) else _labels(chosen)
    _require_matplotlib()
    from handoff._display import figures

    return figures.several_runs(list(zip(labels, chosen, strict=True)), title)


def _labels(runs: list[RunRecord[Any]]) -> list[str]:
    names = [f"{run.scenario}: {run.protocol}" if run.scenario else run.protocol for run in runs]
    return [
        f"{name} (run {number})" if names.count(name) > 1 else name
        for number, name in enumerate(names, 1)
    ]
