"""Proofs of a monoid's laws for every value of a finite set or of a type."""

from __future__ import annotations

import textwrap
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

from handoff._display.html import laws_html
from handoff._display.text import escape, escape_lines
from handoff._model.lattice import LIMIT, Lattice
from handoff._model.monoid import BaseMonoid
from handoff._model.types import TypeLike, monoid_of
from handoff._sim.trace import Kept
from handoff.laws import LawResult, _checking

if TYPE_CHECKING:
    from handoff._prove.attempt import Attempt
    from handoff._prove.claims import Breach, Claim

__all__ = ["Proof", "ProofResult", "prove_laws"]

_MAX_TIMEOUT = 1e8
_LIMITS = "Not covered: other values, and the other laws of bytes and leaves. Use check_laws too."
_NO_VALUE = "If x is not meant to be a value, leave it out with where= or validate=."
_IN_PLACE = "A Monoid may change its first argument if it is given in_place=True."
_MONOTONE = "It holds on this domain, so declare monotone=True for fresher reads."
_NOT_MONOTONE = (
    "The monoid is not monotone, and rightly does not say that it is. Totals are exact, but reads "
    "may lag until updates pause."
)


@dataclass(frozen=True)
class ProofResult(LawResult):
    """The verdict on one law, or on `closure` or `equality`, which a proof rests on.

    Its `cases` are the pairs or triples of a finite set, or else the paths that were run.
    """

    status: Literal["proved", "refuted", "unknown", "advice"]  # type: ignore[assignment]
    """Only a monotonicity that is neither declared nor true is ``"advice"``."""
    reason: str = field(default="", kw_only=True)
    """Why it is unknown."""


@dataclass(frozen=True, repr=False)
class Proof:
    """What `prove_laws` found; true only if the laws are proved."""

    verdict: Literal["proved", "refuted", "unknown"]
    signature: str
    """The monoid's name with its parameters."""
    domain: str
    """The values that the verdict is about, in words."""
    method: Literal["enumeration", "symbolic", "none"]
    results: tuple[ProofResult, ...]
    reasons: tuple[str, ...]
    """Why the verdict is unknown; empty if it is not."""

    @property
    def reason(self) -> str:
        """The `reasons` as one text."""
        return "; ".join(self.reasons)

    @property
    def failures(self) -> list[ProofResult]:
        """The laws that are refuted."""
        return [result for result in self.results if result.status == "refuted"]

    @property
    def advice(self) -> list[ProofResult]:
        """What was found of a monotonicity that the monoid does not declare."""
        return [r for r in self.results if r.status in ("proved", "advice") and r.evidence]

    @property
    def summary(self) -> str:
        """The verdict in one line."""
        laws = ", ".join(result.law for result in self.failures)
        outcome = {"proved": "obeys the laws", "refuted": f"breaks {laws}"}
        said = outcome.get(self.verdict, "is neither proved nor refuted")
        return escape(f"{self.verdict}: {self.signature} {said} on {self.domain}")

    @property
    def text(self) -> str:
        """The summary, the reasons or counterexamples, and what was and was not proved."""
        parts = ["\n".join([self.summary, *(_indented(f"Reason: {r}") for r in self.reasons)])]
        parts += [result.text for result in (*self.failures, *self.advice)]
        lists = []
        for status in ("proved", "unknown"):
            if laws := [result.law for result in self.results if result.status == status]:
                lists.append(_wrapped(f"{status.capitalize()}: {', '.join(laws)}."))
        return "\n\n".join([*parts, "\n".join([*lists, _LIMITS])])

    def result(self, law: str, /) -> ProofResult:
        """Return the verdict on one law, or raise `KeyError` if a proof does not cover it."""
        results = {result.law: result for result in self.results}
        if law not in results:
            raise KeyError(f"{law!r} is not among what this proof covers: {', '.join(results)}")
        return results[law]

    def lattice(self, values: Iterable[Any] = (), /, *, limit: int = LIMIT) -> Lattice[Any]:
        """Return the monoid's `lattice` around `values` and the first counterexample, marked."""
        return self.results[0]._lattice(values, self, limit)

    def __bool__(self) -> bool:
        return self.verdict == "proved"

    def __repr__(self) -> str:
        return self.text

    def _repr_html_(self) -> str:
        rows = ((r.law, r.status, f"{r.cases:,}", r.statement, r.evidence) for r in self.results)
        counted = "Paths" if self.method == "symbolic" else "Cases"
        return laws_html([self.summary], rows, counted, _LIMITS)


def prove_laws(
    monoid: TypeLike,
    /,
    values: Any = None,
    *,
    where: Callable[[Any], object] | None = None,
    timeout: float | None = 30.0,
) -> Proof:
    """Prove a monoid's laws for every value of a domain, or refute one, or say why neither.

    The verdict is "proved" only if every case or path was run, and the domain holds zero and is
    closed under plus and join. Every counterexample is confirmed by a plain call.

    Args:
        values: A finite collection of the monoid's values, or a type such as ``tuple[int, int]``.
            By default, the monoid's `value_type` or the type of its zero. A type with many values
            needs Python functions, and ``pip install 'monoid-handoff[prove]'``.
        where: Narrows the values, as the monoid's own `validate` also does.
        timeout: Seconds, after which what is not settled is unknown. None sets no bound.

    Example:
        >>> peak = Monoid("peak", zero=0, plus=max, join=max)
        >>> prove_laws(peak, values=range(100)).verdict
        'proved'
    """
    from handoff._prove.attempt import attempt  # `import handoff` need not wait for it

    subject = monoid_of(monoid)
    if where is not None and not callable(where):
        raise TypeError(f"where must be a function, not {type(where).__name__}")
    seconds = _MAX_TIMEOUT if timeout is None else timeout
    if isinstance(seconds, bool) or not isinstance(seconds, int | float):
        raise TypeError(f"timeout must be a number of seconds, not {type(timeout).__name__}")
    if not seconds > 0:
        raise ValueError(f"timeout must be above 0, not {timeout}")
    seconds = min(seconds, _MAX_TIMEOUT)
    with _checking():
        proof = _Judge(subject, attempt(subject, values, where, seconds), seconds).proof()
    kept = Kept(subject)
    for result in proof.results:
        vars(result)["_kind"] = kept
    return proof


class _Judge:
    """Turns what a prover found into verdicts. Whatever is not shown is unknown."""

    def __init__(self, monoid: BaseMonoid[Any], attempt: Attempt, timeout: float) -> None:
        self._monoid = monoid
        self._attempt = attempt
        self._late = f"the timeout of {timeout:g} s came before every case was tried"
        self._doubt = attempt.doubt
        variety = attempt.findings["only_zero"]
        if variety.breach is None or variety.breach.fault:
            vacuous = "the domain is empty but for zero, if that, so a proof would be vacuous"
            fault = variety.breach and variety.breach.fault
            why = fault or variety.doubt or (vacuous if variety.exhausted else self._late)
            self._doubt = self._doubt or why

    def proof(self) -> Proof:
        claims = sorted(self._attempt.claims, key=lambda claim: not claim.is_law)
        claims = [claim for claim in claims if claim.name != "only_zero"]
        needed = [self._result(claim) for claim in claims if not self._is_optional(claim.name)]
        reasons = [result.reason for result in reversed(needed) if result.status == "unknown"]
        verdict: Any = "proved" if all(r.status == "proved" for r in needed) else "unknown"
        if any(result.status == "refuted" for result in needed):
            verdict, reasons = "refuted", []
        elif reasons and self._timed_out():
            reasons.append(self._late)
        results = tuple(self._result(claim, is_lawful=verdict == "proved") for claim in claims)
        signature, attempt = self._monoid.signature, self._attempt
        method: Any = attempt.method
        return Proof(
            verdict, signature, attempt.domain, method, results, tuple(dict.fromkeys(reasons))
        )

    def _timed_out(self) -> bool:
        findings = self._attempt.findings.values()
        cut_short = any(not (each.exhausted or each.breach or each.doubt) for each in findings)
        return cut_short and self._attempt.method != "none"

    def _is_optional(self, law: str) -> bool:
        return law == "monotonicity" and not self._monoid.monotone

    def _result(self, claim: Claim, is_lawful: bool = False) -> ProofResult:
        finding = self._attempt.findings[claim.name]
        breach, reason, lines = finding.breach, "", []
        raises = self._attempt.findings["no_exceptions"].breach
        if breach and breach.fault and raises and breach is not raises:
            status, reason, breach = "unknown", "the monoid raised an exception", None
        elif breach and not claim.is_law:
            status, reason = "unknown", self._shaky_ground(claim, breach)
        elif breach and self._is_optional(claim.name):
            status, lines = "advice", [*self._exhibits(breach), _NOT_MONOTONE]
        elif breach:
            status, lines = "refuted", self._exhibits(breach)
            lines += [_IN_PLACE] * ("x before" in breach.sides) + [_NO_VALUE] * (claim.arity == 1)
            lines.append(f"In a deployment: {claim.consequence}")
        else:
            reason = self._doubt or finding.doubt or ("" if finding.exhausted else self._late)
            status = "unknown" if reason else "proved"
            if is_lawful and not reason and self._is_optional(claim.name):
                lines = [_MONOTONE]
        reason = escape_lines(reason)
        evidence = reason or escape_lines("\n".join(lines))
        headline = f"{claim.name} {status}: {claim.statement}"
        return ProofResult(
            law=claim.name,
            status=status,  # type: ignore[arg-type]
            counterexample=breach.values if breach else (),
            sides=tuple(breach.sides.values()) if breach else (),
            cases=finding.cases,
            statement=claim.statement,
            consequence=claim.consequence,
            evidence=evidence,
            text=f"{headline}\n{_indented(evidence)}" if evidence else headline,
            reason=reason,
        )

    def _shaky_ground(self, claim: Claim, breach: Breach) -> str:
        exhibits = ", ".join(self._exhibits(breach))
        if breach.fault:
            return exhibits
        if claim.name == "closure":
            return f"the domain is not closed: {exhibits}, which is outside it"
        return f"values that compare equal do not act alike: {exhibits}"

    def _exhibits(self, breach: Breach) -> list[str]:
        named = [*zip("xyz", breach.values, strict=False), *breach.sides.items()]
        show = self._attempt.show
        lines = [f"{name} = {v if type(v) is bool else show(v)}" for name, v in named]
        return [*dict.fromkeys(lines), *filter(None, [breach.fault])]


def _indented(text: str) -> str:
    return textwrap.indent(text, "  ")


def _wrapped(text: str) -> str:
    return textwrap.fill(text, 100, subsequent_indent="  ")
