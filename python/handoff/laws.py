"""Checks that a monoid is safe to hand off. The laws and their wording come from the C++ core."""

from __future__ import annotations

import contextlib
import functools
import itertools
import random
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Set
from dataclasses import dataclass, field
from numbers import Number
from typing import TYPE_CHECKING, Any, Literal

from handoff import _core
from handoff._core import defined as _defined
from handoff._core import laws as _checker
from handoff._display.html import laws_html
from handoff._display.text import brief, safe_repr
from handoff._model.defined import Monoid
from handoff._model.lattice import LIMIT, Lattice
from handoff._model.monoid import BaseMonoid
from handoff._model.parts import Parts
from handoff._model.types import TypeLike, monoid_of, resolve
from handoff._sim.failures import law_trace
from handoff._sim.trace import Kept, Trace

if TYPE_CHECKING:
    from hypothesis import settings
    from hypothesis.strategies import SearchStrategy

__all__ = ["LawReport", "LawResult", "check_laws"]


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

    @functools.cached_property
    def trace(self) -> Trace:
        """The shortest story found in which replicas that add these values break a guarantee.

        It is searched for when first asked for. If there is none it is empty, and says why.
        """
        if self.status not in ("failed", "refuted"):  # the second is a proof's word
            return Trace()
        kind, samples = (vars(self).get(name, Kept(None)).get() for name in ("_kind", "_samples"))
        if kind is None:
            return Trace(note="There is no story, as the monoid did not survive pickling.")
        return law_trace(kind, self.law, self.counterexample, samples or (), not self.sides)

    def lattice(self, values: Iterable[Any] = (), /, *, limit: int = LIMIT) -> Lattice[Any]:
        """Return the monoid's `lattice` around `values` and the counterexample, marked."""
        return self._lattice(values, self, limit)

    def _lattice(self, values: Iterable[Any], mark: object, limit: int) -> Lattice[Any]:
        kind = vars(self).get("_kind", Kept(None)).get()
        if kind is None:
            raise ValueError("the monoid did not survive pickling: use monoid.lattice(mark=...)")
        return monoid_of(kind).lattice(values, mark=mark, limit=limit)


@dataclass(frozen=True, repr=False)
class LawReport:
    """What `check_laws` found; true if nothing failed. A pass is evidence, not a proof."""

    signature: str
    """The monoid's name with its parameters."""
    sample_count: int
    """How many samples were distinct and not zero."""
    value_count: int
    """How many values the search began with: zero, the samples, and sums and joins of them."""
    seed: int
    results: tuple[LawResult, ...]
    """One for each law that applies."""
    summary: str
    text: str
    # Released pickles lack these, so each needs a default.
    largest_collection: int = 0
    """The most items in any collection that was tried; 0 if none could be seen in the values."""
    largest_number: float = 0.0
    """The largest magnitude of any number that was tried."""
    exhaustive: bool = False
    """Whether the values tried lead to no others, and all their triples obey the algebraic laws."""
    timed_out: bool = False
    """Whether `seconds` ended some growth early."""
    extent: str = ""
    """How far the search went, as a sentence."""
    hint: str = ""
    """What to do if the samples look like observations rather than values."""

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

    def lattice(self, values: Iterable[Any] = (), /, *, limit: int = LIMIT) -> Lattice[Any]:
        """Return the monoid's `lattice` around `values` and the first counterexample, marked."""
        return self.results[0]._lattice(values, self, limit)

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        return self.text

    def _repr_html_(self) -> str:
        rows = ((r.law, r.status, str(r.cases), r.statement, r.evidence) for r in self.results)
        return laws_html((self.summary, self.hint, self.extent), rows)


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
    max_items: int = 5000,
    max_bytes: int = 2**20,
    seconds: float = 10,
    vary: bool = True,
) -> LawReport:
    """Try every law on a monoid or a plugin class, then simulate it on faulty networks.

    The search goes far beyond the samples: to ties, to large collections, and to sums at the limits
    of machine integers. What the monoid's functions raise is reported as a failure.

    Args:
        samples: Values of the monoid, or events of the plugin.
        strategy: A Hypothesis strategy for the same. Plugins and the catalogue's monoids make
            samples of their own if given neither.
        seed: The same seed and samples give the same verdicts.
        cases: Pairs or triples to try for each law.
        draws: Samples to take from a strategy, or from the type itself.
        min_samples: Fewer distinct samples, not counting zero, are a failure.
        rounds: Rounds of plus and join that make more values from the samples.
        doublings: How often a few samples are doubled at first. Fewer than 16 also keep every
            later sum below ``2**doublings`` terms.
        simulations: How many to run, if every law holds.
        steps: The length of each, before its network heals.
        max_items: Collections are grown to this size,
        max_bytes: or until their encoding has this size.
        seconds: The most that growing and varying may take; 0 leaves them out.
        vary: Whether to make new values from parts of the samples.
    """
    data_type = resolve(monoid)
    options = _checker.Options(**locals())  # it takes the options among the arguments, by name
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
    first: list[Any] = []
    if samples is not None:
        samples = iter(samples)
        first = list(itertools.islice(samples, 16))
        samples = itertools.chain(first, samples)
    try:
        with _checking():
            fields = _checker.check(data_type, run_uncopied, Parts(monoid), samples, find, options)
    except (TypeError, ValueError) as error:
        if hint := _hint_on_observations(monoid, first):
            raise (TypeError if isinstance(error, TypeError) else ValueError)(
                f"{error}. {hint}"
            ) from None
        raise
    if any(result["status"] == "failed" for result in fields["results"]) and (
        hint := _hint_on_observations(monoid, first)
    ):
        fields.update(hint=hint, text=fields["text"].replace("\n", f"\n{hint}\n", 1))
    fields["results"] = tuple(LawResult(**result) for result in fields["results"])
    kept = Kept(monoid)
    for result in fields["results"]:
        vars(result)["_kind"] = kept
        if result.status == "failed" and not result.counterexample:
            vars(result)["_samples"] = Kept(first)
    return LawReport(**fields)


@contextlib.contextmanager
def _checking() -> Iterator[None]:
    """Has monoids written in Python take what they would refuse, so that it can be reported."""
    before = _defined.set_checking_laws(True)
    numpy = sys.modules.get("numpy")
    # The search overflows on purpose, and reports what follows from it.
    quiet = numpy and {kind: "ignore" for kind, mode in numpy.geterr().items() if mode == "warn"}
    try:
        with numpy.errstate(**quiet) if numpy and quiet else contextlib.nullcontext():
            yield
    finally:
        _defined.set_checking_laws(before)


def _hint_on_observations(kind: TypeLike, samples: list[Any]) -> str:
    """Return what to do if samples that were refused, or failed, look like observations."""
    if not isinstance(kind, BaseMonoid) or not samples:
        return ""
    hint = "The samples look like observations rather than values."
    zero = kind.zero
    if isinstance(kind, Monoid):
        if all(_is_like(sample, zero) for sample in samples):
            return ""
        if kind._definition.of is None:
            return (
                f"{hint} A value is like the zero, the {type(zero).__name__} {brief(zero, 40)}. "
                "Give the monoid an `of` that makes one from an observation, and pass "
                "[monoid.of(x) for x in samples]."
            )
    try:
        values = [kind.of(sample) for sample in samples]
        if all(map(_is_same, values, samples)):
            return ""
    except Exception:
        return ""
    return f"{hint} Make values of them with `of`: pass [monoid.of(x) for x in samples]."


def _is_like(sample: Any, zero: Any) -> bool:
    families = (Number, Set, Mapping, tuple | list)
    if isinstance(zero, tuple) and isinstance(sample, tuple | list) and zero:
        return len(sample) == len(zero)  # a zero that has items suggests a fixed shape
    if hasattr(zero, "shape"):
        return bool(getattr(zero, "shape", ()) == ()) or not isinstance(sample, Number | str)
    return (
        zero is None
        or isinstance(sample, type(zero))
        or any(isinstance(sample, kind) and isinstance(zero, kind) for kind in families)
    )


def _is_same(value: Any, sample: Any) -> bool:
    return type(value) is type(sample) and safe_repr(value) == safe_repr(sample)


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
