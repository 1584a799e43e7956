"""What the catalogue's monoids share."""

import keyword
from functools import partial
from typing import Any, Generic, TypeVar, cast

from handoff import _core
from handoff._core import catalogue
from handoff._model.monoid import BaseMonoid, V
from handoff._model.types import TypeLike

Observation = TypeVar("Observation")
Result = TypeVar("Result")


class CatalogueMonoid(BaseMonoid[V], Generic[V, Observation, Result]):
    """A monoid that prints and pickles as the call that made it."""

    # JSON has no sets, exact numbers or numeric keys, so the command line asks these.
    _json_type: type | None = None
    _json_key: type = str

    def __init__(self, core: _core.Monoid, /, *args: Any, **kwargs: Any) -> None:
        super().__init__(core)
        self._args = args
        self._kwargs = kwargs

    def of(self, observation: Observation | V, /) -> V:
        """Return one observation as a value. The class says what an observation is."""
        return cast("V", self._core.of(observation))

    def read(self, value: V, /) -> Result:
        """Return the result that a value stands for; `CountOverflow` if a count has saturated."""
        return cast("Result", self._core.read(value))

    def _part(self, key: Any) -> TypeLike | None:
        """Return the monoid that takes what an observation has under `key`, if there is one."""
        return None

    def __repr__(self) -> str:
        try:
            return self._call_text()
        except RecursionError:
            return super().__repr__()

    def _call_text(self) -> str:
        arguments = [_source(arg) for arg in self._args]
        if all(name.isidentifier() and not keyword.iskeyword(name) for name in self._kwargs):
            arguments += [f"{name}={_source(arg)}" for name, arg in self._kwargs.items()]
        else:
            arguments.append(f"**{self._kwargs!r}")
        return f"{self._kind().__name__}({', '.join(arguments)})"

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(self._kind(), **self._kwargs), self._args

    def _kind(self) -> type:
        # A user's subclass may take other arguments, so it stands for the class that it extends.
        return next(cls for cls in type(self).__mro__ if cls.__module__ == "handoff.monoids")


class TallyMonoid(CatalogueMonoid[catalogue.Tally, Observation, Result]):
    """An entry of handoff/monoids/catalogue.hpp, whose values are `Tally` objects."""

    _finish_read: Any = None
    """A static method that makes a result of what C++ has read, given the parameters."""

    def __init__(self, name: str, /, **parameters: Any) -> None:
        """Take the C++ monoid's name, and the class's own arguments in its constructor's order."""
        core = catalogue.entries[name](self._kind(), parameters)  # this also converts them in place
        super().__init__(core, **parameters)


def _source(argument: object) -> str:
    return argument.__name__ if isinstance(argument, type) else repr(argument)
