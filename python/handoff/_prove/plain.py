"""A monoid as the engine runs it, on plain values. Only this can refute a law."""

from collections.abc import Callable, Iterator
from typing import Any

from handoff._core import laws
from handoff._display.text import brief
from handoff._errors import CountOverflow
from handoff._model.defined import Definition, Monoid
from handoff._model.monoid import BaseMonoid
from handoff._prove.claims import Breach, Claim, Inconclusive, Sides
from handoff._prove.purity import Purity

_CONFIRMATIONS = 8


class Fault(Exception):
    """The monoid raised. The text says where and what."""


def definitions(monoid: object) -> Iterator[Definition[Any]]:
    """Yield the parts of a monoid that are written in Python."""
    if isinstance(monoid, Monoid):
        yield monoid._definition
    elif isinstance(monoid, BaseMonoid) and monoid._calls_python:
        for part in (*getattr(monoid, "_args", ()), *getattr(monoid, "_kwargs", {}).values()):
            yield from definitions(part)


def functions(monoid: object) -> list[object]:
    """Return all that decides how a monoid's values combine and compare."""
    names = ("zero", "plus", "join", "equal", "validate", "encode", "decode")
    return [getattr(part, name) for part in definitions(monoid) for name in names]


def describe(thing: object) -> str:
    return brief(thing, 300)


class Plain:
    """An `Algebra` of plain calls."""

    def __init__(
        self, monoid: BaseMonoid[Any], purity: Purity, contains: Callable[[Any], bool]
    ) -> None:
        self.monoid = monoid
        self.zero = monoid.zero
        self.purity = purity
        self.contains = contains
        self.results: list[Any] | None = None
        """If this is a list, it gets each sum and join."""
        self._core = monoid._core

    def plus(self, x: Any, y: Any) -> Any:
        return self._combine("plus", x, y)

    def join(self, x: Any, y: Any) -> Any:
        return self._combine("join", x, y)

    def same(self, x: Any, y: Any) -> bool:
        try:
            return laws.equal(self._core, x, y)
        except Exception as error:
            raise self._fault("equal", (x, y), error) from error

    def validate(self, x: Any) -> None:
        try:
            laws.validate(self._core, x)
        except Exception as error:
            raise self._fault("validate", (x,), error) from error

    def is_valid(self, x: Any) -> bool:
        try:
            laws.validate(self._core, x)
        except Exception:
            return False
        return True

    def round_trip(self, x: Any) -> Any:
        try:
            return self._core.from_bytes(self._core.to_bytes(x))
        except Exception as error:
            raise Fault(f"decode(encode({self.show(x)})) raised {describe(error)}") from error

    def changes(self, operation: str, x: Any, y: Any) -> Sides | None:
        given, copies = (x, y), (self.copy(x), self.copy(y))
        try:
            if self.monoid._calls_python:  # the engine would hand its functions copies
                self.monoid._run_uncopied(operation, *copies)
            else:
                getattr(self._core, operation)(*copies)
            for name, before, after in zip("xy", given, copies, strict=True):
                if self._core.to_bytes(before) != self._core.to_bytes(after):
                    return {f"{name} before": before, f"{name} after {operation}(x, y)": after}
        except Exception as error:
            raise self._fault(operation, given, error) from error
        return None

    def copy(self, x: Any) -> Any:
        """Return `x` as the monoid's functions would get it, or raise if it is no value."""
        return laws.copy(self._core, x)

    def to_bytes(self, x: Any) -> bytes:
        try:
            return self._core.to_bytes(x)
        except Exception as error:
            raise self._fault("encode", (x,), error) from error

    def show(self, x: Any) -> str:
        try:
            return self._core.show(x)
        except Exception:
            return brief(x)

    def lacks_zero(self) -> str:
        return f"the domain is not closed: it lacks zero, which is {self.show(self.zero)}"

    def try_claim(self, claim: Claim, values: tuple[Any, ...]) -> Breach | None:
        try:
            sides = claim.check(self, *values)
        except Fault as fault:
            return Breach(values, {}, str(fault))
        return None if sides is None else Breach(values, sides)

    def confirm(self, claim: Claim, values: tuple[Any, ...]) -> Breach:
        """Return how `values` break a claim. Raise `Inconclusive` unless they do so every time."""
        breaches = [self.try_claim(claim, values) for _ in range(_CONFIRMATIONS)]
        seen = {each and tuple(map(self.show, each.sides.values())) for each in breaches}
        if breaches[0] is None or len(seen) > 1:
            shown = ", ".join(map(self.show, values))
            raise Inconclusive(f"a plain call does not confirm the counterexample {shown}")
        return breaches[0]

    def _combine(self, operation: str, x: Any, y: Any) -> Any:
        try:
            result = getattr(self._core, operation)(x, y)
        except Exception as error:
            raise self._fault(operation, (x, y), error) from error
        self.purity.after_call()
        if self.results is not None:
            self.results.append(result)
        return result

    def _fault(self, name: str, values: tuple[Any, ...], error: Exception) -> Exception:
        text = f"{name}({', '.join(map(self.show, values))}) raised {describe(error)}"
        # A count that has saturated is lawful. It only has no form in Python.
        return (Inconclusive if isinstance(error, CountOverflow | MemoryError) else Fault)(text)
