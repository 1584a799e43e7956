"""Monoids that people write, lawful and not, by which the law checker is measured.

The unlawful ones were written without sight of the search, but for a few in `forms`, and some may
be beyond any search.
Do not change an entry, or its samples, to suit the checker.
"""

from . import (
    forms,
    lawful_collections,
    lawful_mixed,
    lawful_numbers,
    lawful_structures,
    unlawful_bytes,
    unlawful_collections,
    unlawful_mixed,
    unlawful_numbers,
    unlawful_ties,
)

UNLAWFUL = [
    *unlawful_collections.ENTRIES,
    *unlawful_numbers.ENTRIES,
    *unlawful_ties.ENTRIES,
    *unlawful_bytes.ENTRIES,
    *unlawful_mixed.ENTRIES,
    *forms.UNLAWFUL,
]
LAWFUL = [
    *lawful_collections.ENTRIES,
    *lawful_numbers.ENTRIES,
    *lawful_structures.ENTRIES,
    *lawful_mixed.ENTRIES,
    *forms.LAWFUL,
]
