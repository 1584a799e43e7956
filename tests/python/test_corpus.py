"""The corpus of lawful and unlawful monoids."""

import copy
import struct

import numpy as np
import pytest
from corpus import LAWFUL, UNLAWFUL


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


def test_the_corpus_is_large_and_its_names_are_unique():
    names = [entry.name for entry in UNLAWFUL + LAWFUL]
    assert len(set(names)) == len(names)
    assert len(UNLAWFUL) >= 40
    assert len(LAWFUL) >= 40
