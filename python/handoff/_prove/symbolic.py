"""Runs every path of each claim on a type's values, and one plain example of each path."""

import contextlib
import copy
import dataclasses
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

from crosshair.core import Patched, deep_realize, suspected_proxy_intolerance_exception
from crosshair.statespace import CallAnalysis, NodeStem, StateSpaceContext, VerificationStatus
from crosshair.tracers import COMPOSITE_TRACER, NoTracing, ResumedTracing
from crosshair.util import (
    ControlFlowException,
    NotDeterministic,
    PathTimeout,
    UnknownSatisfiability,
)

from handoff._model.defined import Monoid
from handoff._model.monoid import BaseMonoid
from handoff._model.types import monoid_of
from handoff._prove import tracing
from handoff._prove.child import ChildFailed, in_child
from handoff._prove.claims import Claim, Finding, Inconclusive, Sides
from handoff._prove.domains import MAX_LENGTH, Domain, Misfit, Tape
from handoff._prove.forms import identical
from handoff._prove.plain import Fault, Plain, describe

_MAX_EFFORT = 600.0

_FLOATS = "floats are treated as reals, which do not round"
_UNSTEADY = "the same values took another path: the functions may be random or keep state"
_UNBOUNDED = (
    f"the domain may have text or collections of over {MAX_LENGTH} items, whose paths cannot be "
    "exhausted"
)
_STRAYED = "a symbolic run and a plain call disagree, so something in the functions is opaque"


class _Progress(NamedTuple):
    """What the child tells of a claim after each path."""

    claim: str
    cases: int
    exhausted: bool
    doubt: str
    tape: list[Any] | None
    """Makes a counterexample."""


def prove(
    plain: Plain,
    domain: Domain,
    where: Callable[[Any], object] | None,
    claims: Sequence[Claim],
    timeout: float,
    deadline: float,
) -> dict[str, Finding]:
    findings = {claim.name: Finding() for claim in claims}
    by_name = {claim.name: claim for claim in claims}

    def search() -> Iterator[_Progress]:
        return _Search(plain, domain, where, min(timeout, _MAX_EFFORT)).run(claims)

    tracing.preload()
    try:
        with contextlib.closing(in_child(search, deadline)) as news:  # type: ignore[type-var]
            for name, cases, exhausted, doubt, tape in news:
                finding = findings[name] = Finding(cases, exhausted, doubt)
                if tape is None:
                    continue
                claim, source = by_name[name], Tape(tape)
                values = tuple(plain.copy(domain.make(source)) for _ in range(claim.arity))
                try:
                    finding.breach = plain.confirm(claim, values)
                except Inconclusive as reason:
                    finding.doubt = str(reason)
    except ChildFailed as failure:
        for finding in findings.values():
            if not finding.exhausted:
                finding.doubt = finding.doubt or f"the prover stopped, because {failure}"
    return findings


def _fields(monoid: BaseMonoid[Any]) -> list[tuple[str, BaseMonoid[Any]]]:
    """Return the parts of a record, which combines and compares field by field."""
    return [(name, monoid_of(part)) for name, part in monoid.fields.items()]  # type: ignore[attr-defined]


def _combine(monoid: BaseMonoid[Any], operation: str, x: Any, y: Any) -> Any:
    if not isinstance(monoid, Monoid):
        return {name: _combine(part, operation, x[name], y[name]) for name, part in _fields(monoid)}
    result = getattr(monoid._definition, operation)(x, y)
    if result is not None or (x is None and y is None):
        return result
    if monoid._definition.in_place:
        return x
    raise Fault


def _same(monoid: BaseMonoid[Any], x: Any, y: Any) -> bool:
    if not isinstance(monoid, Monoid):
        return all(_same(part, x[name], y[name]) for name, part in _fields(monoid))
    definition = monoid._definition
    if definition.equal is not None:
        return bool(definition.equal(x, y))
    if definition.encode is None:
        return identical(x, y)
    kind: Any = type(x)
    if kind.__eq__ is object.__eq__:
        return identical(definition.encode(x), definition.encode(y))
    return bool(x == y)


def _round_trip(monoid: BaseMonoid[Any], x: Any) -> Any:
    if not isinstance(monoid, Monoid):
        return {name: _round_trip(part, x[name]) for name, part in _fields(monoid)}
    encode, decode = monoid._definition.encode, monoid._definition.decode
    return decode(encode(x)) if encode and decode else x


def _is_valid(monoid: BaseMonoid[Any], x: Any, zero: Any) -> bool:
    if not isinstance(monoid, Monoid):
        return all(_is_valid(part, x[name], zero[name]) for name, part in _fields(monoid))
    if (validate := monoid._definition.validate) is None:
        return True
    try:
        verdict = validate(x)
        if verdict is None or verdict:
            return True
    except (Exception, tracing.WillRaise) as error:
        _pass_on_if_not_the_users(error)
    return _same(monoid, x, zero)  # which the engine never asks about


def _kept(monoid: BaseMonoid[Any], x: Any) -> Any:
    """Return the part of a first argument that an operation must leave as it is."""
    if not isinstance(monoid, Monoid):
        return [_kept(part, x[name]) for name, part in _fields(monoid)]
    return None if monoid._definition.in_place else x


def _pass_on_if_not_the_users(error: BaseException) -> None:
    with NoTracing():
        if isinstance(error, NotDeterministic | Inconclusive):
            raise error
        is_solvers = type(error).__module__.startswith(("z3", "ctypes"))
        if is_solvers or suspected_proxy_intolerance_exception(error):  # type: ignore[arg-type]
            raise Inconclusive(f"an opaque call refused a symbolic value: {describe(error)}")


class _Symbolic:
    """An `Algebra` that does with the user's functions what python/src/defined.cpp does."""

    def __init__(self, plain: Plain, domain: Domain, where: Callable[[Any], object] | None) -> None:
        self.zero = plain.zero
        self.results: list[Any] = []
        self._monoid = plain.monoid
        self._domain = domain
        self._where = where

    def plus(self, x: Any, y: Any) -> Any:
        return self._combine("plus", x, y)

    def join(self, x: Any, y: Any) -> Any:
        return self._combine("join", x, y)

    def same(self, x: Any, y: Any) -> bool:
        return _same(self._monoid, self._copy(x), self._copy(y))

    def validate(self, x: Any) -> None:
        if not _is_valid(self._monoid, self._copy(x), self.zero):
            raise Fault

    def round_trip(self, x: Any) -> Any:
        return _round_trip(self._monoid, self._copy(x))

    def contains(self, x: Any) -> bool:
        try:
            return self._domain.has(x) and self.narrowing_admits(lambda: self._copy(x))
        except tracing.WillRaise:  # in a __post_init__
            return False

    def narrowing_admits(self, value: Callable[[], Any]) -> bool:
        if not _is_valid(self._monoid, value(), self.zero):
            return False
        try:
            return self._where is None or bool(self._where(value()))
        except (Exception, tracing.WillRaise) as error:
            _pass_on_if_not_the_users(error)
            raise Inconclusive(f"where raised {type(error).__name__} on some value") from None

    def changes(self, operation: str, x: Any, y: Any) -> Sides | None:
        first, second = self._copy(x), self._copy(y)
        _combine(self._monoid, operation, first, second)
        before, after = (_kept(self._monoid, x), y), (_kept(self._monoid, first), second)
        return None if identical(before, after) else {"before": before, "after": after}

    def _combine(self, operation: str, x: Any, y: Any) -> Any:
        result = self._copy(_combine(self._monoid, operation, self._copy(x), self._copy(y)))
        self.results.append(result)
        return result

    def _copy(self, x: Any) -> Any:
        try:
            return self._domain.cast(x)
        except Misfit:
            return copy.deepcopy(x)


class _Run(NamedTuple):
    """How one path ended, with an example of it."""

    tape: list[Any]
    admitted: int
    """How many of the claim's values were in the domain, before any that was not."""
    holds: bool
    results: list[Any]


@dataclasses.dataclass
class _Job:
    claim: Claim
    tree: Any = dataclasses.field(default_factory=tracing.new_tree)
    cases: int = 0
    exhausted: bool = False
    doubt: str = ""
    tape: list[Any] | None = None
    is_hunting: bool = False
    spare_paths: int = 0
    spare_seconds: float = 0.0

    def progress(self) -> _Progress:
        return _Progress(self.claim.name, self.cases, self.exhausted, self.doubt, self.tape)


class _Search:
    """Gives each claim a path in turn, so that an endless one hides no fault in another."""

    def __init__(
        self, plain: Plain, domain: Domain, where: Callable[[Any], object] | None, effort: float
    ) -> None:
        self._plain = plain
        self._domain = domain
        self._where = where
        self._effort = effort

    def run(self, claims: Sequence[Claim]) -> Iterator[_Progress]:
        purity = self._plain.purity
        tracing.install(purity.codes)
        blind_spot = tracing.blind_spot(purity.codes)
        everything = [_Job(claim) for claim in claims]
        jobs = everything.copy()
        refuted = False
        while jobs:
            job = jobs.pop(0)
            is_spare = refuted or all(self._is_optional(each.claim) for each in (job, *jobs))
            start = time.process_time()
            self._step(job)
            if doubt := purity.check() or blind_spot:  # also of what seemed to be proved
                for other in everything:
                    if other.doubt != doubt and other.tape is None:
                        other.doubt = doubt
                        yield other.progress()
            if job.tape is not None:
                refuted |= job.claim.is_law and not self._is_optional(job.claim)
            elif not job.exhausted:
                if is_spare or job.doubt:
                    job.spare_paths += 1
                    job.spare_seconds += time.process_time() - start
                if self._is_worth_more(job, refuted):
                    jobs.append(job)
                else:
                    job.doubt = job.doubt or "it was left off once the verdict was known"
            yield job.progress()

    def _is_optional(self, claim: Claim) -> bool:
        return claim.name == "monotonicity" and not self._plain.monoid.monotone

    def _is_worth_more(self, job: _Job, refuted: bool) -> bool:
        """A claim that cannot be proved, or need not be, gets a share of the time."""
        if not job.doubt:
            return job.spare_seconds < self._effort / 20
        share = self._effort / (5 if refuted else 1)
        return job.spare_seconds < share / 40 and job.spare_paths < 4 * share

    def _step(self, job: _Job) -> None:
        path = tracing.Path(job.tree, seconds=max(1.0, self._effort / 10))
        source = tracing.Symbols(path, job.is_hunting)
        run, doubt = None, ""
        with Patched(), COMPOSITE_TRACER, NoTracing(), StateSpaceContext(path):
            try:
                run = self._trace(job.claim, path, source)
            except UnknownSatisfiability:
                doubt = "Z3 could not decide a condition before its timeout"
            except PathTimeout:
                doubt = "one path ran into its timeout, as a loop without a bound does"
            except NotDeterministic:
                doubt = _UNSTEADY
            except Inconclusive as reason:
                doubt = str(reason)
            except (Exception, ControlFlowException, tracing.WillRaise) as error:
                doubt = f"something is opaque to CrossHair, which raised {type(error).__name__}"
            if not isinstance(path._search_position, NodeStem):  # it once went on from here
                doubt = doubt or _UNSTEADY
            # The tree only has to say when it is exhausted. The doubts are kept here.
            _, job.exhausted = path.bubble_status(CallAnalysis(VerificationStatus.CONFIRMED))
        job.cases += 1
        doubt = (_FLOATS if path.is_approximate else "") or path.doubt or doubt
        if doubt and source.made_long:
            doubt = _UNBOUNDED
            job.tree, job.is_hunting, job.exhausted = tracing.new_tree(), True, False
        if run is not None:
            try:
                self._replay(job, run)
            except Inconclusive as reason:
                doubt = doubt or str(reason)
            except (Exception, ControlFlowException):
                doubt = doubt or _STRAYED
        job.doubt = job.doubt or doubt

    def _trace(self, claim: Claim, path: tracing.Path, source: tracing.Symbols) -> _Run | None:
        algebra = _Symbolic(self._plain, self._domain, self._where)
        values: list[Any] = []
        holds = True
        with ResumedTracing():
            while len(values) < claim.arity:
                value = self._domain.make(source)
                if source.made_long:
                    if algebra.narrowing_admits(lambda: value):  # noqa: B023
                        raise Inconclusive(_UNBOUNDED)
                    return None
                if not algebra.contains(value):
                    break
                values.append(value)
            else:
                try:
                    holds = claim.check(algebra, *values) is None
                except (Exception, tracing.WillRaise) as error:
                    _pass_on_if_not_the_users(error)
                    holds = False
        path.fix_example([] if holds else source.legible)
        results = deep_realize(algebra.results) if holds else []
        return _Run(deep_realize(source.tape), len(values), holds, results)

    def _replay(self, job: _Job, run: _Run) -> None:
        """Have the engine run the example. It must go just as the path did."""
        plain, source, values = self._plain, Tape(run.tape), []
        for index in range(min(run.admitted + 1, job.claim.arity)):
            made = self._domain.make(source)
            try:
                value = plain.copy(made)
            except Exception as error:
                if index == run.admitted:
                    return
                raise Inconclusive(
                    f"the monoid does not take {describe(made)}: {describe(error)}"
                ) from None
            if index < run.admitted and not self._domain.has(value):
                raise Inconclusive(f"the monoid turns {describe(made)} into {describe(value)}")
            if plain.contains(value) != (index < run.admitted):
                raise Inconclusive(_STRAYED)
            values.append(value)
        if run.admitted < job.claim.arity:
            return
        plain.results = []
        if plain.try_claim(job.claim, tuple(values)) is not None:
            job.tape = run.tape
        elif not run.holds:
            plain.confirm(job.claim, tuple(values))  # which raises, and says that it does not
            raise Inconclusive(_UNSTEADY)
        elif not identical(plain.results, [plain.copy(result) for result in run.results]):
            raise Inconclusive(_STRAYED)
