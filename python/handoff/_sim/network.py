"""A network in which nothing happens until you say so."""

import copy
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, cast

from handoff._display.diagram import Diagram
from handoff._display.records import Action, Card, Step
from handoff._display.text import brief, plural
from handoff._model.arguments import integer, several
from handoff._model.message import Message
from handoff._model.monoid import BaseMonoid
from handoff._model.plugins import PluginReplica
from handoff._model.replica import BaseReplica, Replica
from handoff._model.types import TypeLike, displayed, resolve
from handoff._sim.steps import VALUE_WIDTH, card_of, cargo_of, effects_of, short_id

_SHOWN_STEPS = 40


@dataclass
class _Parcel:
    message: Message
    fate: str | None = None  # None while it is in flight
    delayed: bool = False


class SteppedNetwork:
    """Bare replicas whose messages you send, deliver, drop, duplicate and delay one by one.

    Messages are numbered from 1. A call that raises changes nothing. In Jupyter the network
    displays as a sequence diagram, and `print` gives the same as text.

    Args:
        kind: A plugin class or a monoid.
        tiers: Each node's tier, by id, in the order of the diagram's columns.

    Example:
        >>> net = SteppedNetwork(Counter, {"client": 1, "server": 0})
        >>> net.add("client", 9)
        >>> net.deliver(net.send("client", "server"))
        >>> list(net["server"].slots)
        ['client']
    """

    def __init__(self, kind: TypeLike, tiers: Mapping[str, int]) -> None:
        resolve(kind)
        if not isinstance(tiers, Mapping):
            raise TypeError(
                "tiers must map ids to tiers, as in {'client': 1, 'server': 0}, "
                f"not be a {type(tiers).__name__}"
            )
        if not tiers:
            raise ValueError("a network needs a node")
        if None in tiers:
            raise TypeError("an id must be a str, not None")
        self._nodes = {id: _replica(kind, id, tier) for id, tier in several(tiers, "tiers")}
        self._columns = {id: column for column, id in enumerate(tiers)}
        self._total = _replica(kind, "total", 0)
        self._first_cards = tuple(card_of(node) for node in self._nodes.values())
        self._parcels: list[_Parcel] = []
        self._steps: list[Step] = []

    def __getitem__(self, id: str) -> BaseReplica[Any]:
        """Return a snapshot of a node. Updating it does not affect the network."""
        if id not in self._nodes:
            raise KeyError(self._no_node(id))
        return copy.copy(self._nodes[id])

    def __iter__(self) -> Iterator[str]:
        return iter(self._nodes)

    @property
    def total(self) -> Any:
        """All updates so far: what every node should come to read."""
        return self._total.value

    @property
    def in_flight(self) -> dict[int, Message]:
        """The messages that were neither delivered nor dropped, by number."""
        return {n: p.message for n, p in enumerate(self._parcels, 1) if p.fate is None}

    def message(self, number: int, /) -> Message:
        """Return any message that was ever sent."""
        return self._parcel(number).message

    def add(self, node: str, event: Any, /) -> None:
        """Issue an update at a node: one event of a plugin, or a value of a monoid."""
        updated, total = copy.copy(self._node(node)), copy.copy(self._total)
        if isinstance(event, Iterator):
            raise TypeError("an event is read twice, so it cannot be an iterator")
        updated.add(event)
        total.add(event)
        shown = brief(displayed(updated._kind, event), VALUE_WIDTH)
        title, column = f"{short_id(node)} adds {shown}", self._columns[node]
        self._steps.append(Step("add", title, column, column, self._replace(updated)))
        self._total = total

    def send(self, sender: str, receiver: str, /) -> int:
        """Put the sender's view for the receiver in flight, and return its number."""
        return self._post("send", "send", self._view(sender, receiver))

    def reply(self, number: int, /) -> int:
        """Put the receiver's reply to a delivered message in flight, and return its number."""
        parcel = self._parcel(number)
        if parcel.fate != "delivered":
            state = "is still in flight" if parcel.fate is None else f"was {parcel.fate}"
            raise ValueError(f"message {number} {state}, and only a delivered one can be answered")
        answer = self._nodes[parcel.message.receiver].reply(parcel.message)
        return self._post("send", "reply", answer)

    def deliver(self, number: int | None = None, /) -> None:
        """Have its receiver merge a message: by default, the oldest that is not delayed."""
        if number is None and (number := self._next()) is None:
            if self.in_flight:
                raise ValueError("only delayed messages are in flight: deliver one by its number")
            raise ValueError("no message is in flight")
        parcel = self._in_flight(number)
        self._step("deliver", f"deliver #{number}", parcel.message, number)
        parcel.fate = "delivered"

    def deliver_all(self) -> None:
        """Deliver every message that is not delayed, oldest first, each as a step of its own."""
        while (number := self._next()) is not None:
            self.deliver(number)

    def transfer(self, sender: str, receiver: str, /) -> None:
        """Send a message and deliver it, in one step."""
        message = self._view(sender, receiver)
        number, title = len(self._parcels) + 1, f"{short_id(sender)} → {short_id(receiver)}"
        self._step("transfer", title, message, number)
        self._parcels.append(_Parcel(message, "delivered"))

    def drop(self, number: int, /) -> None:
        """Lose a message."""
        parcel = self._in_flight(number)
        self._step("drop", f"drop #{number}", parcel.message, number)
        parcel.fate = "dropped"

    def delay(self, number: int, /) -> None:
        """Hold a message back until it is delivered or dropped by its number."""
        parcel = self._in_flight(number)
        self._step("delay", f"delay #{number}", parcel.message, number)
        parcel.delayed = True

    def duplicate(self, number: int, /) -> int:
        """Put a copy of any message in flight, even a delivered one, and return its number."""
        return self._post("duplicate", f"copy #{number} as", self.message(number))

    def diagram(self, *, last: int | None = _SHOWN_STEPS) -> Diagram:
        """Return a sequence diagram of the `last` steps, or of all if that is None."""
        if last is not None and integer(last, "last") < 0:
            raise ValueError(f"last must be 0 or more, not {last}")
        skipped = 0 if last is None else max(0, len(self._steps) - last)
        return Diagram(self._cards(skipped), self._steps[skipped:], skipped, list(self.in_flight))

    def __str__(self) -> str:
        return str(self.diagram())

    def __repr__(self) -> str:
        return (
            f"<SteppedNetwork of {plural(len(self._nodes), 'node')}: "
            f"{plural(len(self._steps), 'step')}, {len(self.in_flight)} in flight>"
        )

    def _repr_svg_(self) -> str:
        return self.diagram().to_svg()

    def _no_node(self, id: object) -> str:
        return f"there is no node {brief(id, 60)}: the nodes are {brief(list(self._nodes))}"

    def _node(self, id: str) -> BaseReplica[Any]:
        if not isinstance(id, str):
            raise TypeError(f"a node is named by its id, a str, not {type(id).__name__}")
        if id not in self._nodes:
            raise ValueError(self._no_node(id))
        return self._nodes[id]

    def _view(self, sender: str, receiver: str) -> Message:
        source, target = self._node(sender), self._node(receiver)
        if source is target:
            raise ValueError(f"{brief(sender)} cannot send a message to itself")
        return source.view(receiver, target.tier)

    def _parcel(self, number: int) -> _Parcel:
        if not 1 <= integer(number, "a message's number") <= len(self._parcels):
            sent = f"the last is {len(self._parcels)}" if self._parcels else "none has been sent"
            raise ValueError(f"there is no message {number}: {sent}")
        return self._parcels[number - 1]

    def _in_flight(self, number: int) -> _Parcel:
        parcel = self._parcel(number)
        if parcel.fate is not None:
            raise ValueError(
                f"message {number} was already {parcel.fate}: "
                f"duplicate({number}) puts a copy in flight"
            )
        return parcel

    def _next(self) -> int | None:
        ready = (n for n, p in enumerate(self._parcels, 1) if p.fate is None and not p.delayed)
        return next(ready, None)

    def _post(self, action: Action, verb: str, message: Message) -> int:
        number = len(self._parcels) + 1
        route = f" {short_id(message.sender)} → {short_id(message.receiver)}" * (action == "send")
        self._step(action, f"{verb} #{number}{route}", message, number)
        self._parcels.append(_Parcel(message))
        return number

    def _step(self, action: Action, title: str, message: Message, number: int) -> None:
        """Record a step. In one that delivers the message, its receiver merges it."""
        cargo, cards = cargo_of(message), self._cards(len(self._steps))
        effects: tuple[str, ...] = ()
        if action in ("deliver", "transfer"):
            before = self._nodes[message.receiver]
            after = copy.copy(before)
            after.merge(message)
            effects, cards = effects_of(before, after, message), self._replace(after)
        source, target = self._columns[message.sender], self._columns[message.receiver]
        self._steps.append(Step(action, title, source, target, cards, effects, number, cargo))

    def _cards(self, steps: int) -> tuple[Card, ...]:
        """Return what the nodes held after this many steps."""
        return self._steps[steps - 1].cards if steps else self._first_cards

    def _replace(self, node: BaseReplica[Any]) -> tuple[Card, ...]:
        """Take a node's new state, and return the cards with it."""
        cards = list(self._cards(len(self._steps)))
        cards[self._columns[node.id]] = card_of(node)
        self._nodes[node.id] = node
        return tuple(cards)


def _replica(kind: TypeLike, id: str, tier: int) -> BaseReplica[Any]:
    if isinstance(kind, BaseMonoid):
        return Replica(kind, id, tier)
    return cast("type[PluginReplica[Any]]", kind)(id, tier)
