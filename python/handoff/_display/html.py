"""Replicas, clients, messages and results as HTML. It sets no background, so it suits any theme."""

from __future__ import annotations

import html
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeAlias

from handoff._core import replica
from handoff._display.records import Grid, RunRecord
from handoff._display.text import brief, excerpt, label, plural

ROWS = 8

_CELL = "text-align:left;vertical-align:top;padding:2px 10px;overflow-wrap:anywhere"
_VERDICTS = {
    "#2e8b57": ("ok", "passed", "proved"),
    "#e5484d": ("failed", "refuted"),
    "#b8860b": ("incomplete", "advice"),
}

Preview: TypeAlias = "Callable[[replica.Excerpt], Sequence[Grid]]"


def replica_html(kind: str, core: replica.Replica, preview: Preview, unread: str = "") -> str:
    """`unread` says why there is no value to show."""
    outline = core.outline(ROWS)
    rows = [
        ("value", _quiet(unread) if unread else _value(outline["value"], preview)),
        ("own", _value(outline["own"])),
        ("below", _value(outline["below"])) if core.tier() else ("other roots", _roots(outline)),
        ("clocks", f"sck {core.sck()}, dck {core.dck()}"),
        ("slots", _slots(outline)),
        ("tokens", _tokens(outline)),
    ]
    return _card(f"{_text(kind)} {_node(core.id(), core.tier())}", rows)


def client_html(title: str, value: replica.Excerpt | str, preview: Preview) -> str:
    """A `value` that is text says why there is none."""
    shown = _quiet(_text(value, 200)) if isinstance(value, str) else _value(value, preview)
    return _card(_text(title, 200), [("value", shown)])


def message_html(core: replica.Message, outline: replica.MessageOutline, preview: Preview) -> str:
    rows = [("clocks", f"sck {outline['sck']}, dck {outline['dck']}")]
    if core.receiver_tier < core.sender_tier:
        rows.append(("wants a slot", "yes" if outline["has_own"] else "no"))
    else:
        rows.append(("slots", _slots(outline)))
    rows.append(("tokens", _tokens(outline)))
    cached, count = outline["cached"]
    if cached:
        lines = [f"token for {_id(dst)} {_clocks(clocks)}" for dst, clocks in cached]
        rows.append(("has cached", _lines(lines, count)))
    for name, part in (("value", outline["value"]), ("below", outline["below"])):
        if part is not None:
            rows.append((name, _value(part, preview)))
    if core.sender_tier == core.receiver_tier == 0:
        rows.append(("roots", _roots(outline)))
    sender = _node(core.sender, core.sender_tier)
    return _card(f"Message {sender} → {_node(core.receiver, core.receiver_tier)}", rows)


def run_html(run: RunRecord[Any], preview: Preview) -> str:
    def whole(value: object) -> str:
        return _value((value, False, 0, None), preview)

    traffic = run.traffic
    failure = run.failure.split("\n") if run.failure else []
    shown = [_text(line, 400) for line in failure[:ROWS]]
    rows = [("failure", _lines(shown, len(failure)))] if failure else []
    rows += [("value", whole(run.value)), ("expected", whole(run.expected))]
    if run.vanished or run.crashes:
        rows.append(("lost with their nodes", whole(run.lost)))
    faults = (
        f"{traffic.dropped:,} dropped, {traffic.duplicated:,} duplicated, "
        f"{plural(len(run.partitions), 'partition')}, "
        f"{run.crashes:,} crashed, {run.vanished:,} vanished"
    )
    rows += [
        ("updates", f"{run.updates:,} from {plural(run.gcounter_entries, 'node')}"),
        ("traffic", f"{plural(traffic.messages, 'message')}, {plural(traffic.bytes, 'byte')}"),
        ("faults", faults),
        ("time", run._course()),
        ("largest node", f"{max(sample.entries for sample in run.samples):,} entries at most"),
    ]
    if run.protocol == "handoff":
        if run.scenario:
            rows.append(("slots per server", f"{run.slots_per_server:.1f}"))
        left = [plural(getattr(run, f"{n}s"), n) for n in ("slot", "token", "notice", "tombstone")]
        left += [f"{run.parked:,} parked"] if run.parked else []
        rows.append(("left behind", ", ".join(left)))
    verdict = verdict_html("ok" if run.ok else "failed")
    return _card(
        f"Run of {_text(run.scenario or run.type_name)} by {run.protocol}: "
        f"{verdict} {_quiet(f'seed {run.seed}')}",
        rows,
    )


def model_html(
    type_name: str, verdict: str, states: int, summary: Sequence[str], steps: Sequence[str]
) -> str:
    title = (
        f"Model of {_text(type_name)}: {verdict_html(verdict)} {_quiet(plural(states, 'state'))}"
    )
    return _card(title, [("result", "<br>".join(map(html.escape, summary))), *_steps(steps)])


def trace_html(steps: Sequence[str], remarks: Sequence[str]) -> str:
    rows = [*_steps(steps), *(("", html.escape(remark)) for remark in remarks)]
    return _card(f"Trace of {plural(len(steps), 'step')}", rows)


def _steps(steps: Sequence[str]) -> list[tuple[str, str]]:
    return [(str(number), html.escape(step)) for number, step in enumerate(steps, 1)]


def verdict_html(word: str) -> str:
    """A colour that leans towards the page's own text is legible in any theme."""
    colour = next((colour for colour, words in _VERDICTS.items() if word in words), "#808080")
    mixed = f"color-mix(in srgb,{colour} 75%,currentColor)"
    return f'<span style="color:{colour};color:{mixed}">{word}</span>'


def laws_html(
    caption: Iterable[str],
    results: Iterable[tuple[str, str, str, str, str]],
    counted: str = "Cases",
    footer: str = "",
) -> str:
    """A report or a proof. A result is its law, status, count, statement and evidence, as text."""
    left = 'style="text-align:left;vertical-align:top"'
    head = "".join(f"<th {left}>{name}</th>" for name in ("Law", "Result", counted, "Details"))
    rows = []
    for law, status, count, statement, evidence in results:
        details = f"<code>{html.escape(statement)}</code>"
        if evidence:
            details += f'<pre style="white-space:pre-wrap">{html.escape(evidence)}</pre>'
        cells = (law, f"<b>{verdict_html(status)}</b>", count, details)
        rows.append("<tr>" + "".join(f"<td {left}>{cell}</td>" for cell in cells) + "</tr>")
    title = "<br>".join(map(html.escape, filter(None, caption)))
    foot = footer and f'<tfoot><tr><td colspan="4" {left}>{html.escape(footer)}</td></tr></tfoot>'
    # The classes keep MathJax away from dollar signs in users' values.
    return (
        '<table class="tex2jax_ignore mathjax_ignore">'
        f'<caption style="caption-side:top;text-align:left">{title}</caption>'
        f"<thead><tr>{head}</tr></thead><tbody>{''.join(rows)}</tbody>{foot}</table>"
    )


def _card(title: str, rows: Iterable[tuple[str, str]]) -> str:
    body = "".join(
        f'<tr><th style="{_CELL};white-space:nowrap">{name}</th>'
        f'<td style="{_CELL}">{cell}</td></tr>'
        for name, cell in rows
    )
    # The classes keep MathJax away from dollar signs in users' text.
    return (
        '<table class="tex2jax_ignore mathjax_ignore" style="margin:4px 0;table-layout:auto;'
        'border-collapse:collapse;border:1px solid #8888;min-width:18em">'
        f'<thead><tr><th colspan="2" style="{_CELL};border-bottom:1px solid #8888">{title}</th>'
        f"</tr></thead><tbody>{body}</tbody></table>"
    )


def _text(text: str, width: int = 80) -> str:
    return html.escape(label(text, width))


def _quiet(markup: str) -> str:
    return f'<span style="opacity:.7;font-weight:normal">{markup}</span>'


def _id(id: str) -> str:
    return f"<code>{_text(id, 40)}</code>"


def _node(id: str, tier: int) -> str:
    return f"{_id(id)} {_quiet(f'tier {tier}')}"


def _clocks(clocks: tuple[int, int]) -> str:
    return _quiet(f"sck {clocks[0]}, dck {clocks[1]}")


def _grid(grid: Grid) -> str:
    def line(cells: Iterable[str], heads: int) -> str:
        marked = [*cells, *["…"] * grid.more_columns]
        tags = ["th" if at < heads else "td" for at in range(len(marked))]
        return f"<tr>{''.join(map('<{0}>{1}</{0}>'.format, tags, marked))}</tr>"

    rows = [map(_cell, row) for row in grid.rows] + [["…"] * len(grid.heads)] * grid.more_rows
    caption = f'<caption style="{_CELL}">{_text(grid.title)}</caption>' if grid.title else ""
    return (
        f'<table style="margin:0 0 4px;table-layout:auto;white-space:nowrap">{caption}'
        f"<thead>{line(map(_text, grid.heads), len(grid.heads) + 1)}</thead>"
        f"<tbody>{''.join(line(row, grid.keys) for row in rows)}</tbody></table>"
    )


def _cell(cell: object) -> str:
    if cell is None:
        return ""
    if isinstance(cell, str):
        return _text(cell, 60)
    if hasattr(cell, "tolist") and getattr(cell, "size", 0) <= 10_000:
        cell = cell.tolist()  # an array's repr has several lines
    if type(cell) is float:
        return f"{cell:,.2f}" if 1e4 <= abs(cell) < 1e15 else f"{cell:.6g}"
    return html.escape(brief(cell, 60))


def _value(part: replica.Excerpt, preview: Preview | None = None) -> str:
    tables = "".join(map(_grid, preview(part))) if preview else ""
    markup = tables or f"<code>{html.escape(excerpt(part, 200))}</code>"
    leaves = part[2]
    if not leaves:
        return markup
    count = f"over {replica.MAX_SCANNED:,}" if leaves > replica.MAX_SCANNED else f"{leaves:,}"
    return f"{markup} {_quiet(f'part of {count} entries')}"


def _lines(lines: Sequence[str], count: int) -> str:
    more = [_quiet(f"and {count - len(lines):,} more")] if count > len(lines) else []
    return "<br>".join([*lines, *more]) or _quiet("none")


def _slots(outline: replica.Outline) -> str:
    slots, count = outline["slots"]
    lines = [
        f"for {_id(src)} {_clocks(clocks)}" if clocks else _quiet(f"none for {_id(src)}")
        for src, clocks in slots
    ]
    return _lines(lines, count)


def _tokens(outline: replica.Outline) -> str:
    tokens, count = outline["tokens"]
    lines = [
        f"{_id(src)} → {_id(dst)}: {_value(part)} {_clocks(clocks)}"
        for src, dst, clocks, part in tokens
    ]
    return _lines(lines, count)


def _roots(outline: replica.Outline) -> str:
    roots, count = outline["roots"]
    return _lines([f"{_id(root)}: {_value(part)}" for root, part in roots], count)
