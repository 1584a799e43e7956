"""The drawing behind `Run.plot` and `plot_runs`, and the look of every figure."""

import dataclasses
import inspect
import itertools
import math
import operator
import traceback
from collections.abc import Callable, Sequence
from typing import Any

import matplotlib
from matplotlib import pyplot
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.text import Text
from matplotlib.ticker import EngFormatter, MaxNLocator

from handoff._display.records import RunRecord
from handoff._display.text import label

_Run = RunRecord[Any]

# Okabe and Ito's colours, which the colour-blind can tell apart, and two that suit a dark page.
COLOURS = ["#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#56b4e9", "#8c6d31", "#7f7f7f"]
_SHADE: dict[str, Any] = {"color": "#808080", "alpha": 0.18, "linewidth": 0}
_HEAL: dict[str, Any] = {"color": "#808080", "linestyle": ":", "linewidth": 1.2}
_STOP: dict[str, Any] = {"color": "#e5484d", "linestyle": "-.", "linewidth": 1.2}
_ONE_ROW: dict[str, Any] = {"loc": "upper left", "ncols": 3, "columnspacing": 1}
_MAX_OBSERVERS = 6


class _RunFigure(Figure):
    def _repr_mimebundle_(self, **_: object) -> dict[str, str]:
        # As a cell's result it is being shown; left open, Jupyter would show it a second time.
        if "inline" in matplotlib.get_backend():
            pyplot.close(self)
        return {}

    @property
    def _ipython_display_(self) -> Callable[[], None] | None:
        """`interact` shows every open figure and then its function's result: skip the first."""
        return (lambda: None) if _is_pending_result(self) else None


def _is_pending_result(figure: Figure) -> bool:
    """Whether `interact` is showing the open figures, and will show this one again."""
    for frame, _ in traceback.walk_stack(inspect.currentframe()):
        if frame.f_code.co_name == "show_inline_matplotlib_plots" and frame.f_back:
            caller = frame.f_back.f_locals.get("self")
            shows_result = getattr(caller, "auto_display", False)
            return shows_result and getattr(caller, "result", None) is figure
    return False


def one_run(run: _Run, *, on_screen: bool) -> Figure:
    measured = _is_measured(run)
    figure, panels = _frame(measured, on_screen)
    if measured:
        lines = [_draw_total(panels[0], run)]
        for observer, colour in zip(_observers(run), COLOURS, strict=False):
            lines += _draw_reads(panels, run, observer, color=colour)
            lines[-1].set_label(label(observer))
        legend(panels[0], lines)
        shown, count = len(lines) - 1, len(run.observers)
        name_panel(
            panels[0], "Reads" if shown == count else f"Reads of {shown} of {count:,} observers"
        )

    state, traffic = panels[-2:]
    fields = {"entries": "largest node"}
    if run.protocol == "handoff":
        fields.update({name: f"all {name}" for name in ("slots", "tokens")})
    lines = []
    for (field, name), colour in zip(fields.items(), COLOURS, strict=False):
        lines += state.plot(*_series(run, field), color=colour, label=name)
    name_panel(state, "State size, in entries")
    _headroom(state)
    legend(state, lines, **_ONE_ROW)

    volume = traffic.twinx()
    lines = [
        *traffic.plot(*_rate(run, "messages"), color=COLOURS[0], lw=2.5, label="messages (left)"),
        *volume.plot(*_rate(run, "bytes"), color=COLOURS[1], lw=1, label="bytes (right)"),
    ]
    name_panel(traffic, "Traffic per second")
    for axes in (traffic, volume):
        _headroom(axes)
    volume.spines["top"].set_visible(False)
    volume.yaxis.set_major_formatter(_tick)
    legend(volume, lines, **_ONE_ROW)

    subject = run.scenario or label(run.type_name, 50)
    title = f"{subject} by {run.protocol}, seed {run.seed}: {'ok' if run.ok else 'failed'}"
    _finish(figure, panels, [run], [], title)
    return figure


def several_runs(runs: Sequence[tuple[str, _Run]], title: str | None) -> Figure:
    end = max(run.ended for _, run in runs)
    runs = [(name, _prolonged(run, end)) for name, run in runs]
    measured = [run for _, run in runs if _is_measured(run)]
    figure, panels = _frame(bool(measured), on_screen=True)
    state, traffic = panels[-2:]
    lines: list[Artist] = []
    for index, (name, run) in enumerate(runs):
        # The first run is the subject: it is thicker, and the others do not cover it.
        style: dict[str, Any] = {"color": COLOURS[index], "linewidth": 1.4 if index else 2.2}
        style["zorder"] = 2 if index else 2.5
        if _is_measured(run):
            _draw_reads(panels, run, run.observers[0], **style)
        lines += state.plot(*_series(run, "entries"), label=label(name), **style)
        traffic.plot(*_rate(run, "messages"), **style)

    if measured:
        # Runs of one workload share one true total.
        workloads = {
            tuple((s.time, s.issued) for s in run.samples if s.time < run.duration): run
            for run in measured
        }
        totals = [_draw_total(panels[0], run) for run in workloads.values()]
        lines.append(totals[0])
        name_panel(panels[0], "Read at the first root")
    name_panel(state, "Entries at the largest node")
    name_panel(traffic, "Messages per second")
    for axes in (state, traffic):
        axes.set_ylim(bottom=0)
    _finish(figure, panels, [run for _, run in runs], lines, title)
    return figure


def _prolonged(run: _Run, end: float) -> _Run:
    """A network that has fallen silent stays as it is."""
    last = run.samples[-1]
    if last.time >= end or not run.healed:
        return run
    return dataclasses.replace(run, samples=(*run.samples, last._replace(time=end)))


def _is_measured(run: _Run) -> bool:
    return any(s.issued is not None and not math.isnan(s.issued) for s in run.samples)


def _series(run: _Run, field: str) -> tuple[list[float], list[float]]:
    """Return the times of the samples, and one of their fields."""
    return [s.time for s in run.samples], [getattr(s, field) or 0 for s in run.samples]


def _observers(run: _Run) -> Sequence[str]:
    """Return the first roots and the last readers."""
    names, half = run.observers, _MAX_OBSERVERS // 2
    return names if len(names) <= _MAX_OBSERVERS else names[:half] + names[-half:]


def _draw_reads(panels: list[Axes], run: _Run, node: str, **style: Any) -> list[Line2D]:
    """Draw an observer's reads in the first panel, and their error in the second."""
    times, issued = _series(run, "issued")
    reads = [sample.reads[node] for sample in run.samples]
    panels[1].plot(times, list(map(operator.sub, reads, issued)), **style)
    return panels[0].plot(times, reads, **style)


def _rate(run: _Run, field: str) -> tuple[list[float], list[float]]:
    """Return the middle of each interval between samples, and a running count's rate in it."""
    pairs = [(a, b) for a, b in itertools.pairwise(run.samples) if b.time > a.time]
    # The last interval may be an instant, whose rate would dwarf the rest.
    if len(pairs) > 1 and 2 * (pairs[-1][1].time - pairs[-1][0].time) < pairs[0][1].time:
        pairs[-2:] = [(pairs[-2][0], pairs[-1][1])]
    rates = [(getattr(b, field) - getattr(a, field)) / (b.time - a.time) for a, b in pairs]
    if len(pairs) == 1:  # one point would draw no line
        return [sample.time for sample in pairs[0]], 2 * rates
    return [(a.time + b.time) / 2 for a, b in pairs], rates


def new_figure(size: tuple[float, float], *, on_screen: bool) -> Figure:
    shape: dict[str, Any] = {"figsize": size, "layout": "constrained"}
    return pyplot.figure(FigureClass=_RunFigure, **shape) if on_screen else Figure(**shape)


def style_panel(axes: Axes) -> None:
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(axis="y", color="#808080", alpha=0.2)
    axes.yaxis.set_major_formatter(_tick)


def _frame(measured: bool, on_screen: bool) -> tuple[Figure, list[Axes]]:
    figure = new_figure((9, 5.6 if measured else 3.3), on_screen=on_screen)
    panels = list(figure.subplots(2 if measured else 1, 2, sharex=True, squeeze=False).flat)
    for axes in panels:
        style_panel(axes)
    for axes in panels[-2:]:
        axes.set_xlabel("simulated seconds")
        axes.yaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
    if measured:
        panels[1].axhline(0, color=matplotlib.rcParams["text.color"], linewidth=0.8)
        name_panel(panels[1], "Read minus true total")
    return figure, panels


def _tick(number: float, _position: float) -> str:
    """Write 2.5M, since a factor above the axis would run into the panel's title."""
    text = f"{number:g}" if abs(number) < 1000 else EngFormatter(sep="").format_eng(number)
    return text.replace("-", "−")


def _draw_total(axes: Axes, run: _Run) -> Line2D:
    colour = matplotlib.rcParams["text.color"]
    style: dict[str, Any] = {"linestyle": "--", "linewidth": 1.2, "zorder": 3}
    return axes.plot(*_series(run, "issued"), color=colour, label="true total", **style)[0]


def name_panel(axes: Axes, title: str) -> None:
    axes.set_title(title, loc="left", fontsize="medium", fontweight="bold")


def _headroom(axes: Axes) -> None:
    """Leave the top of a panel free for its legend."""
    axes.set_ylim(0, max(1, axes.get_ylim()[1]) * 1.2)


def legend(owner: Axes | Figure, handles: Sequence[Artist], **options: Any) -> None:
    box = owner.legend(handles, ["x"] * len(handles), fontsize="small", **options)
    box.get_frame().set_linewidth(0)
    # Set afterwards, since older versions of matplotlib drop a label that starts with "_".
    for text, handle in zip(box.get_texts(), handles, strict=True):
        text.set_text(str(handle.get_label()))
        _literal(text)


def _literal(text: Text) -> None:
    """Keep users' dollar signs and backslashes from being read as mathematics."""
    text.set_parse_math(False)
    text.set_usetex(False)


def _partitioned(runs: Sequence[_Run]) -> list[tuple[float, float]]:
    """Return the times at which some partition lasts, without overlaps."""
    spans: list[tuple[float, float]] = []
    for start, end in sorted(
        (cut.start, min(cut.end, run.duration, run.ended)) for run in runs for cut in run.partitions
    ):
        if spans and start <= spans[-1][1]:
            spans[-1] = (spans[-1][0], max(end, spans[-1][1]))
        elif start < end:
            spans.append((start, end))
    return spans


def _finish(
    figure: Figure, panels: list[Axes], runs: Sequence[_Run], lines: list[Artist], title: str | None
) -> None:
    spans = _partitioned(runs)
    ends = [
        ({run.duration for run in runs if run.healed}, _HEAL, "updates and faults end"),
        ({run.ended for run in runs if not run.healed}, _STOP, "stopped by a failure"),
    ]
    for axes in panels:
        for start, end in spans:
            axes.axvspan(start, end, **_SHADE)
        for times, style, _ in ends:
            for time in times:
                axes.axvline(time, **style)
    last = max(max(run.ended, run.duration * run.healed) for run in runs)
    panels[0].set_xlim(0, 1.02 * last or 1)
    keys = [*lines, *([Patch(label="partition", **_SHADE)] if spans else [])]
    keys += [Line2D([], [], label=name, **style) for times, style, name in ends if times]
    longest = max(len(str(key.get_label())) for key in keys)
    legend(figure, keys, loc="outside lower center", ncols=4 if longest <= 26 else 2)
    if title:
        _literal(figure.suptitle(label(title, 100)))
