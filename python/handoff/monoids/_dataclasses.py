"""A dataclass as the fields of a record."""

import dataclasses
import inspect
import sys
import types
from collections.abc import Callable, Iterator, Mapping
from typing import Annotated, Any, Final, Union, get_args, get_origin

from handoff._model.monoid import BaseMonoid
from handoff._model.types import PluginClass, TypeLike


class DataclassForm:
    """The monoid of each field of `cls`, and the way between its instances and a record's dicts.

    Args:
        given: Monoids that take the place of annotations.
        names: What a class defined in a function may name, if its annotations are text.
        nested: Makes the monoid of a field that is itself a dataclass.
    """

    def __init__(
        self,
        cls: type,
        given: dict[str, TypeLike],
        names: Mapping[str, Any],
        nested: Callable[[type], TypeLike],
    ) -> None:
        if not _is_dataclass_type(cls):
            found = (
                cls.__name__ if isinstance(cls, type) else f"an instance of {type(cls).__name__}"
            )
            raise TypeError(f"from_dataclass() takes a class made by @dataclass, not {found}")
        if "__dataclass_fields__" not in vars(cls) and inspect.get_annotations(cls):
            raise TypeError(f"{cls.__name__} has fields of its own, so it needs @dataclass too")
        self.cls, self.given = cls, given
        self.monoids: dict[str, TypeLike] = {}
        fields = dataclasses.fields(cls)
        for name in given.keys() - {field.name for field in fields}:
            raise TypeError(f"{cls.__name__} has no field {name!r}")
        for field in fields:
            if field.name in given:
                self.monoids[field.name] = given[field.name]
            elif (monoid := _monoid_of_field(cls, field, names, nested)) is not None:
                self.monoids[field.name] = monoid
        self._set_later = [f.name for f in fields if not f.init and f.name in self.monoids]
        self._require_no_other_argument()

    def as_instance(self, reads: dict[str, Any]) -> Any:
        later = {name: reads.pop(name) for name in self._set_later}
        instance = self.cls(**reads)
        for name, read in later.items():
            object.__setattr__(instance, name, read)
        return instance

    def as_mapping(self, given: Any) -> Any:
        """A subclass's further fields are kept, for the record to refuse rather than drop."""
        if not isinstance(given, self.cls):
            if dataclasses.is_dataclass(given) or not hasattr(given, "items"):
                found = type(given).__name__
                again = " of another definition" if found == self.cls.__name__ else ""
                raise TypeError(f"expected a {self.cls.__name__} or a mapping, not {found}{again}")
            return given
        names: Any = self.monoids
        if type(given) is not self.cls:
            fields = dataclasses.fields(type(given))  # type: ignore[arg-type]
            names = [field.name for field in fields if field.init or field.name in self.monoids]
        return {name: item for name in names if (item := getattr(given, name, None)) is not None}

    def _require_no_other_argument(self) -> None:
        """An InitVar or a hand-written __init__ would otherwise fail only at the first read."""
        arguments = dict.fromkeys(self.monoids.keys() - self._set_later)
        try:
            inspect.signature(self.cls).bind(**arguments)
        except TypeError as error:
            name = self.cls.__name__
            raise TypeError(f"a {name} cannot be made of its fields alone: {error}") from None


def _is_dataclass_type(thing: object) -> bool:
    return isinstance(thing, type) and dataclasses.is_dataclass(thing)


def _monoid_of_field(
    cls: type,
    field: "dataclasses.Field[Any]",
    names: Mapping[str, Any],
    nested: Callable[[type], TypeLike],
) -> TypeLike | None:
    """None for a field that the class works out for itself."""
    where = f"field {field.name!r} of {cls.__name__}"
    try:
        found = list(_terms(field.type, _evaluator(cls, field, names)))
    except NameError as error:
        raise TypeError(
            f"the annotation of {where} cannot be evaluated: {error}. Define that in the class's "
            f"module, or give the monoid as in from_dataclass({cls.__name__}, {field.name}=...)"
        ) from error
    monoids: list[TypeLike] = [term for term in found if _is_monoid(term)]
    if len(monoids) > 1:
        raise TypeError(f"{where} has more than one monoid: {monoids}")
    if monoids:
        return monoids[0]
    for term in found:
        if isinstance(term, type) and issubclass(term, BaseMonoid):
            raise TypeError(f"{where} needs a monoid, not its class: write {term.__name__}(...)")
    if not field.init:
        return None
    classes = [term for term in found if _is_dataclass_type(term)]
    if len(classes) == 1:
        return nested(classes[0])
    raise TypeError(f"{where} has no monoid: write it like {field.name}: Annotated[int, Count()]")


def _is_monoid(term: object) -> bool:
    is_class = isinstance(term, type) and get_origin(term) is None
    return issubclass(term, PluginClass) if is_class else isinstance(term, BaseMonoid)  # type: ignore[arg-type]


def _terms(annotation: Any, evaluate: Callable[[str], Any]) -> Iterator[Any]:
    """Yield the types and the metadata that an annotation gives to the field as a whole."""
    annotation = getattr(annotation, "__forward_arg__", annotation)
    origin, arguments = get_origin(annotation), get_args(annotation)
    if isinstance(annotation, str):
        yield from _terms(evaluate(annotation), evaluate)
    elif origin is Annotated:
        yield from arguments[1:]
        if not any(map(_is_monoid, arguments[1:])):
            yield from _terms(arguments[0], evaluate)
    elif origin in (Union, types.UnionType, Final):
        for argument in arguments:
            yield from _terms(argument, evaluate)
    elif type(annotation).__name__ == "TypeAliasType":  # from a `type` statement
        yield from _terms(annotation.__value__, evaluate)
    elif origin is None:
        yield annotation


def _evaluator(
    cls: type, field: "dataclasses.Field[Any]", names: Mapping[str, Any]
) -> Callable[[str], Any]:
    """Text is evaluated where the field was written, which may be in a base class's module."""
    owner = next(
        base
        for base in reversed(cls.__mro__)
        if vars(base).get("__dataclass_fields__", {}).get(field.name) is field
    )
    module = sys.modules.get(owner.__module__)
    scope = dict(vars(module)) if module else {}
    # Code run by exec, such as a doctest, has its names in no module.
    scope = scope | dict(names) if "<locals>" in owner.__qualname__ else dict(names) | scope
    fields = vars(owner)["__dataclass_fields__"]
    scope |= {name: item for name, item in vars(owner).items() if name not in fields}
    scope.setdefault(owner.__name__, owner)
    return lambda text: eval(text, scope)
