"""What the catalogue's monoids share."""

from __future__ import annotations

import keyword
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any, Generic, TypeVar, cast

from handoff import _core
from handoff._core import catalogue
from handoff._model.monoid import BaseMonoid

V = TypeVar("V")
Observation = TypeVar("Observation")
Result = TypeVar("Result")


class CatalogueMonoid(BaseMonoid[V], Generic[V, Observation, Result]):
    """A monoid that prints and pickles as the call that made it."""

    def __init__(self, core: _core.Monoid, /, *args: object, **kwargs: object) -> None:
        super().__init__(core)
        self._args = args
        self._kwargs = kwargs

    def of(self, observation: Observation | V, /) -> V:
        """Return one observation as a value. The class says what an observation is."""
        return cast("V", self._core.of(observation))

    def of_many(self, observations: Iterable[Observation | V], /) -> V:
        """Return the sum of many observations as one value; far faster than adding each."""
        if isinstance(observations, str | bytes | Mapping):
            kind = type(observations).__name__
            raise TypeError(f"of_many() takes several observations; for one {kind}, call of()")
        return cast("V", catalogue.of_many(self._core, observations))

    def read(self, value: V, /) -> Result:
        """Return the result that a value stands for; `CountOverflow` if a count has saturated."""
        return cast("Result", self._core.read(value))

    def __repr__(self) -> str:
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


def _source(argument: object) -> str:
    return argument.__name__ if isinstance(argument, type) else repr(argument)
