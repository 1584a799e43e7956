"""Tries every case on a finite set. Each sum and join is made once, and then looked up."""

import contextlib
import itertools
import operator
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from handoff._prove.claims import (
    CLOSURE,
    EQUALITY,
    KEY_ORDER,
    OBJECT_IDENTITY,
    Claim,
    Equation,
    Finding,
    Inconclusive,
)
from handoff._prove.plain import Fault, Plain

_SCALARS = (type(None), bool, int, str, bytes)
# A set that is not closed has no proof, and its sums may be without number.
_MAX_CALLS_OUTSIDE = 50_000

Vector = tuple[int, ...]


class _Timeout(Exception):
    pass


class _Memo(dict[Any, Any]):
    def __init__(self, make: Callable[[Any], Any]) -> None:
        self._make = make

    def __missing__(self, key: Any) -> Any:
        self[key] = made = self._make(key)
        return made


class _Operation:
    """Plus or join on the numbers of values. Either argument may be a vector of them."""

    def __init__(self, combine: Callable[[int, int], int], members: Vector) -> None:
        self._members = members
        self._rows: Any = _Memo(lambda x: _Memo(lambda y: combine(x, y)))
        self._whole_rows = _Memo(lambda x: tuple(map(self._rows[x].__getitem__, members)))

    def __call__(self, x: Any, y: Any) -> Any:
        rows = self._rows
        if type(x) is tuple:
            others = y if type(y) is tuple else itertools.repeat(y)
            return tuple(map(operator.getitem, map(rows.__getitem__, x), others))
        if type(y) is not tuple:
            return rows[x][y]
        if y is self._members:
            return self._whole_rows[x]
        return operator.itemgetter(*y)(rows[x]) if len(y) > 1 else (rows[x][y[0]],)

    def seal(self) -> None:
        """No other value will be met, so the rows can be tuples, which are faster."""
        self._rows = [self._whole_rows[x] for x in self._members]


class Tables:
    """The monoid on numbers that stand for its values. The members of the set come first."""

    def __init__(self, plain: Plain, values: Sequence[Any], deadline: float) -> None:
        self._plain = plain
        self._deadline = deadline
        self._values: list[Any] = []
        self._numbers: dict[Any, int] = {}
        self._calls_outside = 0
        self._are_frozen = all(map(_is_frozen, values))
        self._is_sealed = False
        self._same = _Memo(lambda pair: plain.same(*self._plain_values(pair)))
        self.members: Vector = tuple(dict.fromkeys(map(self._number, values)))
        self.zero = self._number(plain.zero)
        self.plus = _Operation(lambda x, y: self._combine(plain.plus, x, y), self.members)
        self.join = _Operation(lambda x, y: self._combine(plain.join, x, y), self.members)

    def same(self, x: int, y: int) -> bool:
        self._check_time()
        return bool(self._same[x, y])

    def contains(self, x: int) -> bool:
        return x < len(self.members) or any(self.same(x, member) for member in self.members)

    def contains_value(self, value: Any) -> bool:
        return self.contains(self._number(value))

    def values_met(self) -> list[Any]:
        return self._values.copy()

    def has_other_forms(self) -> bool:
        """Whether a value has been met that is not exactly a member."""
        return len(self._values) > len(self.members)

    def prove(self, claims: Sequence[Claim]) -> dict[str, Finding]:
        findings = {claim.name: Finding() for claim in claims}
        with contextlib.suppress(_Timeout):
            for claim in sorted(claims, key=lambda claim: (claim.arity, claim is not EQUALITY)):
                try:
                    self._prove(claim, findings[claim.name])
                except (Inconclusive, Fault) as reason:
                    findings[claim.name].doubt = str(reason)
        return findings

    def _prove(self, claim: Claim, finding: Finding) -> None:
        self._calls_outside = 0
        if claim is CLOSURE and not self.contains(self.zero):
            raise Inconclusive(self._plain.lacks_zero())
        if (suspect := next(self._suspects(claim, finding), None)) is not None:
            finding.breach = self._plain.confirm(claim, self._plain_values(suspect))
            return
        finding.exhausted = True
        if claim is CLOSURE and not self.has_other_forms() and not self._is_sealed:
            self.plus.seal()
            self.join.seal()
            self._is_sealed = True

    def _suspects(self, claim: Claim, finding: Finding) -> Iterator[Vector]:
        """Yield the cases that break a claim by the tables, and count all that are tried."""
        for first in self._equal_pairs() if claim is EQUALITY else self._all(claim.arity - 1):
            self._check_time()
            try:
                lasts = self._doubtful(claim, first)
            except Fault:
                lasts = self.members
            for last in lasts:
                if self._breaks(claim, (*first, last)):
                    finding.cases += last + 1
                    yield (*first, last)
            finding.cases += len(self.members)

    def _all(self, arity: int) -> Iterator[Vector]:
        return itertools.product(self.members, repeat=arity)

    def _equal_pairs(self) -> Iterator[Vector]:
        """The tables know a sum that equals a member in another form. It must act as that does."""
        everything = range(len(self._values))
        return ((x, y) for x in everything for y in self.members if x == y or self.same(x, y))

    def _doubtful(self, claim: Claim, first: Vector) -> Sequence[int]:
        """Return the last arguments that need a closer look. This is where a row goes at once."""
        members = self.members
        if claim is CLOSURE:
            rows = self.plus(first[0], members), self.join(first[0], members)
            return () if max(map(max, rows)) < len(members) else members
        if claim.name == "no_mutation" and self._are_frozen:
            return ()
        if claim.name == "no_exceptions" and self._is_sealed:
            return ()
        if isinstance(claim.check, Equation):
            left, right = claim.check.sides(self.plus, self.join, self.zero, *first, members)
            left = self.join(left, right) if claim.check.is_inequality else left
            return () if left == right else [z for z in members if left[z] != right[z]]
        if claim is EQUALITY and first[0] == first[1]:
            return members[:1]
        return members

    def _breaks(self, claim: Claim, case: Vector) -> bool:
        if claim in (KEY_ORDER, OBJECT_IDENTITY):  # the forms that they try share a number
            self._check_time()
            return self._plain.try_claim(claim, self._plain_values(case)) is not None
        try:
            return claim.check(self, *case) is not None
        except Fault:
            return True

    def validate(self, x: int) -> None:
        if x >= len(self.members):
            self._plain.validate(self._values[x])

    def round_trip(self, x: int) -> int:
        return self._number(self._plain.round_trip(self._values[x]))

    def changes(self, operation: str, x: int, y: int) -> Any:
        self._check_time()
        return self._plain.changes(operation, self._values[x], self._values[y])

    def _plain_values(self, case: Vector) -> tuple[Any, ...]:
        return tuple(self._values[number] for number in case)

    def _combine(self, operation: Callable[[Any, Any], Any], x: int, y: int) -> int:
        self._check_time()
        self._calls_outside += max(x, y) >= len(self.members)
        if self._calls_outside > _MAX_CALLS_OUTSIDE:
            raise Inconclusive("too many sums and joins lie outside the set")
        return self._number(operation(self._values[x], self._values[y]))

    def _number(self, value: Any) -> int:
        """Values share a number only if they are equal and also have one form."""
        is_scalar = type(value) in _SCALARS
        form = (type(value), value if is_scalar else self._plain.to_bytes(value))
        if is_scalar and (known := self._numbers.get((form, 0))) is not None:
            return known
        for twin in itertools.count():
            number = self._numbers.setdefault((form, twin), len(self._values))
            if number == len(self._values):
                self._values.append(value)
                break
            if self._is_twin(self._values[number], value):
                break
        return number

    def _is_twin(self, x: Any, y: Any) -> bool:
        """An `encode` may drop what tells two values apart. A faulty `equal` is found later."""
        try:
            return self._plain.same(x, y) or not self._plain.same(y, y)
        except Fault:
            return True

    def _check_time(self) -> None:
        if time.monotonic() > self._deadline:
            raise _Timeout


def _is_frozen(value: Any) -> bool:
    if type(value) in (tuple, frozenset):
        return all(map(_is_frozen, value))
    return type(value) in _SCALARS
