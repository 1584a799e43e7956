"""Check that a monoid or a plugin obeys the laws.

For MODULE:NAME the samples are the module's NAME_samples, or else its samples: a
list of values, a function that returns one, or a Hypothesis strategy. Either name
may be in capitals. Plugins and the catalogue's monoids need no samples.
"""

import argparse
import contextlib
import functools
import json
import sys
from typing import Any

from handoff import LawReport, check_laws, find_type
from handoff._model.types import load_object, resolve
from handoff.cli._status import FAILURE, SUCCESS, UsageError
from handoff.laws import is_strategy

_REPORT_FIELDS = ("ok", "signature", "sample_count", "value_count", "seed")
_RESULT_FIELDS = ("law", "status", "cases", "statement", "evidence")


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("type", metavar="MODULE:NAME", help="a monoid, or a plugin's name such as counter-map")
    add("--samples", metavar="MODULE:NAME", help="take the samples from here")
    add("--seed", metavar="N", type=int, help="try other cases (default: 0)")
    add("--cases", metavar="N", type=int, help="for each law (default: 2000)")
    add("--min-samples", metavar="N", type=int, help="distinct, besides zero (default: 2)")
    add("--json", action="store_true", help="print one JSON object")


def run(arguments: argparse.Namespace) -> int:
    # What the user's code prints must not get mixed with the results.
    with contextlib.redirect_stdout(sys.stderr):
        report = _check(arguments)
    print(_as_json(report) if arguments.json else _as_text(report))
    return SUCCESS if report.ok else FAILURE


def _check(arguments: argparse.Namespace) -> LawReport:
    numbers = {name: getattr(arguments, name) for name in ("seed", "cases", "min_samples")}
    options = {name: value for name, value in numbers.items() if value is not None}
    try:
        monoid = find_type(arguments.type)
        samples = (
            load_object(arguments.samples) if arguments.samples else _samples_beside(arguments.type)
        )
        if callable(samples):
            samples = samples()
        if samples is None and not resolve(monoid).monoid.has_sample:
            module, _, name = arguments.type.partition(":")
            place = f"define {name}_samples = [...] in {module}, or " if name else ""
            raise UsageError(f"{arguments.type} has no samples: {place}give --samples MODULE:NAME")
        options["strategy" if is_strategy(samples) else "samples"] = samples
        return check_laws(monoid, **options)
    except (TypeError, ValueError, OverflowError) as error:
        raise UsageError(error) from error


def _samples_beside(reference: str) -> Any:
    """The samples that stand beside a type in its module, or None."""
    module, _, name = reference.partition(":")
    if not name:
        return None
    *outer, last = name.split(".")
    owner = functools.reduce(getattr, outer, sys.modules[module])
    names = (f"{last}_samples", f"{last.upper()}_SAMPLES", "samples", "SAMPLES")
    return next((getattr(owner, name) for name in names if hasattr(owner, name)), None)


def _as_text(report: LawReport) -> str:
    width = max(len(result.law) for result in report.results)
    rows = [f"{row.status:7}  {row.law:{width}}  {row.statement}" for row in report.results]
    return "\n".join([*rows, "", report.text])


def _as_json(report: LawReport) -> str:
    fields = {name: getattr(report, name) for name in _REPORT_FIELDS}
    fields["results"] = [
        {name: getattr(result, name) for name in _RESULT_FIELDS} for result in report.results
    ]
    return json.dumps(fields)
