"""Checks that a monoid is safe to hand off. The laws and their wording come from the C++ core."""

from __future__ import annotations

import contextlib
import html
import random
import sys
from collections import Counter, OrderedDict, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

from handoff import _core
from handoff._core import defined as _defined
from handoff._core import laws as _checker
from handoff._display.text import safe_repr
from handoff._model.defined import Monoid
from handoff._model.types import TypeLike, monoid_of, resolve

if TYPE_CHECKING:
    from hypothesis import settings
    from hypothesis.strategies import SearchStrategy

__all__ = ["LawReport", "LawResult", "check_laws"]

# Each is legible on a light and on a dark page.
_COLOURS = {"passed": "#2e8b57", "failed": "#e5484d", "advice": "#b8860b", "skipped": "#808080"}


@dataclass(frozen=True)
class LawResult:
    """The verdict on one law."""

    law: str
    """Its name, such as ``"plus_associativity"``."""
    status: Literal["passed", "failed", "advice", "skipped"]
    counterexample: tuple[Any, ...]
    """The values x, y and z, as many as the law has; empty if none broke it."""
    sides: tuple[Any, ...]
    """The two values that should have agreed; empty if the monoid raised an exception."""
    cases: int
    """How many were tried."""
    statement: str = field(repr=False)
    consequence: str = field(repr=False)
    """What goes wrong in a deployment without this law."""
    evidence: str = field(repr=False)
    """The counterexample, its sides and their explanation, as text."""
    text: str = field(repr=False)

    def __str__(self) -> str:
        return self.text


@dataclass(frozen=True, repr=False)
class LawReport:
    """What `check_laws` found; true if nothing failed. A pass is evidence, not a proof."""

    signature: str
    """The monoid's name with its parameters."""
    sample_count: int
    """How many samples were distinct and not zero."""
    value_count: int
    """How many values were tried, with zero and the sums and joins of the samples."""
    seed: int
    results: tuple[LawResult, ...]
    """One for each law that applies."""
    summary: str
    text: str

    @property
    def ok(self) -> bool:
        """Whether no law failed. Advice is not a failure."""
        return not self.failures

    @property
    def failures(self) -> list[LawResult]:
        """The laws that failed."""
        return [result for result in self.results if result.status == "failed"]

    @property
    def advice(self) -> list[LawResult]:
        """What is safe as it is, but worth reading."""
        return [result for result in self.results if result.status == "advice"]

    def result(self, law: str, /) -> LawResult:
        """Return the verdict on one law, or raise `KeyError` if it does not apply."""
        results = {result.law: result for result in self.results}
        if law not in results:
            raise KeyError(f"{law!r} is not among the laws that apply: {', '.join(results)}")
        return results[law]

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        return self.text

    def _repr_html_(self) -> str:
        left = 'style="text-align:left;vertical-align:top"'
        head = "".join(f"<th {left}>{name}</th>" for name in ("Law", "Result", "Cases", "Details"))
        rows = []
        for result in self.results:
            details = f"<code>{html.escape(result.statement)}</code>"
            if result.evidence:
                details += f'<pre style="white-space:pre-wrap">{html.escape(result.evidence)}</pre>'
            status = f'<b style="color:{_COLOURS[result.status]}">{result.status}</b>'
            cells = (result.law, status, result.cases, details)
            rows.append("<tr>" + "".join(f"<td {left}>{cell}</td>" for cell in cells) + "</tr>")
        # The classes keep MathJax away from dollar signs in users' values.
        return (
            '<table class="tex2jax_ignore mathjax_ignore">'
            f'<caption style="caption-side:top;text-align:left">{html.escape(self.summary)}'
            f"</caption><thead><tr>{head}</tr></thead><tbody>{''.join(rows)}</tbody></table>"
        )


def check_laws(
    monoid: TypeLike,
    /,
    samples: Iterable[Any] | None = None,
    *,
    strategy: SearchStrategy[Any] | None = None,
    seed: int = 0,
    cases: int = 2000,
    draws: int = 64,
    min_samples: int = 2,
    rounds: int = 3,
    doublings: int = 16,
    simulations: int = 12,
    steps: int = 120,
) -> LawReport:
    """Try every law on a monoid or a plugin class, then simulate it on faulty networks.

    What the monoid's functions raise is reported as a failure.

    Args:
        samples: Values of the monoid, or events of the plugin.
        strategy: A Hypothesis strategy for the same. Plugins and the catalogue's monoids make
            samples of their own if given neither.
        seed: The same seed and samples give the same verdicts.
        cases: Pairs or triples to try for each law.
        draws: Samples to take from a strategy, or from the type itself.
        min_samples: Fewer distinct samples, not counting zero, are a failure.
        rounds: Rounds of plus and join that make more values from the samples.
        doublings: How often a few samples are doubled, to reach where a small sum wraps.
        simulations: How many to run, if every law holds.
        steps: The length of each, before its network heals.
    """
    data_type = resolve(monoid)
    options = _checker.Options(**locals())  # it takes the numbers among the arguments, by name
    find = None
    if strategy is not None:
        if samples is not None:
            raise TypeError("give samples= or strategy=, not both")
        source = _Strategy(strategy, data_type, seed)
        with _checking():
            samples, find = source.draw(draws), source.find
    elif samples is None:
        if not data_type.monoid.has_sample:
            raise TypeError(
                f"{data_type.name!r} cannot make samples of its own: give samples= or strategy="
            )
    elif isinstance(samples, str | bytes | Mapping) or not isinstance(samples, Iterable):
        raise TypeError(
            f"samples must be a list of values, not {type(samples).__name__}; "
            "a Hypothesis strategy goes in strategy="
        )
    # The engine hands Python functions copies, which would hide what they do to their arguments.
    run_uncopied = monoid_of(monoid)._run_uncopied if monoid_of(monoid)._calls_python else None
    dropper = _ItemDropper(monoid.zero) if isinstance(monoid, Monoid) else None
    with _checking():
        fields = _checker.check(data_type, run_uncopied, dropper, samples, find, options)
    fields["results"] = tuple(LawResult(**result) for result in fields["results"])
    return LawReport(**fields)


@contextlib.contextmanager
def _checking() -> Iterator[None]:
    """Has monoids written in Python take what they would refuse, so that it can be reported."""
    before = _defined.set_checking_laws(True)
    try:
        yield
    finally:
        _defined.set_checking_laws(before)


class _ItemDropper:
    """Drops items from the values of a monoid written in Python, to shrink a counterexample."""

    def __init__(self, zero: object) -> None:
        # A zero that has items suggests a fixed shape, such as a (sum, count) pair.
        mappings = (dict, Counter, defaultdict, OrderedDict)
        collection = type(zero) in (str, bytes, tuple, list, set, frozenset, *mappings) and not zero
        self._kinds = {type(zero)} if collection else set()
        if self._kinds & {set, frozenset}:
            self._kinds = {set, frozenset}

    def count(self, value: Any) -> int:
        return len(value) if type(value) in self._kinds else 0

    def drop(self, value: Any, first: int, last: int) -> Any:
        if isinstance(value, str | bytes | tuple | list):
            return value[:first] + value[last:]  # type: ignore[operator]
        items = sorted(value.items() if isinstance(value, dict) else value, key=safe_repr)
        if not isinstance(value, dict):
            return type(value)(items[:first] + items[last:])
        for key, _ in items[first:last]:
            del value[key]
        return value


class _Strategy:
    """Hypothesis as a source of samples and of smaller counterexamples."""

    def __init__(self, strategy: SearchStrategy[Any], data_type: _core.DataType, seed: int) -> None:
        if not is_strategy(strategy):
            raise TypeError(
                f"strategy must be a Hypothesis strategy, not {type(strategy).__name__}; "
                "a list of values goes in samples="
            )
        self._strategy = strategy
        self._data_type = data_type
        self._seed = seed

    def draw(self, count: int) -> list[Any]:
        import hypothesis

        drawn: list[Any] = []

        @hypothesis.seed(self._seed)
        @self._settings(count)
        @hypothesis.given(self._strategy)
        def collect(value: Any) -> None:
            drawn.append(value)

        collect()
        # If every draw is refused, the checker gets them all, so that it raises the reason.
        return [value for value in drawn if self._accepted(value)] or drawn

    def find(self, arity: int, breaks: Callable[[tuple[Any, ...]], bool]) -> tuple[Any, ...] | None:
        import hypothesis

        try:
            return hypothesis.find(
                hypothesis.strategies.tuples(*[self._strategy] * arity),
                lambda values: all(map(self._accepted, values)) and breaks(values),
                settings=self._settings(200),
                random=random.Random(self._seed),
            )
        except hypothesis.errors.NoSuchExample:
            return None

    def _accepted(self, value: Any) -> bool:
        """What is no value at all, such as NaN or what `validate` refuses, breaks no law."""
        try:
            self._data_type.value_of(value)
        except (ValueError, OverflowError):
            return False
        return True

    @staticmethod
    def _settings(examples: int) -> settings:
        from hypothesis import HealthCheck, Phase, Verbosity, settings

        return settings(
            max_examples=examples,
            phases=[Phase.generate, Phase.shrink],
            database=None,
            deadline=None,
            derandomize=False,
            suppress_health_check=list(HealthCheck),
            verbosity=Verbosity.quiet,
        )


def is_strategy(candidate: object) -> bool:
    """Whether this is a Hypothesis strategy. Hypothesis need not be installed."""
    strategies = sys.modules.get("hypothesis.strategies")
    return strategies is not None and isinstance(candidate, strategies.SearchStrategy)
