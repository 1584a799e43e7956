"""Monoids that are defined in Python."""

import dataclasses
from collections.abc import Callable
from typing import Any, Generic

from handoff._core import defined
from handoff._display.text import safe_repr
from handoff._model.monoid import BaseMonoid, V

_MAX_TEXT = 2**28
_MAX_PARAMS_DEPTH = 1000


@dataclasses.dataclass(frozen=True, eq=False)
class Definition(Generic[V]):
    """The arguments of `Monoid`, as given: nothing is copied around these functions."""

    name: str
    zero: V
    plus: Callable[[V, V], V]
    join: Callable[[V, V], V]
    monotone: bool
    params: object
    encode: Callable[[V], Any] | None
    decode: Callable[[Any], V] | None
    equal: Callable[[V, V], bool] | None
    of: Callable[[Any], V] | None
    read: Callable[[V], Any] | None
    validate: Callable[[V], object] | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.name, str):
            raise TypeError(f"name must be a str, not {type(self.name).__name__}")
        if len(self.name) > _MAX_TEXT:
            raise ValueError(f"name is too large: over {_MAX_TEXT} characters")
        if not self.name or not self.name.isprintable():
            raise ValueError(f"name must be printable and not empty, unlike {self.name!r}")
        if not isinstance(self.monotone, bool):
            raise TypeError(f"monotone must be True or False, not {self.monotone!r}")
        for name in ("plus", "join", "encode", "decode", "equal", "validate", "of", "read"):
            function = getattr(self, name)
            if not callable(function) and (function is not None or name in ("plus", "join")):
                raise TypeError(f"{name} must be a function, not {type(function).__name__}")
        if (self.encode is None) != (self.decode is None):
            raise TypeError("give both encode and decode, or neither")


class Monoid(BaseMonoid[V]):
    """A monoid made of Python functions, which the C++ engine runs. Test it with `check_laws`.

    The functions are given copies and their results are copied, so nothing that they or a caller
    do to a value can corrupt a replica. What they raise reaches the caller unchanged.

    Args:
        name: With `params`, it makes the fingerprint. Change it when values change their meaning.
        zero: The value before any update.
        plus: Returns the value with the updates of both arguments. Commutative and associative.
        join: Returns the least value that is at least each argument.
        monotone: Promises that x ⊑ y implies x ⊕ z ⊑ y ⊕ z, which gives fresher reads.
        params: Plain data that tells this monoid from others of the same name.
        encode: Turns a value into plain data. Needed unless values are plain data already: None,
            bool, int, float, str, bytes, tuple, list, set, frozenset and dict.
        decode: The inverse of `encode`. Its argument comes from peers, so never unpickle it.
        equal: Compares two values, if ``==`` does not.
        validate: Raises ValueError, or returns False, for what is not a value. It sees updates and
            what peers send, so it must accept every sum and join. With or without it, an update x
            is a ValueError unless ``join(zero, x) == x``.
        of: Turns an observation into a value, for the `of` method.
        read: Turns a value into a result, for the `read` method.

    Example:
        >>> peak = Monoid("peak", zero=0, plus=max, join=max, monotone=True)
        >>> peak.plus(3, 5)
        5
    """

    _calls_python = True

    def __init__(
        self,
        name: str,
        *,
        zero: V,
        plus: Callable[[V, V], V],
        join: Callable[[V, V], V],
        monotone: bool = False,
        params: object = None,
        encode: Callable[[V], Any] | None = None,
        decode: Callable[[Any], V] | None = None,
        equal: Callable[[V, V], bool] | None = None,
        validate: Callable[[V], object] | None = None,
        of: Callable[[Any], V] | None = None,
        read: Callable[[V], Any] | None = None,
    ) -> None:
        definition = Definition(
            name, zero, plus, join, monotone, params, encode, decode, equal, of, read, validate
        )
        # A C++ monoid of the same name writes other bytes, so it must have another fingerprint.
        text = "python" if params is None else f"python,{_params_text(params)}"
        super().__init__(defined.define(definition, text))
        self._definition = definition
        self._params_text = text

    def _run_uncopied(self, operation: str, x: Any, y: Any) -> None:
        getattr(self._definition, operation)(x, y)

    def __getstate__(self) -> tuple[Definition[V], str]:
        # The caller may since have changed the objects given as zero and params.
        return dataclasses.replace(self._definition, zero=self.zero), self._params_text

    def __setstate__(self, state: tuple[Definition[V], str]) -> None:
        self._definition, self._params_text = state
        super().__init__(defined.define(*state))

    def __repr__(self) -> str:
        params = self._definition.params
        shown = "" if params is None else f" params={safe_repr(params)}"
        return f"<Monoid {self.name!r}{shown} zero={safe_repr(self.zero)} monotone={self.monotone}>"


def _params_text(params: object) -> str:
    """Return text for `params` that is the same in every process and Python version."""
    known: dict[int, str] = {}  # by id, or an item used twice at each level would take for ever
    room = _MAX_TEXT

    def within_limit(text: str) -> str:
        nonlocal room
        room -= len(text) + 1
        if room < 0:
            raise ValueError(f"params are too large: over {_MAX_TEXT} characters")
        return text

    def text_of(item: Any, depth: int) -> str:
        kind = type(item)
        if item is None or kind in (bool, int, float, str, bytes):
            return within_limit(ascii(item))
        if kind not in (tuple, list, set, frozenset, dict):
            raise TypeError(f"params must be plain data, not {kind.__name__}")
        if depth > _MAX_PARAMS_DEPTH:
            raise RecursionError
        if id(item) not in known:
            texts = []
            for member in item:
                text = text_of(member, depth + 1)
                texts.append(f"{text}:{text_of(item[member], depth + 1)}" if kind is dict else text)
            form, texts = ("[%s]", texts) if kind in (tuple, list) else ("{%s}", sorted(texts))
            known[id(item)] = form % ",".join(texts)
        return within_limit(known[id(item)])

    try:
        return text_of(params, 0)
    except RecursionError:
        raise ValueError("params contain themselves, or are nested too deeply") from None
