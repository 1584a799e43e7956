"""Exact totals for prometheus_client across processes and machines, in place of multiprocess mode.

Call `install` before any metric is made. Its server has ``--type prometheus``.
"""

from __future__ import annotations

import functools
import gc
import inspect
import math
import os
import threading
import time
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

from handoff._core.client import fork_depth
from handoff._errors import Error
from handoff._export import client_metrics
from handoff._export.client_metrics import EXISTS, GAUGE_MODES, TYPE, family_key, series_key
from handoff._model import arguments
from handoff._runtime.client import Client
from handoff._runtime.process import process_lock
from handoff.clients import Options, connect

if TYPE_CHECKING:
    from prometheus_client import CollectorRegistry, Metric
    from typing_extensions import Unpack

__all__ = ["TYPE", "Collector", "install"]

_WHY_NOT = "it depends on which processes are alive, so it is no monoid"
_installed: tuple[object, Client[Any]] | None = None
# What a process has put into each series. It outlives `clear`, and a forked child starts from 0.
_shares: dict[tuple[int, str], float] = {}
_installing = threading.Lock()


def install(servers: str | Iterable[str], /, **options: Unpack[Options]) -> Client[Any]:
    """Send every `Counter`, `Histogram`, `Summary` and `Gauge` to these servers from now on.

    To collect such a metric then gives its total over all processes. `options` are those of
    `handoff.connect`. Returns the client, which closes when the process ends. To call this again
    with the same servers changes nothing.

    Raises:
        Error: A metric was made before, multiprocess mode is on, or other servers are installed.
    """
    global _installed
    try:
        from prometheus_client import metrics, values
    except ImportError as error:
        remedy = "pip install 'monoid-handoff[prometheus]'"
        raise ImportError(
            f"install() needs prometheus_client: {remedy}", name=error.name
        ) from error
    kinds = (metrics.Counter, metrics.Gauge, metrics.Histogram, metrics.Summary)
    urls = list(arguments.urls(servers, "servers"))
    with _installing:
        if _installed is not None:
            if _installed[0] != urls:
                raise Error("handoff.prometheus is installed already, with other servers")
            return _installed[1]
        for variable in {"PROMETHEUS_MULTIPROC_DIR", "prometheus_multiproc_dir"} & set(os.environ):
            raise Error(f"handoff replaces multiprocess mode: unset {variable}")
        for made in gc.get_objects():  # since it may be in any registry, or in none
            if issubclass(type(made), kinds):
                raise Error(
                    f"{made} was made before install(), and would count in one process only"
                )
        client: Client[Any] = connect(urls, TYPE, **options)
        _installed = urls, client
    hooks: Any = values
    hooks.ValueClass = functools.partial(_Value, client)
    for kind in kinds:
        kind.collect = _collect_total  # type: ignore[method-assign,assignment]
    _restrict(metrics.Gauge)
    return client


class Collector:
    """Every metric that the servers have, also those that this process has not made.

    It takes the place of ``MultiProcessCollector(registry)``, so give it a registry of its own.
    """

    def __init__(self, registry: CollectorRegistry | None = None) -> None:
        if _installed is None:
            raise Error("call handoff.prometheus.install first")
        if registry is not None:
            registry.register(self)

    def describe(self) -> list[Metric]:
        """Nothing, so that to register it waits for no server."""
        return []

    def collect(self) -> list[Metric]:
        """Flush, and fetch the totals. Raises what `refresh` does."""
        return _totals(None)


class _Value:
    """Stands in for prometheus_client's holder of one number."""

    _multiprocess = True

    def __init__(
        self,
        client: Client[Any],
        kind: str,
        metric_name: str,
        name: str,
        labelnames: Sequence[str],
        labelvalues: Sequence[str],
        about: str,
        multiprocess_mode: str = "",
        **_: object,
    ) -> None:
        self._record = client.record
        self._mode = multiprocess_mode
        self._is_sum = multiprocess_mode in ("", "sum")
        kind, labels = multiprocess_mode or kind, dict(zip(labelnames, labelvalues, strict=True))
        self._key = series_key(metric_name, kind, name.removeprefix(metric_name), labels)
        described = {family_key(metric_name): (time.time(), f"{kind} {about}")}
        self._record({"help": described, "marks": {self._key: EXISTS}})

    def inc(self, amount: float) -> None:
        with process_lock():
            if not self._is_sum:
                self.set(self.get() + amount)
                return
            if math.isfinite(amount := float(amount)):
                self._record({"sum": {self._key: amount}})
                _shares[fork_depth(), self._key] = self.get() + amount
            else:
                self._record({"marks": {self._key: self._unsummable(amount)}})

    def set(self, value: float, timestamp: float | None = None) -> None:
        with process_lock():
            value, before = float(value), self.get()
            if self._is_sum:  # two terms, since their difference would be rounded
                if not math.isfinite(value):
                    self._unsummable(value)
                self._record({"sum": {self._key: client_metrics.SUM.of_many([value, -before])}})
            elif self._mode == "mostrecent":
                self._record({"mostrecent": {self._key: (timestamp or time.time(), repr(value))}})
            elif not math.isnan(value):
                self._record({self._mode: {self._key: value}})
            _shares[fork_depth(), self._key] = value

    def get(self) -> float:
        return _shares.get((fork_depth(), self._key), 0.0)

    def set_exemplar(self, exemplar: object) -> None:
        """Multiprocess mode has none either."""

    def get_exemplar(self) -> None:
        return None

    def _unsummable(self, number: float) -> str:
        if self._mode:
            raise ValueError(f"a gauge whose mode is 'sum' could never come back from {number}")
        return repr(number)


def _restrict(gauge: Any) -> None:
    """A gauge with labels makes no value until it is used, which is too late to refuse it."""
    make, parameters = gauge.__init__, inspect.signature(gauge.__init__)

    @functools.wraps(make)
    def checked(self: Any, *positional: Any, **options: Any) -> None:
        given = parameters.bind(self, *positional, **options)
        given.apply_defaults()
        if (mode := given.arguments["multiprocess_mode"]) not in GAUGE_MODES:
            raise ValueError(
                f"gauge {given.arguments['name']!r} has multiprocess_mode={mode!r}: {_WHY_NOT}. "
                f"Use one of {', '.join(GAUGE_MODES)}"
            )
        make(self, *positional, **options)

    def set_function(self: Any, function: object) -> None:
        raise ValueError(f"{self} cannot use set_function, which only one process would call")

    gauge.__init__, gauge.set_function = checked, set_function


def _collect_total(metric: Any) -> list[Metric]:
    [empty] = metric.describe()
    for total in _totals(family_key(empty.name)):
        if (total.name, total.type) == (empty.name, empty.type):
            empty.samples = total.samples
    return [empty]


def _totals(prefix: str | None) -> list[Metric]:
    from prometheus_client import Metric

    assert _installed is not None
    client = _installed[1]
    client.refresh(prefix=prefix)
    totals: dict[str, Metric] = {}
    for (name,), kind, about, labels, samples in client_metrics.groups_of(
        client.read(prefix=prefix)
    ):
        if name not in totals:
            totals[name] = Metric(name, about, kind)
        for suffix, more, number in samples:
            totals[name].add_sample(name + suffix, dict(labels + more), number)
    return list(totals.values())
