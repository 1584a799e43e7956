"""The explorer in a notebook: it sends a stage's frames to the browser, and takes its actions."""

import asyncio
import functools
import importlib
import os
import time
from collections.abc import Iterator, Mapping
from typing import Any

from handoff._display import assets
from handoff._display.scene import Stage
from handoff._display.still import still_image, still_text
from handoff._display.text import brief, escape_lines
from handoff._lazy import public

_REDRAW_SECONDS = 0.2
_ERROR_WIDTH = 1000


@public
class Explorer:
    """A network or a run, drawn in a notebook. `handoff.explore` makes one.

    It offers all that its subject does, so ``explorer.send("a", "root")`` and ``explorer["a"]``
    go on from what was clicked. A change made in either place shows in the other.

    Attributes:
        subject: The `SteppedNetwork` or `Run` that it shows.
        widget: The ipywidgets widget, for a layout such as a `VBox`.
    """

    __slots__ = ("_stage", "subject", "widget")

    def __init__(self, stage: Stage, subject: object) -> None:
        self._stage = stage
        self.subject: Any = subject
        self.widget: Any = _widget_class()(view=_view(stage), still=f"still-{os.urandom(8).hex()}")
        # Jupyter keeps the widget, and the widget keeps the link, even once this object is gone.
        self.widget.link = _Link(stage, self.widget)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name in self.__slots__:
            raise AttributeError(f"'Explorer' object has no attribute {name!r}")
        return getattr(self.subject, name)

    def __dir__(self) -> list[str]:
        public = (name for name in dir(self.subject) if not name.startswith("_"))
        return sorted({*super().__dir__(), *public})

    def __getitem__(self, id: str) -> Any:
        return self.subject[id]

    def __iter__(self) -> Iterator[str]:
        yield from self.subject

    def __reduce__(self) -> Any:
        raise TypeError("an explorer cannot be copied or pickled, but its .subject can")

    def __repr__(self) -> str:
        return f"<Explorer of {self.subject!r}>"

    def __str__(self) -> str:
        return still_text(**_view(self._stage))

    def _ipython_display_(self) -> None:
        # These are two outputs, since JupyterLab never falls back from a widget that has no
        # kernel. The live widget hides the picture.
        display = importlib.import_module("IPython.display").display
        view = self.widget.view = _view(self._stage)
        image = still_image(**view, css_class=self.widget.still)
        display({"text/html": image, "text/plain": still_text(**view)}, raw=True)
        display(self.widget)


class _Link:
    """Keeps a widget and a stage in step."""

    def __init__(self, stage: Stage, widget: Any) -> None:
        self._stage, self._widget = stage, widget
        self._loop = _running_loop()
        self._stale = self._acting = False
        self._next_redraw = 0.0
        stage.watch(self._changed)
        widget.on_msg(self._received)

    def _changed(self) -> None:
        """Redraw now and then while a cell makes many changes, and once more when it ends."""
        if self._acting:
            return
        scheduled, self._stale = self._stale, True
        loop = _running_loop()
        if loop is None or time.monotonic() >= self._next_redraw:
            self._redraw()
        elif not scheduled:
            loop.call_soon(self._redraw)

    def _redraw(self) -> None:
        if self._stale and self._widget.comm is not None:
            self._stale = False
            self._widget.view = _view(self._stage)
            self._next_redraw = time.monotonic() + _REDRAW_SECONDS

    def _received(self, _widget: object, content: Mapping[str, Any], _buffers: object) -> None:
        # A kernel may take clicks on another thread while a cell runs. They wait for the cell.
        if self._loop is not None and self._loop.is_running():
            self._loop.call_soon_threadsafe(self._answer, content)
        else:
            self._answer(content)

    def _answer(self, content: Mapping[str, Any]) -> None:
        error, self._acting = "", True
        try:
            self._stage.act(content["action"])
            self._stale = True
            self._redraw()
        except Exception as failure:  # a user's monoid may raise anything
            error = _explain(failure)
        finally:
            self._acting = False
            self._widget.send({"request": content.get("request"), "error": error})


def _explain(error: Exception) -> str:
    try:
        text = str(error)
    except Exception:
        text = brief(error.args)
    if not text or not isinstance(error, (TypeError, ValueError)):
        text = f"{type(error).__name__}: {text}".removesuffix(": ")
    return escape_lines(text[:_ERROR_WIDTH] + "…" * (len(text) > _ERROR_WIDTH))


def _view(stage: Stage) -> dict[str, Any]:
    scene = stage.scene()
    return {"scene": scene, "frame": stage.frame(scene["position"])}


def _running_loop() -> asyncio.AbstractEventLoop | None:
    try:
        return asyncio.get_running_loop()
    except RuntimeError:
        return None


@functools.cache
def _widget_class() -> Any:
    try:
        import anywidget
        import traitlets
    except ModuleNotFoundError as error:
        if error.name != "anywidget":
            raise
        raise ImportError(
            "the explorer needs anywidget: pip install 'monoid-handoff[explore]'", name="anywidget"
        ) from None

    class ExplorerWidget(anywidget.AnyWidget):
        _esm = assets.script("widget.js")
        sheet = traitlets.Unicode(assets.style()).tag(sync=True)
        still = traitlets.Unicode().tag(sync=True)
        view = traitlets.Dict().tag(sync=True)

        def __repr__(self) -> str:
            return "Run this cell to explore it."

    return ExplorerWidget
