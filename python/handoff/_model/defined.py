"""Monoids that are defined in Python."""

import contextlib
import copy
import dataclasses
import sys
from collections.abc import Callable
from typing import Any, Generic

from handoff._core import defined
from handoff._display.text import escape_lines, safe_repr
from handoff._lazy import public
from handoff._model.infer import is_annotation, shape_of
from handoff._model.monoid import BaseMonoid, V
from handoff._model.shapes import Shape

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
    # Released pickles lack these, so each needs a default.
    validate: Callable[[V], object] | None = None
    in_place: bool = False
    show: Callable[[V], str] | None = None
    value_type: Any = None

    def __post_init__(self) -> None:
        if not isinstance(self.name, str):
            raise TypeError(f"name must be a str, not {type(self.name).__name__}")
        if len(self.name) > _MAX_TEXT:
            raise ValueError(f"name is too large: over {_MAX_TEXT} characters")
        if not self.name or not self.name.isprintable():
            raise ValueError(f"name must be printable and not empty, unlike {self.name!r}")
        for name in ("monotone", "in_place"):
            if not isinstance(getattr(self, name), bool):
                raise TypeError(f"{name} must be True or False, not {getattr(self, name)!r}")
        for name in ("plus", "join", "encode", "decode", "equal", "validate", "of", "read", "show"):
            function = getattr(self, name)
            if not callable(function) and (function is not None or name in ("plus", "join")):
                raise TypeError(f"{name} must be a function, not {type(function).__name__}")
        if (self.encode is None) != (self.decode is None):
            raise TypeError("give both encode and decode, or neither")
        if self.value_type is not None:
            if self.encode is not None:
                raise TypeError("give value_type, or encode and decode, but not all three")
            if not is_annotation(self.value_type):
                raise TypeError(
                    f"value_type must be a type, such as dict[str, int], not {self.value_type!r}"
                )

    # python/src/defined.cpp calls the rest.

    def text(self, value: V) -> str:
        """Return a value for a display or an error, which a failing `show` must not hide."""
        if self.show is None:
            return safe_repr(value)
        try:
            return escape_lines(str(self.show(value)))
        except Exception as fault:
            return f"{safe_repr(value)} (show raised {type(fault).__name__})"

    def compare(self, x: Any, y: Any) -> bool | None:
        """Compare two values that have an `encode`. None leaves it to their encodings."""
        if x.__class__.__eq__ is object.__eq__:
            return None
        if numpy := _numpy_of(x):
            # Where a masked array has no element, none differs.
            differ = x.shape != numpy.shape(y) or ((x != y) & ((x == x) | (y == y))).any()
            return False if differ else None
        verdict = x == y
        return verdict if isinstance(verdict, bool) else None

    def act_alike(self, x: Any, y: Any) -> bool:
        """Whether two values with one encoding, which may be all there is to compare, sum alike."""
        if self.encode is None or self.equal is not None:
            return True
        numpy = _numpy_of(x)
        if numpy and type(x) is type(y) and x.dtype == y.dtype:
            return True
        if not numpy and (self.compare(x, y) is not None or _have_same_state(x, y)):
            return True
        doubles = []
        for value in (x, y):
            first = copy.deepcopy(value)
            try:
                with numpy.errstate(all="ignore") if numpy else contextlib.nullcontext():
                    double = self.plus(first, copy.deepcopy(value))
                doubles.append(self.encode(first if double is None else double))
            except Exception:  # nobody asked for this sum
                return True
        return bool(doubles[0] == doubles[1])

    def widens(self, x: Any, y: Any) -> bool:
        """Whether `y` has the numbers of `x` in a dtype as wide, as ints have those of a mask."""
        numpy = _numpy_of(x) or _numpy_of(y)
        if not numpy or not numpy.array_equal(x, y):
            return False
        return bool(numpy.can_cast(numpy.asarray(x).dtype, numpy.asarray(y).dtype))


def _numpy_of(value: object) -> Any:
    """Return the NumPy module if `value` is one of its arrays or scalars."""
    numpy = sys.modules.get("numpy")
    return numpy if numpy and isinstance(value, (numpy.ndarray, numpy.generic)) else None


def _have_same_state(x: object, y: object) -> bool:
    """Compare what a copy would be made of. False if that cannot be done."""
    try:
        return x.__reduce_ex__(4) == y.__reduce_ex__(4)
    except Exception:
        return False


@public
class Monoid(BaseMonoid[V]):
    """A monoid made of Python functions, which the C++ engine runs. Test it with `check_laws`.

    The functions are given copies and their results are copied, so nothing that they or a caller
    do to a value can corrupt a replica. What they raise reaches the caller unchanged.

    Values need no `encode` if they are made of None, bools, numbers, text, bytes, dates and times,
    the usual containers, `Counter`, dataclasses, named tuples, enums and NumPy arrays. They are
    decoded as the zero's type and its annotations say.

    Args:
        name: With `params`, it makes the fingerprint. Change it when values change their meaning.
        zero: The value before any update.
        plus: Returns the value with the updates of both arguments. Commutative and associative.
        join: Returns the least value that is at least each argument.
        monotone: Promises that x ⊑ y implies x ⊕ z ⊑ y ⊕ z, which gives fresher reads.
        in_place: Lets `plus` and `join` change their first argument, and return it or None. A
            small update then costs the same however large the value is, since it waits to be
            added until the value is needed. If only that sum makes `plus` raise, it raises then.
        params: Plain data that tells this monoid from others of the same name.
        value_type: An annotation, such as ``dict[str, Stats]``, for what an empty zero or None
            cannot say. Values that do not fit it are refused.
        encode: Turns a value of any other class into plain data. A value that does not come back
            equal from `decode` is a ValueError.
        decode: The inverse of `encode`. Its argument comes from peers, so never unpickle it.
        equal: Compares two values, if ``==`` does not.
        validate: Raises ValueError, or returns False, for what is not a value. It sees updates and
            what peers send, so it must accept every sum and join. With or without it, an update x
            is a ValueError unless ``join(zero, x) == x``.
        of: Turns an observation into a value, for the `of` method.
        read: Turns a value into a result, for the `read` method.
        show: Turns a value into text, for displays, reports and errors, in place of `repr`.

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
        in_place: bool = False,
        params: object = None,
        value_type: Any = None,
        encode: Callable[[V], Any] | None = None,
        decode: Callable[[Any], V] | None = None,
        equal: Callable[[V, V], bool] | None = None,
        validate: Callable[[V], object] | None = None,
        of: Callable[[Any], V] | None = None,
        read: Callable[[V], Any] | None = None,
        show: Callable[[V], str] | None = None,
    ) -> None:
        given = locals()
        definition: Definition[V] = Definition(
            **{f.name: given[f.name] for f in dataclasses.fields(Definition)}
        )
        # A C++ monoid of the same name writes other bytes, so it must have another fingerprint.
        text = "python" if params is None else f"python,{_params_text(params)}"
        self._define(definition, text)

    def _define(self, definition: Definition[V], params_text: str) -> None:
        self._shape: Shape | None = None
        zero, value_type = definition.zero, definition.value_type
        if definition.encode is None and (value_type is not None or not defined.is_built_in(zero)):
            self._shape = shape_of(zero, value_type)
        super().__init__(defined.define(definition, self._shape, params_text))
        self._definition = definition
        self._params_text = params_text
        if definition.show is not None:
            self._has_show = True

    def _run_uncopied(self, operation: str, x: Any, y: Any) -> None:
        first = copy.deepcopy(x) if self._definition.in_place else x
        getattr(self._definition, operation)(first, y)

    def __getstate__(self) -> tuple[Definition[V], str]:
        # The caller may since have changed the objects given as zero and params.
        return dataclasses.replace(self._definition, zero=self.zero), self._params_text

    def __setstate__(self, state: tuple[Definition[V], str]) -> None:
        self._define(*state)

    def __repr__(self) -> str:
        params = self._definition.params
        shown = "" if params is None else f" params={safe_repr(params)}"
        zero = self._definition.text(self.zero)
        return f"<Monoid {self.name!r}{shown} zero={zero} monotone={self.monotone}>"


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
