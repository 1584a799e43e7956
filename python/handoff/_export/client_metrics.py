"""The type that holds prometheus_client's metrics. docs/prometheus.md has its format."""

import json
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from handoff._display.exposition import Labels, Sample
from handoff._errors import CountOverflow
from handoff._export.series import Group
from handoff.monoids import FloatSum, Latest, MapOf, Max, Min, Record, SetUnion

SUM = FloatSum()
TYPE = Record(
    help=MapOf(Latest()),
    marks=MapOf(SetUnion()),
    sum=MapOf(SUM),
    max=MapOf(Max()),
    min=MapOf(Min()),
    mostrecent=MapOf(Latest()),
)
EXISTS = ""  # a mark. The others are the terms that no exact sum can take: "inf", "-inf" and "nan"
GAUGE_MODES = ("sum", "max", "min", "mostrecent")

_SUFFIXES = {
    "counter": {"_total"},
    "summary": {"_count", "_sum"},
    "histogram": {"_bucket", "_sum"},
    **{mode: {""} for mode in GAUGE_MODES},
}


def family_key(name: str) -> str:
    """The key of a metric's help, and the prefix of the keys of its series."""
    return f"{name} "


def series_key(name: str, kind: str, suffix: str, labels: Mapping[str, str]) -> str:
    """`kind` is a metric's type or, for a gauge, its mode."""
    rest = [kind, suffix, dict(sorted(labels.items()))]
    return family_key(name) + json.dumps(rest, ensure_ascii=False, separators=(",", ":"))


def groups_of(value: Any) -> Iterator[Group]:
    """The series of a value of `TYPE`. Where a metric's type has changed, the latest one shows."""
    described = {}
    for key, latest in value["help"].items():
        kind, _, about = str(latest.read()).partition(" ")
        described[key[:-1]] = kind, about
    found: dict[tuple[str, Labels], list[Sample]] = defaultdict(list)
    for key, marks in value["marks"].items():
        if (series := _parsed(key)) is None:
            continue
        name, kind, suffix, labels = series
        number = _number(value, key, kind, marks)
        if number is not None and described.setdefault(name, (kind, ""))[0] == kind:
            bound = (("le", labels.pop("le")),) if suffix == "_bucket" else ()
            found[name, tuple(labels.items())].append((suffix, bound, number))
    for (name, shared), samples in found.items():
        kind, about = described[name]
        whole = _cumulative(samples) if kind == "histogram" else samples
        yield Group((name,), "gauge" if kind in GAUGE_MODES else kind, about, shared, whole)


def _parsed(key: str) -> tuple[str, str, str, dict[str, str]] | None:
    """Any client may add any key, and one that is no series must not spoil a scrape."""
    name, bracket, rest = key.partition(' ["')
    try:
        kind, suffix, labels = json.loads(bracket + rest)
        is_sound = suffix in _SUFFIXES[kind] and all(isinstance(v, str) for v in labels.values())
        if suffix == "_bucket":
            float(labels["le"])
    except (ValueError, TypeError, LookupError, AttributeError, RecursionError):
        return None
    return (name, kind, suffix, labels) if name and is_sound else None


def _number(value: Any, key: str, kind: str, marks: Iterable[str]) -> float | None:
    if kind in ("max", "min"):
        return value[kind].get(key)  # type: ignore[no-any-return]
    if kind == "mostrecent":
        latest = value[kind].get(key)
        try:
            return None if latest is None else float(latest.read())
        except ValueError:
            return None
    try:
        total = SUM.read(value["sum"][key]) if key in value["sum"] else 0.0
    except CountOverflow:
        total = math.nan
    return total + sum(float(mark) for mark in marks if mark in ("inf", "-inf", "nan"))


def _cumulative(samples: list[Sample]) -> list[Sample]:
    """A worker adds to one bucket, and Prometheus wants each to include those below."""
    buckets = sorted((s for s in samples if s[1]), key=lambda sample: float(sample[1][0][1]))
    count, whole = 0.0, []
    for suffix, bound, number in buckets:
        count += number
        whole.append((suffix, bound, count))
    return [*whole, ("_count", (), count), *(sample for sample in samples if not sample[1])]
