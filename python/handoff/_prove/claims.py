"""What a proof must show, written once for plain values, table entries and symbolic values."""

import dataclasses
import re
from collections.abc import Callable
from typing import Any, Protocol, TypeAlias

from handoff._core import laws
from handoff._prove.forms import reorderings

OPERATIONS = ("plus", "join")

Sides: TypeAlias = dict[str, Any]
"""The values that show a claim to be false, by their labels."""


class Inconclusive(Exception):
    """A case says nothing about the monoid, for this reason."""


class Algebra(Protocol):
    """A monoid, as one prover runs it."""

    zero: Any

    def plus(self, x: Any, y: Any) -> Any: ...
    def join(self, x: Any, y: Any) -> Any: ...
    def same(self, x: Any, y: Any) -> bool: ...
    def contains(self, x: Any) -> bool:
        """Whether the domain has `x`."""

    def validate(self, x: Any) -> None:
        """Raise if the monoid refuses `x`."""

    def round_trip(self, x: Any) -> Any:
        """Return `x` as it comes back from its encoding."""

    def changes(self, operation: str, x: Any, y: Any) -> Sides | None:
        """Return an argument before and after the operation, if that changed it."""


@dataclasses.dataclass(frozen=True)
class Claim:
    name: str
    arity: int
    statement: str
    check: Callable[..., Sides | None]
    """Takes an `Algebra` and `arity` values."""
    consequence: str = ""

    @property
    def is_law(self) -> bool:
        """The others are what a proof rests on. A monoid may be lawful without them."""
        return bool(self.consequence)


@dataclasses.dataclass(frozen=True)
class Breach:
    """Plain values on which a claim was seen to be false."""

    values: tuple[Any, ...]
    sides: Sides
    fault: str = ""
    """What was raised, if that is why there are no sides."""


@dataclasses.dataclass
class Finding:
    """What a prover has learnt of one claim. It holds if it is exhausted and has nothing else."""

    cases: int = 0
    exhausted: bool = False
    doubt: str = ""
    breach: Breach | None = None


class Equation:
    """A law whose statement, as the core words it, is also Python."""

    def __init__(self, statement: str) -> None:
        self._left, relation, self._right = re.split(" (==|<=) ", statement)
        self.is_inequality = relation == "<="
        source = f"lambda plus, join, zero, x, y=None, z=None: ({self._left}, {self._right})"
        self.sides: Callable[..., tuple[Any, Any]] = eval(source, {})

    def __call__(self, algebra: Algebra, *values: Any) -> Sides | None:
        left, right = self.sides(algebra.plus, algebra.join, algebra.zero, *values)
        if algebra.same(algebra.join(left, right) if self.is_inequality else left, right):
            return None
        return {self._left: left, self._right: right}


def _no_mutation(algebra: Algebra, x: Any, y: Any) -> Sides | None:
    return algebra.changes("plus", x, y) or algebra.changes("join", x, y)


def _no_exceptions(algebra: Algebra, x: Any, y: Any) -> None:
    algebra.validate(algebra.plus(x, y))
    algebra.validate(algebra.join(x, y))


def _round_trip(algebra: Algebra, x: Any) -> Sides | None:
    back = algebra.round_trip(x)
    return None if algebra.same(back, x) else {"decode(encode(x))": back, "x": x}


def _closure(algebra: Algebra, x: Any, y: Any) -> Sides | None:
    for name in OPERATIONS:
        result = getattr(algebra, name)(x, y)
        if not algebra.contains(result):
            return {f"{name}(x, y)": result}
    return None


def _equality(algebra: Algebra, x: Any, y: Any, z: Any) -> Sides | None:
    if not algebra.same(x, x):
        return {"x, which does not equal itself,": x}
    if not algebra.same(x, y):
        return None
    if not algebra.same(y, x) or algebra.same(x, z) != algebra.same(y, z):
        return {"x == y": True, "x == z": algebra.same(x, z), "y == z": algebra.same(y, z)}
    for name in OPERATIONS:
        operation = getattr(algebra, name)
        for form, left, right in (
            ("{}, z", operation(x, z), operation(y, z)),
            ("z, {}", operation(z, x), operation(z, y)),
        ):
            if not algebra.same(left, right):
                return {f"{name}({form.format('x')})": left, f"{name}({form.format('y')})": right}
    return None


def _in_other_forms(how: str, forms: Callable[[Algebra, Any], list[Any]]) -> Callable[..., Any]:
    """Return a check that plus and join do not tell an argument from these forms of it."""

    def check(algebra: Algebra, x: Any, y: Any) -> Sides | None:
        cases = [(f"x {how}, y", other, y) for other in forms(algebra, x) if algebra.same(other, x)]
        cases += [
            (f"x, y {how}", x, other) for other in forms(algebra, y) if algebra.same(other, y)
        ]
        for name in OPERATIONS if cases else ():
            operation = getattr(algebra, name)
            usual = operation(x, y)
            for text, first, second in cases:
                if not algebra.same(result := operation(first, second), usual):
                    return {f"{name}(x, y)": usual, f"{name}({text})": result}
        return None

    return check


def _only_zero(algebra: Algebra, x: Any) -> Sides | None:
    return None if algebra.same(x, algebra.zero) else {"zero": algebra.zero}


def _laws() -> list[Claim]:
    others: dict[str, Callable[..., Sides | None]] = {
        "no_mutation": _no_mutation,
        "no_exceptions": _no_exceptions,
        "bytes_round_trip": _round_trip,
    }
    return [
        Claim(name, arity, statement, others.get(name) or Equation(statement), consequence)
        for name, arity, statement, consequence in laws.texts()
        if name in others or re.fullmatch(r"(plus|join)\(.* [=<]= .*", statement)
    ]


LAWS = _laws()
CLOSURE = Claim("closure", 2, "zero, plus(x, y) and join(x, y) are in the domain", _closure)
EQUALITY = Claim("equality", 3, "equal values act alike in ==, plus and join", _equality)
# A value from a peer has its keys sorted, and is a new object.
KEY_ORDER = Claim(
    "key_order",
    2,
    "plus and join ignore the order of a dict's keys",
    _in_other_forms("with its keys in another order", lambda _, x: reorderings(x)),
)
OBJECT_IDENTITY = Claim(
    "object_identity",
    2,
    "plus and join do not tell equal values apart by `is`",
    _in_other_forms("as a new object", lambda algebra, x: [algebra.round_trip(x)]),
)
ONLY_ZERO = Claim("only_zero", 1, "x == zero", _only_zero)
"""This one must be false. Every law holds on a domain that has nothing else."""
