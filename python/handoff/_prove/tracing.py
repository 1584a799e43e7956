"""One path through the user's functions, on CrossHair's symbolic values.

CrossHair is made to find faults, so it guesses where it cannot follow. Each place where it does is
watched here, and leaves a doubt. This leans on its insides, which is why its version is pinned.
"""

import contextlib
import dis
import enum
import functools
import importlib
import itertools
import operator
import os
import pkgutil
import sys
import time
import types
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from crosshair import libimpl, smt
from crosshair.core import proxy_for_type, register_opcode_patch, register_patch
from crosshair.libimpl.builtinslib import (
    ModelingDirector,
    RealBasedSymbolicFloat,
    SymbolicBool,
    SymbolicInt,
)
from crosshair.statespace import (
    AbstractPathingOracle,
    RootNode,
    StateSpace,
    context_statespace,
)
from crosshair.tracers import NoTracing, TracingModule, frame_stack_read  # type: ignore[attr-defined]

from handoff._prove.domains import MAX_LENGTH, Source

_BUILT_IN_CLASSES = {"int", "bool", "float", "str", "bytes", "set", "frozenset", "dict"}
_LETTERS = b"abA"
_user_codes: set[types.CodeType] = set()


class WillRaise(BaseException):
    """The user's code is wording an exception that it is bound to raise."""


@functools.cache
def preload() -> None:
    """Load what `install` needs, which patches nothing yet, so that each fork need not."""
    for module in pkgutil.iter_modules(libimpl.__path__):
        if module.name.endswith("lib"):
            with contextlib.suppress(ImportError):
                importlib.import_module(f"{libimpl.__name__}.{module.name}")


def install(codes: set[types.CodeType]) -> None:
    """Patch CrossHair for good. Only a process of its own may call this."""
    import crosshair.core_and_libs  # noqa: F401 - this patches other libraries too

    _user_codes.update(codes)
    register_patch(max, _without_branches(max, smt.ge))
    register_patch(min, _without_branches(min, smt.le))
    register_opcode_patch(_IdentityWatch())
    for test in (operator.is_, operator.is_not):
        register_patch(test, _opaque_identity(test))


def blind_spot(codes: Iterable[types.CodeType]) -> str:
    """Return what in this code could tell a symbolic value from a plain one, unseen."""
    for code in sorted(codes, key=lambda code: (code.co_filename, code.co_firstlineno)):
        for before, step in itertools.pairwise(dis.get_instructions(code)):
            if step.opname == "POP_EXCEPT":
                return f"{code.co_name} catches exceptions, which could hide an opaque call"
            matches = step.opname == "MATCH_CLASS" and _BUILT_IN_CLASSES & {*code.co_names}
            asks = step.argval == "__class__" and step.opname in ("LOAD_ATTR", "LOAD_METHOD")
            probes = step.opname == "LOAD_GLOBAL" and step.argval in ("hasattr", "dir")
            if matches or probes or (asks and before.argval not in ("self", "other")):
                return f"{code.co_name} tests a class in a way that is opaque: use isinstance"
    return ""


class _EvenOdds(AbstractPathingOracle):
    def decide(self, root: Any, node: Any, engine_probability: float | None) -> float:
        return 0.5 if engine_probability is None else engine_probability


def new_tree() -> RootNode:
    """Return the record of which paths are still to be run."""
    root = RootNode()
    root.pathing_oracle = _EvenOdds()
    return root


class Path(StateSpace):
    """The conditions under which the code goes one way."""

    def __init__(self, tree: RootNode, seconds: float) -> None:
        super().__init__(time.process_time() + 2 * seconds, seconds, tree)
        self.doubt = ""
        self.is_first = tree.iteration == 1
        self._example: Any = None
        self._is_free = False
        # Z3 is very slow on exact floats. To use a real marks the path as approximate.
        self.extra(ModelingDirector).global_representations[float] = RealBasedSymbolicFloat

    def fix_example(self, wishes: list[Any]) -> None:
        """From now on, a symbolic value that is realised gives one example of this path."""
        self._example = self.witness(*wishes)
        if self._example is None:
            self._example = self.witness()

    def flip(self, odds: float) -> bool:
        """Branch on nothing: either way is possible, so the solver need not be asked."""
        self._is_free = True
        try:
            return bool(self.smt_fork(probability_true=odds))
        finally:
            self._is_free = False

    def _fork_witnesses(self, expr: Any) -> Any:
        return (None, None, None) if self._is_free else super()._fork_witnesses(expr)

    def choose_possible(self, expr: Any, probability_true: float | None = None) -> bool:
        if self._example is not None:
            return bool(smt.is_true(smt.model_eval(self._example, expr)))
        # To print a number branches on how many digits it has, without end.
        if _called_by("__repr__"):
            _stop_if_bound_to_raise()
        return bool(super().choose_possible(expr, probability_true))

    def find_model_value(self, expr: Any, choice_conformity: float = 1.0) -> Any:
        with NoTracing():
            if self._example is not None:
                return smt.to_python(smt.model_eval(self._example, expr))
            _stop_if_bound_to_raise()
            self.doubt = self.doubt or (
                f"an opaque call{_place()} needs a concrete value, as C code, hashing and the "
                "bit operators do"
            )
            return super().find_model_value(expr, choice_conformity)


class Symbols(Source):
    """Makes symbolic values, and writes down what a `Tape` needs to make plain ones.

    A search that can only refute `is_hunting`. It makes no long collection, and mostly plain text,
    since symbolic text is slow to compare and few faults depend on a character.
    """

    def __init__(self, path: Path, is_hunting: bool) -> None:
        self._is_hunting = is_hunting
        self._has_plain_text: bool | None = None if is_hunting else False
        self.tape: list[Any] = []
        self.made_long = False
        self.legible: list[Any] = []
        """That each character is a letter, which a counterexample would rather have."""
        self._path: Any = path

    def choice(self, count: int, odds: float | None = None) -> int:
        with NoTracing():
            low, high = 0, count
            while high - low > 1:
                middle = (low + high) // 2
                if self._path.flip(odds or (middle - low) / (high - low)):
                    high = middle
                else:
                    low = middle
            self.tape.append(low)
            return low

    def number(self, kind: type, limit: int | None = None) -> Any:
        with NoTracing():
            if limit is not None and self._has_plain_text is None:
                self._has_plain_text = self._path.flip(0.85)
            if limit is not None and self._has_plain_text:
                self.tape[-1] = _LETTERS[self.choice(len(_LETTERS))]
                return self.tape[-1]
            make = SymbolicInt if kind is int else RealBasedSymbolicFloat
            number = make(f"number{self._path.uniq()}")
            if limit is not None:
                self._path.add(smt.ge(number.var, smt.int_val(0)))
                self._path.add(smt.lt(number.var, smt.int_val(limit)))
                self.legible.append(smt.ge(number.var, smt.int_val(ord("a"))))
                self.legible.append(smt.le(number.var, smt.int_val(ord("z"))))
            self.tape.append(number)
            return number

    def long(self, hint: Any) -> Any:
        with NoTracing():
            # To learn at once that there can be no proof saves the time of trying for one.
            odds = 1.0 if self._path.is_first else 0.1
            if self._is_hunting or not self._path.flip(odds):
                return None
            self.made_long = True
            collection = proxy_for_type(hint, f"long{self._path.uniq()}")
        self._path.add(len(collection) > MAX_LENGTH)
        return collection


def _without_branches(original: Any, wins: Callable[[Any, Any], Any]) -> Callable[..., Any]:
    """Return `max` or `min` as one term. Their branches would multiply with each field."""

    def extreme(*arguments: Any, **options: Any) -> Any:
        if len(arguments) == 1:
            arguments = (list(arguments[0]),)
        with NoTracing():
            items = arguments[0] if len(arguments) == 1 else arguments
            symbolic = [isinstance(item, SymbolicInt) for item in items]
            plain = [type(item) is int for item in items]
            if not options and any(symbolic) and sum(symbolic) + sum(plain) == len(items):
                terms = [smt.int_val(item) if type(item) is int else item.var for item in items]
                return SymbolicInt(functools.reduce(lambda a, b: smt.ite(wins(a, b), a, b), terms))
        return original(*arguments, **options)

    return extreme


class _IdentityWatch(TracingModule):
    """Equal plain values may or may not be one object, and symbolic ones do not show which."""

    opcodes_wanted = frozenset([dis.opmap["IS_OP"]])

    def trace_op(self, frame: types.FrameType, codeobj: Any, opcodenum: int) -> None:
        if frame.f_code not in _user_codes or frame.f_code.co_name == "__eq__":
            return
        unique = (type(None), bool, SymbolicBool, enum.Enum, type, type(NotImplemented))
        operands = [frame_stack_read(frame, index) for index in (-1, -2)]
        if not any(type(each) is object or isinstance(each, unique) for each in operands):
            _doubt_identity()


def _opaque_identity(test: Callable[[Any, Any], bool]) -> Callable[[Any, Any], bool]:
    def watched(x: Any, y: Any) -> bool:
        with NoTracing():
            if x is not None and y is not None:
                _doubt_identity()
            return test(x, y)

    return watched


def _doubt_identity() -> None:
    path: Any = context_statespace()
    path.doubt = path.doubt or f"`is`{_place()} is opaque on values: use =="


def _frames() -> Iterator[types.FrameType]:
    frame: types.FrameType | None = sys._getframe(1)
    while frame is not None:
        yield frame
        frame = frame.f_back


def _called_by(name: str) -> bool:
    return any(frame.f_code.co_name == name for frame in itertools.islice(_frames(), 12))


def _user_frame() -> types.FrameType | None:
    return next((frame for frame in _frames() if frame.f_code in _user_codes), None)


def _place() -> str:
    if (frame := _user_frame()) is None:
        return ""
    code = frame.f_code
    return f" in {code.co_name} ({os.path.basename(code.co_filename)}:{frame.f_lineno})"


def _stop_if_bound_to_raise() -> None:
    """A value in the text of an exception need not be known, which would take a path for each."""
    if (frame := _user_frame()) is None:
        return
    for step in dis.get_instructions(frame.f_code):
        if step.offset < frame.f_lasti:
            continue
        if step.opname == "RAISE_VARARGS":
            raise WillRaise
        if step.opcode in dis.hasjrel or step.opname.startswith(("RETURN", "YIELD")):
            return
