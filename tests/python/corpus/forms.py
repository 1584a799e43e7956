"""Monoids whose items have a form to keep: addresses, codes, tallies, and hashes of every type."""

import bisect
import hashlib
from datetime import date, timedelta
from operator import add
from uuid import UUID

from .shared import digest, entry, names

PEOPLE = ("ann", "bo", "cy")


def up_to_100(x, y):
    return x | y if len(x | y) <= 100 else x


def is_address(text):
    fields = text.split(".")
    return len(fields) == 4 and all(field.isdigit() and int(field) < 256 for field in fields)


def capped(name, what, items, accepts):
    """A set of `what` that refuses to pass 100. `items` are 101 of them, the samples first."""
    return entry(
        name,
        f"A set of {what} that ignores what would take it past 100.",
        zero=frozenset(),
        merge=up_to_100,
        validate=lambda x: all(map(accepts, x)),
        samples=[frozenset({item}) for item in items[:3]],
        breaks=("plus_commutativity", lambda: (frozenset(items[1:]), frozenset(items[:1]))),
    )


def least_256(x, y):
    kept = list(x)
    for value in y:
        if len(kept) < 256:
            if value not in kept:
                bisect.insort(kept, value)
        elif value < kept[-1]:
            bisect.insort(kept, value)
            kept.pop()
    return kept


def fraction(item):
    return digest(item) / 2**64


def sample_by(name, priority):
    return entry(
        name,
        "The 20 items of least hash, sorted by the hash alone.",
        zero=[],
        merge=lambda x, y: sorted({*x, *y}, key=lambda pair: pair[0])[:20],
        samples=[[(priority(person), person)] for person in PEOPLE],
    )


UNLAWFUL = [
    capped("capped_addresses", "IP addresses", [f"10.0.0.{n}" for n in range(1, 102)], is_address),
    capped(
        "capped_codes",
        "two-letter codes",
        [a + b for a in "DFGU" for b in "ABCDEFGHIJKLMNOPQRSTUVWXYZ"][:101],
        lambda code: len(code) == 2 and code.isalpha(),
    ),
    capped(
        "capped_emails",
        "mail addresses",
        [f"{name}@example.com" for name in (*PEOPLE, *names(98))],
        lambda address: address.endswith("@example.com"),
    ),
    capped(
        "capped_days",
        "dates as text",
        [str(date(2024, 1, 5) + timedelta(n)) for n in range(101)],
        date.fromisoformat,
    ),
    capped(
        "capped_uuids",
        "UUIDs",
        [UUID(int=digest(n, 16)) for n in range(101)],
        lambda item: isinstance(item, UUID),
    ),
    entry(
        "least_fractions_with_repeats",
        "The 256 least hashes as fractions of 1, which lets repeats in once it is full.",
        zero=[],
        merge=least_256,
        samples=[[fraction(person)] for person in PEOPLE],
        breaks=("join_idempotence", lambda: (sorted(map(fraction, names(256))),)),
    ),
]

LAWFUL = [
    entry("tally_marks", "A count in strokes.", zero="", plus=add, join=max, samples=["|", "|||"]),
    entry("tally_list", "A count in ones.", zero=[], plus=add, join=max, samples=[[1], [1, 1]]),
    sample_by("sample_by_fraction", fraction),
    sample_by("sample_by_bytes", lambda item: hashlib.sha256(item.encode()).digest()),
    entry(
        "addresses_in_order",
        "IP addresses, sorted by their numbers.",
        zero=[],
        merge=lambda x, y: sorted({*x, *y}, key=lambda text: [*map(int, text.split("."))]),
        validate=lambda x: all(map(is_address, x)),
        samples=[["10.0.0.1"], ["10.0.0.2"], ["192.168.1.1"]],
    ),
]
