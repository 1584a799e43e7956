"""The arguments of a sweep: which are axes, and the options of each run."""

from __future__ import annotations

import dataclasses
import inspect
import itertools
import math
import numbers
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from handoff._display.text import brief
from handoff._model.arguments import integer, several
from handoff._model.monoid import BaseMonoid
from handoff._sim.log import column
from handoff._sim.simulate import _MAX_HELD_EVENTS, simulate

_MAX_RUNS = 1_000_000
# One value of these is a list already. So is one of `events`, whose items may be lists too.
_LISTS = ("partitions", "times", "sources")


class Grid:
    """Every combination of the axes' values, with the last axis, the seed, changing fastest."""

    def __init__(self, options: dict[str, Any], seeds: Any) -> None:
        known = inspect.signature(simulate).parameters
        for name in options.keys() - known.keys():
            import difflib

            near = difflib.get_close_matches(name, [*known, "seeds", "executor"], 1)
            hint = f": did you mean {near[0]!r}?" if near else ""
            raise TypeError(f"{name!r} is not an option of simulate{hint}")
        options = dict(options)
        options["seed"] = _seeds(seeds, options.pop("seed", None))

        self.fixed: dict[str, Any] = {}
        self.axes: dict[str, tuple[Any, ...]] = {}
        self.labels: dict[str, tuple[Any, ...]] = {}  # what stands in the table for each value
        # Events come last, since `updates` says how much to take of an endless iterator.
        for name in sorted(options, key=lambda name: name == "events"):
            self._take(name, options[name])
        self.axes = {name: self.axes[name] for name in options if name in self.axes}
        self.columns = [name for name in options if name in self.labels]
        self.size = math.prod(map(len, self.axes.values()))
        if self.size > _MAX_RUNS:
            lengths = " × ".join(f"{len(axis):,} of {name}" for name, axis in self.axes.items())
            raise ValueError(f"a sweep may have {_MAX_RUNS:,} runs, fewer than {lengths}")

    def options(self, run: int) -> dict[str, Any]:
        return self.fixed | {name: self.axes[name][at] for name, at in self._places(run).items()}

    def cells(self, run: int) -> dict[str, Any]:
        places = self._places(run)
        return {name: self.labels[name][places.get(name, 0)] for name in self.columns}

    def name(self, run: int) -> str:
        cells = self.cells(run)
        return ", ".join(f"{name}={brief(cells[name], 40)}" for name in self.axes)

    def firsts(self) -> Iterator[int]:
        """Yield a few runs that between them have every value of every axis but the seed."""
        yield 0
        stride = self.size
        for name, axis in self.axes.items():
            stride //= len(axis)
            if name != "seed":
                yield from range(stride, stride * len(axis), stride)

    def _places(self, run: int) -> dict[str, int]:
        places = {}
        for name, axis in reversed(self.axes.items()):
            run, places[name] = divmod(run, len(axis))
        return places

    def _take(self, name: str, given: Any) -> None:
        if isinstance(given, Mapping):
            values = [self._held(name, value) for value in given.values()]
            labels = _labels(list(given))
            if name == "events" and any(isinstance(v, str | numbers.Number) for v in values):
                raise TypeError("a dict of events is an axis, with a list of events for each label")
        elif name != "events" and _is_list(given):
            items = several(given, name, _MAX_HELD_EVENTS if name in _LISTS else _MAX_RUNS)
            if name in _LISTS and not any(map(_is_list, items[:2])):
                self.fixed[name] = self._held(name, items if iter(given) is given else given)
                return
            if isinstance(given, set | frozenset):
                items = tuple(sorted(items, key=repr))
            values = [self._held(name, item) for item in items]
            labels = _labels(values)
        else:
            self.fixed[name] = self._held(name, given)
            if isinstance(given, str | numbers.Real):
                self.labels[name] = _labels([given])
            return
        if not values:
            raise ValueError(f"{name} is an axis with no values")
        self.axes[name], self.labels[name] = tuple(values), labels

    def _held(self, name: str, value: Any) -> Any:
        """Return a value that every run can read anew, and that the caller cannot change."""
        if name not in ("events", *_LISTS) or not _is_list(value):
            return _plain(value)
        if isinstance(value, range | set | frozenset | Mapping):
            return value
        counts = self.axes.get("updates", [self.fixed.get("updates")])
        if name == "events" and iter(value) is value and None not in counts:
            most = max(integer(count, "updates") for count in counts)
            value = itertools.islice(value, max(most, 0))
        return (several if name == "events" else column)(value, name, _MAX_HELD_EVENTS)


def _seeds(seeds: Any, seed: Any) -> Any:
    if seeds is None:
        return seed if _is_list(seed) else [0 if seed is None else seed]
    if seed is not None:
        raise TypeError("give seed or seeds, not both")
    if _is_list(seeds):
        return seeds
    if integer(seeds, "seeds") < 1:
        raise ValueError(f"seeds must be 1 or more, not {seeds}")
    return range(seeds)


def _is_list(value: object) -> bool:
    is_scalar = isinstance(value, str | bytes | type | BaseMonoid) or getattr(value, "ndim", 1) == 0
    return isinstance(value, Iterable) and not is_scalar


def _plain(value: Any) -> Any:
    return value.item() if getattr(value, "ndim", None) == 0 else value


def _labels(values: list[Any]) -> tuple[Any, ...]:
    """Return numbers and text as they are, and for anything else a text that tells it apart."""
    if all(value is None or isinstance(value, str | numbers.Real) for value in values):
        return tuple(map(_plain, values))
    texts = [_text(value, values) for value in values]
    if len(set(texts)) < len(texts):
        return tuple(f"{number}: {text}" for number, text in enumerate(texts))
    return tuple(texts)


def _text(value: Any, others: list[Any]) -> str:
    if isinstance(value, BaseMonoid):
        return value.signature
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        alike = [vars(other) for other in others if type(other) is type(value)]
        fields = vars(value).items()
        if differing := [f"{k}={v}" for k, v in fields if any(o[k] != v for o in alike)]:
            return ", ".join(differing)
    return value if isinstance(value, str) else getattr(value, "__name__", None) or brief(value, 80)
