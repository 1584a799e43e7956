"""Any type's value as Prometheus's series: fields name the metrics, and keys are labels."""

import itertools
import math
import numbers
from collections.abc import Iterable, Iterator, Sequence, Set
from decimal import Decimal
from typing import Any, NamedTuple

from handoff._display.exposition import Family, Labels, Sample, legal_name, number_text
from handoff._errors import CountOverflow
from handoff._model import frames
from handoff._model.frames import Part
from handoff._model.key_text import key_text
from handoff._model.monoid import BaseMonoid
from handoff._model.types import monoid_of
from handoff.monoids import BinCounts, Counts, Distribution, Once, Record, Resettable, Window

_ENDINGS = ("", "_total", "_bucket", "_count", "_sum")


class Group(NamedTuple):
    """Samples of one family that are shown together or not at all, such as a histogram's."""

    path: tuple[str, ...]
    kind: str
    about: str
    labels: Labels
    samples: list[Sample]


def capped(groups: Iterable[Group], most: int) -> tuple[list[Family], bool]:
    """Return the families of at most `most` series, and whether any were left out."""
    families: dict[tuple[tuple[str, ...], str], Family] = {}
    seen, taken = set(), set[str]()
    for path, kind, about, labels, samples in groups:
        if (path, kind, labels) in seen:  # what is in no map comes with each part of a value
            continue
        seen.add((path, kind, labels))
        if (most := most - len(samples)) < 0:
            return list(families.values()), True
        if (path, kind) not in families:
            name = legal_name("_".join(path))
            name = name.removesuffix("_total") if kind == "counter" else name
            endings = {"gauge": ("",), "counter": ("_total",)}.get(kind, _ENDINGS)
            while any(name + ending in taken for ending in endings):
                name += "_"
            taken.update(name + ending for ending in endings)
            families[path, kind] = Family(name, kind, about)
        families[path, kind].samples += [(end, labels + more, n) for end, more, n in samples]
    return list(families.values()), False


class Series:
    """`labels` name the keys on the way in. Further ones are ``key``, ``key_2`` and so on."""

    def __init__(self, prefix: str, labels: Sequence[str]) -> None:
        for at, name in enumerate(labels):
            if name != legal_name(name) or ":" in name or not name or name.startswith("__"):
                raise ValueError(f"{name!r} cannot be a label: use letters, digits and _")
            if name in (*labels[:at], "le", "quantile", "index") or name.startswith("key_"):
                raise ValueError(f"the label {name!r} is taken")
        if prefix != legal_name(prefix) or not prefix:
            raise ValueError(f"{prefix!r} cannot start a metric's name: use letters, digits and _")
        self._prefix, self._labels = prefix, labels

    def groups(self, monoid: BaseMonoid[Any], value: Any) -> Iterator[Group]:
        return self._walk(Part((), monoid, []), value, (), rises=True)

    def _walk(self, part: Part, value: Any, labels: Labels, *, rises: bool) -> Iterator[Group]:
        monoid = part.monoid
        if isinstance(monoid, Record):
            for name, kind in monoid.fields.items():
                field = Part((*part.path, name), monoid_of(kind), [])
                yield from self._walk(field, value[name], labels, rises=rises)
        elif isinstance(monoid, Once | Resettable | Window):
            if isinstance(monoid, Window):
                shown = monoid._pool(value.buckets.values())
            else:
                shown = monoid.shown(value)
            inner = Part(part.path, monoid_of(monoid.inner), [])
            yield from self._walk(inner, shown, labels, rises=rises and isinstance(monoid, Once))
        elif part.key:
            inner = part.inner([])
            for key, item in part.entries(value).items():
                texts = map(key_text, key if isinstance(key, tuple) else [key])
                more = tuple((self._label(at), text) for at, text in enumerate(texts, len(labels)))
                yield from self._walk(inner, item, labels + more, rises=rises)
        else:
            try:
                read = part.read(value)
            except CountOverflow:  # which must not hide all the others
                return
            yield from self._leaf(part, read, labels, rises=rises)

    def _label(self, at: int) -> str:
        return self._labels[at] if at < len(self._labels) else f"key_{at + 1}" if at else "key"

    def _leaf(self, part: Part, read: Any, labels: Labels, *, rises: bool) -> Iterator[Group]:
        path = (self._prefix, *(part.path or ["value"]))
        about = part.monoid.signature[:200] if part.monoid else "A plugin's entry."
        is_count = part.blank == 0 if part.monoid is None else part.monoid.signature == "count"
        samples: list[Sample]
        counted = ("counter", "_total") if rises else ("gauge", "")
        if is_count:
            yield Group(path, counted[0], about, labels, [(counted[1], (), read)])
        elif isinstance(part.monoid, Counts):
            for index, count in _cells(read):
                place = (*labels, ("index", ",".join(map(str, index))))
                yield Group(path, counted[0], about, place, [(counted[1], (), count)])
        elif isinstance(read, BinCounts):
            bounds = [(("le", number_text(bound)),) for bound in (*read.bounds, math.inf)]
            buckets = list(zip(bounds, itertools.accumulate(read.counts), strict=True))
            if rises:
                samples = [*(("_bucket", le, n) for le, n in buckets), ("_count", (), read.total)]
                yield Group(path, "histogram", about, labels, samples)
            else:  # histogram_quantile takes these as they are
                yield Group((*path, "bucket"), "gauge", about, labels, [("", *b) for b in buckets])
        elif isinstance(read, Distribution):
            shares = frames.QUANTILES if read.count else ()
            samples = [("", (("quantile", str(q)),), read.quantile(q)) for q in shares]
            if rises:
                yield Group(path, "summary", about, labels, [*samples, ("_count", (), read.count)])
            else:
                yield Group(path, "gauge", about, labels, samples)
                yield Group((*path, "count"), "gauge", about, labels, [("", (), read.count)])
        else:
            for figure, cell in frames.figures_of(read, frames.QUANTILES).items():
                number = len(cell) if isinstance(cell, Set) else cell
                if isinstance(number, numbers.Real | Decimal):
                    yield Group(path + figure, "gauge", about, labels, [("", (), number)])


def _cells(counts: Any, index: tuple[int, ...] = ()) -> Iterator[tuple[tuple[int, ...], int]]:
    """Those of an array, or of nested lists, that are not zero."""
    for at, item in enumerate(counts.tolist() if hasattr(counts, "tolist") else counts):
        if isinstance(item, list):
            yield from _cells(item, (*index, at))
        elif item:
            yield (*index, at), item
