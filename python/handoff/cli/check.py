"""Check that a monoid or a plugin obeys the laws.

For MODULE:NAME the samples are the module's NAME_samples, or else its samples: a
list of values, a function that returns one, or a Hypothesis strategy. Either name
may be in capitals. Plugins and the catalogue's monoids need no samples.

--prove tries to prove the laws for every value of a domain, and needs no samples.
The domain is the module's NAME_values, or else its values: a finite collection, a
function that returns one, or a type. By default it is the type of the monoid's
values. NAME_where, or else where, narrows it. The exit status is then 0 if the
laws are proved, 1 if one is refuted, 2 for wrong usage, and 3 if it is unknown.
"""

import argparse
import contextlib
import functools
import json
import math
import re
import sys
import textwrap
from typing import Any

from handoff import LawReport, LawResult, Proof, check_laws, find_type, prove_laws
from handoff._model.infer import is_annotation
from handoff._model.types import load_object, resolve
from handoff.cli._status import FAILURE, SUCCESS, UsageError
from handoff.laws import is_strategy

_REPORT_FIELDS = ("signature", "sample_count", "value_count", "seed")
_EXTENT_FIELDS = (
    "largest_collection",
    "largest_number",
    "exhaustive",
    "timed_out",
    "extent",
    "hint",
)
_RESULT_FIELDS = ("law", "status", "cases", "statement", "evidence")
_PROOF_FIELDS = ("verdict", "signature", "domain", "method", "reasons")
_SEARCH_NUMBERS = ("seed", "cases", "min_samples", "seconds", "max_items")
_SEARCH_OPTIONS = ("samples", *_SEARCH_NUMBERS, "no_vary")
_PROOF_OPTIONS = ("values", "where", "timeout")
_EXIT_STATUSES = {"proved": SUCCESS, "refuted": FAILURE, "unknown": 3}


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("type", metavar="MODULE:NAME", help="a monoid, or a plugin's name such as counter-map")
    add("--samples", metavar="MODULE:NAME", help="take the samples from here")
    add("--seed", metavar="N", type=int, help="try other cases (default: 0)")
    add("--cases", metavar="N", type=int, help="for each law (default: 2000)")
    add("--min-samples", metavar="N", type=int, help="distinct, besides zero (default: 2)")
    add(
        "--seconds",
        metavar="SECONDS",
        type=float,
        help="to search beyond the samples (default: 10)",
    )
    add("--max-items", metavar="N", type=int, help="grow collections to this (default: 5000)")
    add("--no-vary", action="store_const", const=True, help="make no values from samples' parts")
    add("--json", action="store_true", help="print one JSON object")
    add = parser.add_argument_group("proving").add_argument
    add("--prove", action="store_true", help="prove the laws, rather than test them")
    add("--values", metavar="DOMAIN", help="MODULE:NAME, or Python such as 'tuple[int, int]'")
    add("--where", metavar="FUNCTION", help="MODULE:NAME, or Python such as 'lambda v: v >= 0'")
    add("--timeout", metavar="SECONDS", type=float, help="for the whole proof (default: 30)")


def run(arguments: argparse.Namespace) -> int:
    for name in _SEARCH_OPTIONS if arguments.prove else _PROOF_OPTIONS:
        if getattr(arguments, name) is not None:
            relation = "does not go with" if arguments.prove else "needs"
            raise UsageError(f"--{name.replace('_', '-')} {relation} --prove")
    # What the user's code prints must not get mixed with the results.
    with contextlib.redirect_stdout(sys.stderr):
        report = _prove(arguments) if arguments.prove else _check(arguments)
        text = _as_json(report) if arguments.json else _as_text(report)
    print(text)
    if isinstance(report, Proof):
        return _EXIT_STATUSES[report.verdict]
    return SUCCESS if report.ok else FAILURE


def _check(arguments: argparse.Namespace) -> LawReport:
    numbers = {name: getattr(arguments, name) for name in _SEARCH_NUMBERS}
    options = {name: value for name, value in numbers.items() if value is not None}
    try:
        monoid = find_type(arguments.type)
        given = arguments.samples
        samples = load_object(given) if given else _beside(arguments.type, "samples")
        if callable(samples):
            samples = samples()
        if samples is None and not resolve(monoid).monoid.has_sample:
            module, _, name = arguments.type.partition(":")
            place = f"define {name}_samples = [...] in {module}, or " if name else ""
            raise UsageError(f"{arguments.type} has no samples: {place}give --samples MODULE:NAME")
        options["strategy" if is_strategy(samples) else "samples"] = samples
        return check_laws(monoid, vary=not arguments.no_vary, **options)
    except (TypeError, ValueError, OverflowError) as error:
        raise UsageError(error) from error


def _prove(arguments: argparse.Namespace) -> Proof:
    options = {} if arguments.timeout is None else {"timeout": arguments.timeout}
    try:
        monoid = find_type(arguments.type)
        values, where = (_option(arguments, name) for name in ("values", "where"))
        if callable(values) and not is_annotation(values):
            values = values()
        return prove_laws(monoid, values, where=where, **options)
    except (TypeError, ValueError, OverflowError, ImportError) as error:
        raise UsageError(error) from error


def _option(arguments: argparse.Namespace, name: str) -> Any:
    """What a flag names or spells, or else what stands beside the type."""
    text = getattr(arguments, name)
    if text is None:
        return _beside(arguments.type, name)
    if re.fullmatch(r"[\w.]+:[\w.]+", text):
        return load_object(text)
    module, colon, _ = arguments.type.partition(":")
    try:
        return eval(text, dict(vars(sys.modules[module])) if colon else {})
    except Exception as error:
        raise UsageError(f"--{name} is neither MODULE:NAME nor Python: {error}") from error


def _beside(reference: str, what: str) -> Any:
    """The samples, values or where that stand beside a type in its module, or None."""
    module, _, name = reference.partition(":")
    if not name:
        return None
    *outer, last = name.split(".")
    owner = functools.reduce(getattr, outer, sys.modules[module])
    names = (f"{last}_{what}", f"{last}_{what}".upper(), what, what.upper())
    return next((getattr(owner, name) for name in names if hasattr(owner, name)), None)


def _as_text(report: LawReport | Proof) -> str:
    width = max(len(result.law) for result in report.results)
    rows = [f"{row.status:7}  {row.law:{width}}  {row.statement}" for row in report.results]
    return "\n".join([*rows, "", report.text, *_story(report)])


def _traced(report: LawReport) -> LawResult:
    """The first failure that has a story, or else the first, whose trace says why it has none."""
    return next((each for each in report.failures if each.trace), report.failures[0])


def _story(report: LawReport | Proof) -> list[str]:
    if isinstance(report, Proof) or report.ok:
        return []
    failure = _traced(report)
    return ["", f"Trace of {failure.law}:", textwrap.indent(str(failure.trace), "  ")]


def _as_json(report: LawReport | Proof) -> str:
    names = _PROOF_FIELDS if isinstance(report, Proof) else _REPORT_FIELDS + _EXTENT_FIELDS
    fields = {"ok": bool(report)} | {name: getattr(report, name) for name in names}
    if fields.get("largest_number") == math.inf:  # which JSON does not have
        fields["largest_number"] = sys.float_info.max
    fields["results"] = [
        {name: getattr(result, name) for name in _RESULT_FIELDS} for result in report.results
    ]
    if isinstance(report, LawReport):
        fields["trace"] = str(_traced(report).trace).split("\n") if report.failures else []
    return json.dumps(fields)
