"""Assertions for tests of your own monoids. They suit pytest, but do not need it."""

from collections.abc import Iterable
from typing import Any

from handoff._model.types import TypeLike
from handoff.laws import LawReport, check_laws

__all__ = ["assert_laws"]


def assert_laws(
    monoid: TypeLike, /, samples: Iterable[Any] | None = None, **options: Any
) -> LawReport:
    """Run `handoff.check_laws`, and raise `AssertionError` with the report if a law fails."""
    __tracebackhide__ = True  # pytest then shows the caller's line
    report = check_laws(monoid, samples, **options)
    if not report.ok:
        raise AssertionError(report.text)
    return report
