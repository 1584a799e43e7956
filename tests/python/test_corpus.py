"""The corpus of lawful and unlawful monoids."""

import copy
import struct
from pathlib import Path

import numpy as np
import pytest
from corpus import LAWFUL, UNLAWFUL

from handoff import check_laws

# docs/checking.md gives the share that this leaves.
MISSED = {
    # They need a word, a letter or a zero of a sort that no sample has.
    "ascii_only_codec",
    "currency_of_the_first",
    "natural_order",
    "separator_in_a_tag",
    "states_of_equal_rank",
    "zero_means_unset",
    # They need finer numbers than the samples', or more bits set.
    "carry_above_100",
    "filter_reset",
    "limited_denominator",
    "time_without_microseconds",
}


def same(x, y):
    return np.array_equal(x, y) if isinstance(x, np.ndarray) else x == y


def holds(entry, values):
    """Whether the entry's law holds of the values, by plain calls."""
    monoid = entry.monoid
    plus, join = monoid.plus, monoid.join
    kind, _, rule = entry.law.partition("_")
    operation = plus if kind == "plus" else join

    def below(x, y):
        return same(join(x, y), y)

    match (rule if kind in ("plus", "join") else entry.law), *values:
        case "identity", x:
            return same(plus(x, monoid.zero), x)
        case "idempotence", x:
            return same(join(x, x), x)
        case "commutativity", x, y:
            return same(operation(x, y), operation(y, x))
        case "associativity", x, y, z:
            return same(operation(operation(x, y), z), operation(x, operation(y, z)))
        case "below_plus", x, y:
            return below(join(x, y), plus(x, y))
        case "monotonicity", x, y, z:
            return not monoid.monotone or below(plus(x, z), plus(join(x, y), z))
        case "no_exceptions", x, y:
            try:
                plus(x, y)
            except (ArithmeticError, LookupError, RecursionError, TypeError):
                return False
            return True
        case "no_mutation", x, y:
            before = copy.deepcopy((x, y))
            entry.arguments["merge"](x, y)  # the monoid's own `plus` would pass it copies
            return (x, y) == before
        case "bytes_round_trip", x:
            try:
                return same(entry.arguments["decode"](entry.arguments["encode"](x)), x)
            except (struct.error, ValueError):
                return False
        case "canonical_bytes", x, y:
            return not same(x, y) or monoid.to_bytes(x) == monoid.to_bytes(y)
    raise AssertionError(f"no way to try {entry.law} on {len(values)} values")


@pytest.mark.parametrize("entry", UNLAWFUL, ids=lambda entry: entry.name)
def test_a_witness_breaks_its_law(entry):
    assert not holds(entry, entry.witness())


@pytest.mark.parametrize("entry", UNLAWFUL, ids=lambda entry: entry.name)
def test_the_search_finds_an_unlawful_monoid(entry):
    # More time than the default only keeps a busy machine from changing the verdict.
    report = check_laws(entry.monoid, entry.samples, seconds=600)
    assert report.ok == (entry.name in MISSED)
    assert report.result("enough_samples").status == "passed"


@pytest.mark.parametrize("entry", LAWFUL, ids=lambda entry: entry.name)
def test_the_search_invents_nothing_that_fails_a_lawful_monoid(entry):
    report = check_laws(entry.monoid, entry.samples, cases=300, max_items=300, simulations=2)
    assert report.ok, report


def test_the_manual_gives_the_share_that_is_found():
    manual = (Path(__file__).parents[2] / "docs/checking.md").read_text(encoding="utf-8")
    assert f"{len(UNLAWFUL) - len(MISSED)} of {len(UNLAWFUL)} unlawful" in manual
    assert f"all {len(LAWFUL)} lawful" in manual


def test_the_corpus_is_large_and_its_names_are_unique():
    names = [entry.name for entry in UNLAWFUL + LAWFUL]
    assert len(set(names)) == len(names)
    assert len(UNLAWFUL) >= 40
    assert len(LAWFUL) >= 40
