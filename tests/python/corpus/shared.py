"""The form of an entry, and operations that several entries use."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import handoff


@dataclass(frozen=True)
class Entry:
    """A monoid and its samples. If it is unlawful, `witness()` gives values that break `law`."""

    name: str
    description: str
    monoid: Any
    samples: list
    arguments: dict  # those of `handoff.Monoid`; none for a composition
    law: str | None = None
    witness: Callable[[], tuple] | None = None


def define(name, *, merge=None, **arguments):
    """A `handoff.Monoid`. `merge` is both plus and join."""
    both = {"plus": merge, "join": merge} if merge else {}
    return handoff.Monoid(name, **both, **arguments)


def entry(name, description, *, samples, breaks=(None, None), monoid=None, **arguments):
    """An entry for `monoid`, or for what `define` makes. `breaks` is a law and its witness."""
    monoid = define(name, **arguments) if monoid is None else monoid
    return Entry(name, description, monoid, samples, arguments, *breaks)


def digest(item, size=8):
    """A hash of `size` bytes that is the same in every process."""
    return int.from_bytes(hashlib.blake2b(str(item).encode(), digest_size=size).digest(), "big")


def names(count, prefix="k"):
    return [f"{prefix}{i:04}" for i in range(count)]


def by_key(combine):
    """Merges two dicts, with `combine` for the keys that they share."""
    return lambda x, y: {**x, **y, **{k: combine(x[k], y[k]) for k in x.keys() & y.keys()}}


def by_place(*combine):
    """Merges two tuples, with one function for each place."""
    return lambda x, y: tuple(f(a, b) for f, a, b in zip(combine, x, y, strict=True))


def by_field(**combine):
    """Merges two dataclasses or named tuples, with one function for each field."""
    return lambda x, y: type(x)(**{k: f(getattr(x, k), getattr(y, k)) for k, f in combine.items()})


def or_none(combine):
    """`combine`, with None as its identity."""
    return lambda x, y: y if x is None else x if y is None else combine(x, y)


def wrapping(bits):
    return lambda x, y: (x + y) % 2**bits
