"""A progress bar for a terminal or a notebook."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any

# A run that ends sooner shows nothing.
_DELAY_SECONDS = 1.0
_REDRAW_SECONDS = 0.2
_BAR_COLUMNS = 24


class _TerminalBar:
    """One line of standard error, written over and over."""

    def __init__(self) -> None:
        self._width = 0

    def draw(self, part: float, note: str) -> None:
        text = note and f"[{'#' * int(part * _BAR_COLUMNS):{_BAR_COLUMNS}}] {note}"
        padded, self._width = text.ljust(self._width), len(text)
        print(f"\r{padded}", end="" if text else "\r", file=sys.stderr, flush=True)


class _NotebookBar:
    """One output of a notebook's cell, which needs no widget extension."""

    def __init__(self) -> None:
        self._output: Any = None

    def draw(self, part: float, note: str) -> None:
        data = {"text/html": f'<progress value="{part:.3f}"></progress> {note}'} if note else {}
        data["text/plain"] = note
        if self._output is None:
            self._output = sys.modules["IPython.display"].display(data, raw=True, display_id=True)
        else:
            self._output.update(data, raw=True)


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


def _stage_of_run(part: float) -> str:
    return f"{int(part * 100)}%" if part < 1 else "healed, settling"


@contextlib.contextmanager
def progress_bar(
    wanted: bool | Callable[[float], object] | None, stage: Callable[[float], str] = _stage_of_run
) -> Iterator[Callable[..., None]]:
    """Give a function to call with the fraction that is done.

    It passes that on to `wanted`, or draws a bar: always, never, or for None where someone watches.
    `stage` puts the fraction into words.
    """
    if wanted is not None and not isinstance(wanted, bool) and not callable(wanted):
        raise TypeError(f"progress must be a bool or a function, not {type(wanted).__name__}")
    if wanted is None:
        wanted = _in_notebook() or (sys.stderr is not None and sys.stderr.isatty())
    bar = _NotebookBar() if _in_notebook() else _TerminalBar()
    started = time.monotonic()
    due, drawn = started + _DELAY_SECONDS, False

    def report(part: float) -> None:
        nonlocal due, drawn
        if callable(wanted):
            wanted(part)
        elif wanted and (now := time.monotonic()) >= due:
            due, drawn = now + _REDRAW_SECONDS, True
            bar.draw(part, f"{stage(part)}, {now - started:.0f} s")

    try:
        yield report
    finally:
        if drawn:
            bar.draw(0, "")  # with no note, a bar erases itself
