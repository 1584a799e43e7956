"""Lines and JSON as the events of a type, each checked.

An event is what a client's `add` takes. For a `CounterMap` it may also be a dict of amounts.
"""

import itertools
import json
import re
from collections.abc import Callable, Iterable, Iterator
from decimal import Decimal
from typing import Any, TypeAlias

from handoff._input.lines import MAX_LINE_CHARACTERS, Line, Lines
from handoff._input.numbers import exact, plain_number
from handoff._input.observation import DECODER, TooDeep, observation_of, parse_json
from handoff._input.report import EventError, Report
from handoff._input.resemblance import warn_if_not_keys
from handoff._model.json_text import dumps
from handoff._model.monoid import BaseMonoid
from handoff._model.plugins import Counter, CounterMap, PNCounter
from handoff._model.types import TypeLike, resolve
from handoff.monoids import Count, MapOf

Event: TypeAlias = tuple[int, Any]

REFUSALS = (TypeError, ValueError, OverflowError)

_AMOUNTS = MapOf(Count())
# No whole event is such a line, so the JSON goes on in the next.
_OPENS = re.compile(r"\s*(\{|\[(.*[,{\[])?|\[\s*\{.*\})\s*", re.DOTALL)
_SPACE = re.compile(r"[ \t\r\n]*")


def read_events(lines: Lines, kind: TypeLike) -> Iterator[Event]:
    """The numbered events of a file: one to a line, or for JSON also one array or indented."""
    numbered = iter(lines)
    if kind is CounterMap:
        yield from warn_if_not_keys(numbered, lines)
        return
    head = list(itertools.islice(numbered, 1))
    text = head[0][1] if head else ""
    fault = _fault(event_of_line, text, kind) if text.lstrip().startswith(("[", "{")) else None
    if fault is not None and not isinstance(fault, TooDeep):
        head += itertools.islice(numbered, 1)
        is_json = _fault(lambda text, _: parse_json(text), text, kind) is None
        opens = len(head) > 1 and not is_json and _OPENS.fullmatch(text)
        if opens or (len(head) == 1 and is_json):
            yield from _document(itertools.chain(head, numbered), lines, kind)
            return
    yield from checked(itertools.chain(head, numbered), event_of_line, kind, lines.report)


def event_of_line(line: str, kind: TypeLike) -> Any:
    """A line is a key, an amount or JSON."""
    if kind is CounterMap:
        return line
    if kind in (Counter, PNCounter):
        return event_of(re.sub(r'^\s*"(.*)"\s*$', r"\1", line), kind)
    return event_of(parse_json(line), kind)


def event_of(data: Any, kind: TypeLike, *, repeatable: bool = False) -> Any:
    """Return the event of what `parse_json` gave. See `observation_of`."""
    if kind is CounterMap and isinstance(data, dict):
        return accepted(observation_of(data, _AMOUNTS), kind)
    if kind in (Counter, PNCounter):
        return accepted(_amount(data), kind)
    return accepted(observation_of(data, kind, repeatable=repeatable), kind)


def accepted(observation: Any, kind: TypeLike) -> Any:
    """Return an observation's event, or raise what a client would for it."""
    if kind is CounterMap and isinstance(observation, dict):
        return _AMOUNTS.of(observation)
    if isinstance(kind, BaseMonoid):
        event = kind.of(observation)
        if kind._calls_python or kind._has_users_plugin:  # it may take any shape until it adds
            kind.plus(kind.zero, event)
        return event
    resolve(kind).event(observation)
    return observation


def checked(
    items: Iterable[tuple[int, Any]],
    convert: Callable[[Any, TypeLike], Any],
    kind: TypeLike,
    report: Report,
) -> Iterator[Event]:
    """Convert each item, and report those that are no events."""
    for number, item in items:
        try:
            event = convert(item, kind)
        except Exception as error:  # a user's functions may raise anything
            report.bad(number, refusal(f"{report.unit} {number}", item, kind, error))
        else:
            yield number, event


def refusal(place: str, item: Any, kind: TypeLike, error: Exception) -> str:
    """Say why a line or a piece of JSON is no event."""
    cause = error if isinstance(error, REFUSALS) else f"{type(error).__name__}: {error}"
    try:
        text = item if isinstance(item, str) else dumps(item, ensure_ascii=False)
    except (RecursionError, ValueError):
        text = "..."
    return f"{place}, {text[:60]!r}, is not an event of {resolve(kind).name}: {cause}"


def _amount(data: Any) -> int:
    try:
        number = plain_number(data) if isinstance(data, str) else data
    except ValueError:
        number = None
    number = exact(number) if isinstance(number, Decimal) else number
    if type(number) is not int:
        raise ValueError("expected a whole number")
    return number


def _fault(convert: Callable[[Any, TypeLike], Any], item: Any, kind: TypeLike) -> Exception | None:
    try:
        convert(item, kind)
    except Exception as error:  # a user's functions may raise anything
        return error
    return None


def _document(numbered: Iterator[Line], lines: Lines, kind: TypeLike) -> Iterator[Event]:
    """All of it is parsed first, so JSON that breaks off counts nothing."""
    pieces, last, length = [], 1, 0
    for number, line in numbered:
        pieces.append("\n" * (number - last) + line)
        last, length = number, length + len(line)
        if length > MAX_LINE_CHARACTERS:
            raise EventError(
                f"{lines.name} is over {MAX_LINE_CHARACTERS:,} characters of JSON that spans "
                "lines: give one event to a line, as jq -c '.[]' does"
            )
    if lines.report.skipped:  # the rest might still parse, and mean something else
        raise EventError(f"{lines.name} is JSON that spans lines, so none of them can be skipped")
    values = json_values("".join(pieces), lines.name)
    if len(values) == 1 and isinstance(array := values[0][1], list):
        has_events = any(_fault(event_of, item, kind) is None for item in array)
        if has_events or not array or (len(pieces) > 1 and _fault(event_of, array, kind)):
            lines.report.unit = "item"
            values = list(enumerate(array, 1))
    return checked(values, event_of, kind, lines.report)


def json_values(text: str, name: str) -> list[tuple[int, Any]]:
    """Each JSON value in the text, with the line that it starts on."""
    values: list[tuple[int, Any]] = []
    line, start, end = 1, 0, 0
    while (space := _SPACE.match(text, end)) and space.end() < len(text):
        line, start = line + text.count("\n", start, space.end()), space.end()
        try:
            value, end = DECODER.raw_decode(text, start)
        except json.JSONDecodeError as error:
            raise EventError(f"{name}, line {error.lineno}: expected JSON ({error.msg})") from None
        except (ValueError, RecursionError) as error:
            cause = error if isinstance(error, ValueError) else TooDeep()
            raise EventError(f"{name}, in the JSON from line {line}: {cause}") from None
        values.append((line, value))
    return values
