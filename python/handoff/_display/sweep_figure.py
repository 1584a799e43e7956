"""The drawing behind `Sweep.plot`."""

import math
import numbers
import statistics
from collections.abc import Sequence
from typing import Any

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from handoff._display import figures
from handoff._display.table import Table
from handoff._display.text import label

_MARKERS = "os^"
_FAILED: dict[str, Any] = {"marker": "x", "linestyle": "", "color": "#e5484d", "zorder": 3}
_DEFAULT = ("lag", "staleness_p50", "messages", "state")
_TITLES = {
    "ok": "Share of runs that are ok",
    "lag": "Lag: true total minus a root's read",
    "flush_latency_p50": "Median flush latency, in seconds",
    "flush_latency_p99": "Flush latency at p99, in seconds",
    "staleness_p50": "Median staleness, in seconds",
    "staleness_p99": "Staleness at p99, in seconds",
    "messages": "Messages",
    "bytes": "Bytes sent",
    "state": "Most entries at a node",
}


def sweep_figure(table: Table, axes: Sequence[str], x: str | None, ys: Sequence[str]) -> Figure:
    values = {name: list(dict.fromkeys(table[name])) for name in axes}
    varied = [name for name in axes if name != "seed" and len(values[name]) > 1]
    if x is None:
        x = max(varied, key=lambda n: (_are_numbers(values[n]), len(values[n])), default="seed")
    if x not in axes:
        raise ValueError(f"x must be one of the axes {', '.join(axes)}, not {x!r}")
    for y in ys:
        if y not in _TITLES:
            raise ValueError(f"y must be among {', '.join(_TITLES)}, not {y!r}")
    ys = ys or [y for y in _DEFAULT if any(cell is not None for cell in table[y])]
    lines: dict[tuple[Any, ...], list[Any]] = {}
    others = [name for name in varied if name != x]
    for row in table:
        lines.setdefault(tuple(getattr(row, name) for name in others), []).append(row)
    if len(lines) > (most := len(figures.COLOURS) * len(_MARKERS)):
        raise ValueError(f"a figure takes {most} lines, not {len(lines):,}: use to_pandas()")

    is_scale = _are_numbers(values[x])
    places = {value: value if is_scale else at for at, value in enumerate(values[x])}
    across = min(len(ys), 2)
    down = math.ceil(len(ys) / across)
    figure = figures.new_figure((6.5 if across == 1 else 9, 0.7 + 2.6 * down), on_screen=True)
    keys: list[Artist] = []
    for at, y in enumerate(ys, 1):
        panel = figure.add_subplot(down, across, at)
        keys = []
        for index, (key, rows) in enumerate(lines.items()):
            turn, colour = divmod(index, len(figures.COLOURS))
            style = {"color": figures.COLOURS[colour], "marker": _MARKERS[turn]}
            points = [(places[getattr(row, x)], getattr(row, y), row.ok) for row in rows]
            keys.append(_draw(panel, points, is_scale and x != "seed", y != "ok", style))
            keys[-1].set_label(", ".join(map(_key_text, others, key)))
        figures.style_panel(panel)
        figures.name_panel(panel, _TITLES[y])
        panel.set_ylim(bottom=min(0, panel.get_ylim()[0]))
        _mark_x(panel, x, values[x])
    keys = keys if others else []
    if not all(table["ok"]) and list(ys) != ["ok"]:
        keys.append(Line2D([], [], label="a failed run", **_FAILED))
    if keys:
        longest = max(len(str(key.get_label())) for key in keys)
        figures.legend(figure, keys, loc="outside lower center", ncols=4 if longest <= 20 else 2)
    return figure


def _draw(
    panel: Axes, points: list[Any], joined: bool, each_run: bool, style: dict[str, Any]
) -> Line2D:
    found: dict[float, list[float]] = {}
    points = [point for point in points if point[1] is not None]
    for place, number, _ in sorted(points):
        found.setdefault(place, []).append(number)
    xs, means = list(found), list(map(statistics.fmean, found.values()))
    (line,) = panel.plot(xs, means, linestyle="-" if joined else "", markersize=5, **style)
    if each_run:
        spread = panel.fill_between if joined else panel.vlines
        lows, highs = (list(map(end, found.values())) for end in (min, max))
        spread(xs, lows, highs, color=style["color"], alpha=0.2, linewidth=0 if joined else 5)
        if failed := [(place, number) for place, number, ok in points if not ok]:
            panel.plot(*zip(*failed, strict=True), **_FAILED)
    return line


def _mark_x(panel: Axes, name: str, values: list[Any]) -> None:
    panel.set_xlabel(name)
    if not _are_numbers(values):
        texts = [label(str(value), 30) for value in values]
        tilt: dict[str, Any] = {"rotation": 20, "ha": "right"} if len("".join(texts)) > 30 else {}
        panel.set_xticks(range(len(values)), texts, parse_math=False, usetex=False, **tilt)
        panel.set_xlim(-0.5, len(values) - 0.5)
    elif name != "seed" and min(values) > 0 and max(values) >= 50 * min(values):
        panel.set_xscale("log")
    elif all(isinstance(value, int) for value in values):
        panel.xaxis.set_major_locator(MaxNLocator(6, integer=True))


def _are_numbers(values: list[Any]) -> bool:
    return all(isinstance(v, numbers.Real) and not isinstance(v, bool) for v in values)


def _key_text(name: str, value: object) -> str:
    return label(value if isinstance(value, str) else f"{name}={value}")
