"""Picks the prover that suits the values, and runs it."""

import dataclasses
import time
from collections import Counter
from collections.abc import Callable, Set
from typing import Any

from handoff._display.text import brief, plural
from handoff._model.arguments import several
from handoff._model.defined import Monoid
from handoff._model.infer import is_annotation
from handoff._model.monoid import BaseMonoid
from handoff._model.types import monoid_of
from handoff._prove.claims import (
    CLOSURE,
    EQUALITY,
    KEY_ORDER,
    LAWS,
    OBJECT_IDENTITY,
    ONLY_ZERO,
    Claim,
    Finding,
    Inconclusive,
)
from handoff._prove.domains import (
    Domain,
    Fields,
    Unsupported,
    domain_of,
    hint_of,
    name_of,
    with_names_of,
)
from handoff._prove.finite import Tables
from handoff._prove.forms import reorderings
from handoff._prove.plain import Plain, definitions, describe, functions
from handoff._prove.purity import Purity
from handoff.monoids import Record

MAX_VALUES = 10_000
# A finite type with more values than this is quicker by its paths, if those can be run.
_MAX_LISTED = 1024
# Each member of a finite set may take about this many forms, such as 2.0 for 2.
_MAX_FORMS = 8


@dataclasses.dataclass
class Attempt:
    domain: str
    method: str
    claims: list[Claim]
    findings: dict[str, Finding]
    show: Callable[[Any], str] = repr
    doubt: str = ""
    """What keeps any claim from being proved."""


def attempt(
    monoid: BaseMonoid[Any], values: Any, where: Callable[[Any], object] | None, timeout: float
) -> Attempt:
    deadline = time.monotonic() + timeout
    if values is not None and not is_annotation(values):
        return _by_tables(monoid, _listed(values), where, deadline)
    name = "its values" if values is None else name_of(values)
    try:
        if values is None:
            name, domain = _implied(monoid)
        else:
            domain = with_names_of(monoid.zero, domain_of(values))
        listed = domain.all_values(_MAX_LISTED if _is_traceable(monoid) else MAX_VALUES)
        if listed is not None:
            return _by_tables(monoid, list(filter(domain.has, listed)), where, deadline, name)
        _require_traceable(monoid)
        return _by_paths(monoid, domain, where, timeout, deadline, name)
    except (Unsupported, Inconclusive) as reason:
        doubt = f"{reason}; a finite set of values can still be tried"
        findings = {claim.name: Finding() for claim in _claims(monoid)}
        return Attempt(name, "none", _claims(monoid), findings, doubt=doubt)


def _claims(monoid: BaseMonoid[Any]) -> list[Claim]:
    # The engine encodes every sum, so a user's encode is as much a part of plus as plus is.
    encodes = any(part.encode for part in definitions(monoid))
    compares = encodes or any(part.equal for part in definitions(monoid))
    laws = [law for law in LAWS if encodes or law.name != "bytes_round_trip"]
    return [ONLY_ZERO, CLOSURE, *laws, *[EQUALITY] * compares]


def _validates(monoid: BaseMonoid[Any]) -> bool:
    return any(part.validate for part in definitions(monoid))


def _allows(where: Callable[[Any], object] | None, value: Any) -> bool:
    try:
        return where is None or bool(where(value))
    except Exception as error:
        raise ValueError(f"where({brief(value)}) raised {describe(error)}") from error


def _listed(values: Any) -> list[Any]:
    if isinstance(values, str | bytes | dict) or not hasattr(values, "__iter__"):
        raise TypeError(f"values must be a type or a collection, not {type(values).__name__}")
    try:
        listed = list(several(values, "values", MAX_VALUES))
    except ValueError as error:
        if "at most" in str(error):
            raise ValueError(f"{error}: for more, give a type, such as int, and where=") from None
        raise
    # A set's order differs from run to run, and so would the counterexample.
    return (
        sorted(listed, key=lambda v: (len(brief(v)), brief(v)))
        if isinstance(values, Set)
        else listed
    )


def _is_traceable(monoid: BaseMonoid[Any]) -> bool:
    if isinstance(monoid, Record):
        return all(_is_traceable(monoid_of(part)) for part in monoid.fields.values())
    return isinstance(monoid, Monoid)


def _require_traceable(monoid: BaseMonoid[Any]) -> None:
    if not _is_traceable(monoid):
        advice = " (prove each Python part by itself)" if monoid._calls_python else ""
        raise Unsupported(f"{monoid.signature} runs C++, which is opaque to the prover{advice}")


def _implied(monoid: BaseMonoid[Any]) -> tuple[str, Domain]:
    """Return the type that a monoid says its values have, and its name."""
    if isinstance(monoid, Record):
        names, parts = zip(*(_implied(monoid_of(p)) for p in monoid.fields.values()), strict=True)
        text = ", ".join(f"{key}: {name}" for key, name in zip(monoid.fields, names, strict=True))
        return f"{{{text}}}", Fields(dict, list(monoid.fields), parts)
    _require_traceable(monoid)
    (definition,) = definitions(monoid)
    hint = hint_of(monoid.zero) if definition.value_type is None else definition.value_type
    if hint is None:
        raise TypeError(
            f"the zero of {monoid.name!r}, {brief(monoid.zero)}, does not say what its values are: "
            "give values=, as a type or a finite set"
        )
    return name_of(hint), with_names_of(monoid.zero, domain_of(hint))


def _by_tables(
    monoid: BaseMonoid[Any],
    given: list[Any],
    where: Callable[[Any], object] | None,
    deadline: float,
    name: str = "",
) -> Attempt:
    purity = Purity([*functions(monoid), *set(map(type, given))], functions)
    plain = Plain(monoid, purity, lambda value: tables.contains_value(value))
    values = []
    for item in given:
        try:
            value = plain.copy(item)
        except Exception as error:
            is_refused = _validates(monoid) and not isinstance(error, TypeError)
            if is_refused or not _allows(where, item):
                continue
            kind = TypeError if isinstance(error, TypeError) else ValueError
            raise kind(f"{brief(item)} is not a value of {monoid.signature}: {error}") from error
        if _allows(where, plain.copy(value)):
            values.append(value)
    claims = _claims(monoid)
    claims += [KEY_ORDER] * (monoid._calls_python and any(map(reorderings, values)))
    claims += [OBJECT_IDENTITY] * purity.tests_identity
    tables = Tables(plain, values, deadline)
    size, doubt = len(tables.members), ""
    # A sum that only equals a member need not go on to act as that does, so it joins the set.
    while tables.prove([CLOSURE])[CLOSURE.name].exhausted and tables.has_other_forms():
        claims += [EQUALITY] * (EQUALITY not in claims)
        forms = tables.values_met()
        if len(forms) > _MAX_FORMS * size:
            example = plain.show(forms[size])
            doubt = f"the domain is not closed: sums such as {example} only equal a member, "
            doubt += "and lead to ever more"
            break
        tables = Tables(plain, forms, deadline)
    findings = tables.prove(claims)
    findings[CLOSURE.name].doubt = findings[CLOSURE.name].doubt or doubt
    count = plural(size, "value")
    domain = f"the {count} of {name}" if name else count
    return Attempt(domain, "enumeration", claims, findings, plain.show, purity.check())


def _by_paths(
    monoid: BaseMonoid[Any],
    domain: Domain,
    where: Callable[[Any], object] | None,
    timeout: float,
    deadline: float,
    name: str,
) -> Attempt:
    try:
        import crosshair  # noqa: F401

        from handoff._prove import symbolic
    except ImportError as error:
        raise ImportError(
            f"a proof for every {name} needs CrossHair: pip install 'monoid-handoff[prove]'. "
            "A finite set of values needs nothing more."
        ) from error

    def contains(value: Any) -> bool:
        fits = domain.has(value) and plain.is_valid(value)
        return fits and _allows(where, plain.copy(value))

    purity = Purity([*functions(monoid), *domain.classes(), where], functions)
    plain = Plain(monoid, purity, contains)
    doubt = "" if contains(plain.zero) else plain.lacks_zero()
    claims = _claims(monoid)
    claims += [KEY_ORDER] * any(kind is dict or kind is Counter for kind in domain.classes())
    findings = symbolic.prove(plain, domain, where, claims, timeout, deadline)
    narrowing = [] if where is None else ["where"]
    narrowing += ["validate"] * _validates(monoid)
    allow = "allow" if len(narrowing) > 1 else "allows"
    text = f"every {name}" + (f" that {' and '.join(narrowing)} {allow}" if narrowing else "")
    return Attempt(text, "symbolic", claims, findings, plain.show, purity.check() or doubt)
