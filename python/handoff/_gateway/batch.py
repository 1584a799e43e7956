"""The body of a request as one update, so that all of its events count or none."""

from typing import Any

from handoff._core import catalogue
from handoff._errors import TooMuchPending
from handoff._input.events import event_of, json_values, refusal
from handoff._input.report import EventError
from handoff._model.node import Node
from handoff._model.plugins import CounterMap
from handoff._model.tuning import Tuning
from handoff._model.types import TypeLike, monoid_of, resolve
from handoff.monoids import Buckets, Once, Window

MAX_ID_BYTES = 255


class BadEvent(EventError):
    """`number` counts the events from 1."""

    def __init__(self, message: str, number: int) -> None:
        super().__init__(message)
        self.number = number


def update_of(
    body: bytes, kind: TypeLike, tuning: Tuning, *, is_lines: bool, id: str | None
) -> tuple[Any, int]:
    """Return a value of the type's monoid, and the number of events. Raises `EventError`.

    Args:
        is_lines: Even a lone array is one event, and not the list of them.
        id: For a `Once`. The events are then those of its inner monoid.
    """
    try:
        text = body.decode("utf-8-sig")
    except UnicodeDecodeError as error:
        line = body.count(b"\n", 0, error.start) + 1
        raise EventError(f"the body, line {line}: not UTF-8") from None
    events = [event for _, event in json_values(text, "the body")]
    if len(events) == 1 and isinstance(events[0], list) and not is_lines:
        events = events[0]
    if id is None:
        return _sum(events, kind, tuning, repeatable=False), len(events)
    if not 0 < len(id.encode()) <= MAX_ID_BYTES:
        raise EventError(f"an Idempotency-Key has 1 to {MAX_ID_BYTES} bytes")
    if isinstance(kind, Once):
        return {id: _sum(events, kind.inner, tuning, repeatable=True)}, len(events)
    if isinstance(kind, Window) and isinstance(once := kind.inner, Once):
        window = Window(once.inner, kind.size, kind.step)
        total = _sum(events, window, tuning, repeatable=True)
        by_id = {bucket: {id: value} for bucket, value in total.buckets.items()}
        return Buckets(total.head, by_id), len(events)
    raise EventError(
        f"an Idempotency-Key needs a Once, or a Window of one. {resolve(kind).name:.200} keeps no "
        "ids, and would count a repeat again"
    )


def _sum(events: list[Any], kind: TypeLike, tuning: Tuning, *, repeatable: bool) -> Any:
    monoid, data_type = monoid_of(kind), resolve(kind)
    # It refuses what the gateway's client would, such as a long key, but here the event is known.
    node = Node(monoid, "batch", 1, durable=False, tuning=tuning)
    is_timed = catalogue.is_timed(data_type.monoid)
    for number, data in enumerate(events, 1):
        try:
            event = event_of(data, kind, repeatable=repeatable)
            is_amounts = kind is CounterMap and isinstance(event, dict)
            value = event if is_amounts or kind is monoid else data_type.value_of(event)
            if is_timed:
                catalogue.require_timely(data_type.monoid, value)
            node.add(value)
        except TooMuchPending:
            raise
        except Exception as error:  # a user's functions may raise anything
            raise BadEvent(refusal(f"event {number}", data, kind, error), number) from None
    return node.pending
