"""The state of a stepped network, and every step that led to it, so that each can be undone."""

import contextlib
import copy
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, TypeAlias, cast, get_args

from handoff._display.records import Card, Step
from handoff._display.text import brief
from handoff._model.arguments import integer, several
from handoff._model.message import Message
from handoff._model.monoid import BaseMonoid
from handoff._model.plugins import PluginReplica
from handoff._model.replica import BaseReplica, Replica
from handoff._model.types import TypeLike, displayed, resolve

Rules: TypeAlias = Literal["handoff", "paper"]


class Move(NamedTuple):
    """A call of a method of `SteppedNetwork`, and what a story says about it."""

    verb: str
    arguments: tuple[Any, ...]
    note: str = ""


class Observed(NamedTuple):
    """An update that the monoid's `of` made from a literal, which says more to a person."""

    value: Any
    observation: Any


@dataclass(frozen=True)
class Parcel:
    message: Message
    fate: str | None = None  # None while it is in flight
    delayed: bool = False


@dataclass
class Entry:
    """A move that was made. For a message, `node` is its receiver and `peer` its sender."""

    move: Move
    node: str
    peer: str | None = None
    number: int = 0
    message: Message | None = None
    before: BaseReplica[Any] | None = None  # the node, if this step updates it or merges into it
    after: BaseReplica[Any] | None = None
    blocked: str = ""  # why a delivery lost the message
    refused: str = ""  # what the monoid raised
    lost: frozenset[int] = frozenset()  # for a crash, the positions of the updates that it loses
    changes: list[tuple[str, Any, Any, Any]] = field(default_factory=list)  # table, key, old, new
    audit: Any = None  # what guarantees.py found, once somebody has asked


class History:
    """The tables are those after `position` entries. Later entries stay until another is made.

    A replica in a table is never changed, only replaced. A node stores its state whenever it sends
    a message, which is the least that the guarantees need (departure 5 in docs/algorithm.md).
    """

    def __init__(self, kind: TypeLike, tiers: Mapping[str, int], rules: Rules) -> None:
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
        if rules not in get_args(Rules):
            raise ValueError(f"rules must be 'handoff' or 'paper', not {brief(rules, 60)}")
        self.kind, self.rules = kind, rules
        self.nodes = {id: self._replica(id, tier) for id, tier in several(tiers, "tiers")}
        self.stored = {id: (node, 0) for id, node in self.nodes.items()}  # with its position
        self.down: dict[str, str] = {}  # "crashed" or "left"
        self.cuts: dict[frozenset[str], bool] = {}
        self.used: dict[frozenset[str], bool] = {}  # the links that a step has named
        self.parcels: dict[int, Parcel] = {}
        self.flying: dict[int, bool] = {}  # whether each is delayed
        self.first_total = self._replica("total", 0)
        self.sums = {"total": self.first_total, "lost": self.first_total}
        self.entries: list[Entry] = []
        self.position = 0
        # A released pickle kept only the pictures of its steps.
        self.earlier: list[Step] = []
        self.earliest: tuple[Card, ...] = ()

    @staticmethod
    def of_release(state: dict[str, Any]) -> "History":
        """Return the history that begins with the state of a released `SteppedNetwork`."""
        nodes, total = state["_nodes"], state["_total"]
        self = History(total._kind, {id: node.tier for id, node in nodes.items()}, "handoff")
        self.nodes, self.stored = nodes, {id: (node, 0) for id, node in nodes.items()}
        self.first_total = self.sums["total"] = total
        self.parcels = dict(enumerate(state["_parcels"], 1))
        self.flying = {n: each.delayed for n, each in self.parcels.items() if each.fate is None}
        self.earlier, self.earliest = state["_steps"], state["_first_cards"]
        return self

    @property
    def tiers(self) -> dict[str, int]:
        return {id: node.tier for id, node in self.nodes.items()}

    @property
    def past(self) -> list[Entry]:
        return self.entries[: self.position]

    def make(self, move: Move, *, keep_refusal: bool = False) -> Entry:
        """Make a move, or raise and change nothing. Or keep what the monoid raises as a step."""
        entry = Entry(move, "")
        try:
            getattr(self, f"_{move.verb}")(entry, *move.arguments)
        except Exception as error:
            if not keep_refusal or entry.before is None:
                raise
            entry.refused = f"{type(error).__name__}: {error}"
            entry.after, entry.changes = None, []
        self.entries[self.position :] = [entry]
        self.seek(self.position + 1)
        return entry

    def seek(self, position: int) -> None:
        while self.position != position:
            forward = self.position < position
            for name, key, old, new in self.entries[self.position - (not forward)].changes:
                table, value = getattr(self, name), new if forward else old
                if value is None:
                    table.pop(key, None)
                else:
                    table[key] = value
            self.position += 1 if forward else -1

    @contextlib.contextmanager
    def visiting(self, position: int) -> Iterator[None]:
        present = self.position
        try:
            self.seek(position)
            yield
        finally:
            self.seek(present)

    def next_message(self) -> int | None:
        return min((number for number, delayed in self.flying.items() if not delayed), default=None)

    def obstacle(self, sender: str, receiver: str) -> str:
        """Return why a message would be lost on this way, or ""."""
        if receiver in self.down:
            return f"its receiver has {self.down[receiver]}"
        return "its link is cut" if frozenset((sender, receiver)) in self.cuts else ""

    def no_node(self, id: object) -> str:
        return f"there is no node {brief(id, 60)}: the nodes are {brief(list(self.nodes))}"

    def parcel(self, number: int) -> Parcel:
        if integer(number, "a message's number") not in self.parcels:
            sent = f"the last is {len(self.parcels)}" if self.parcels else "none has been sent"
            raise ValueError(f"there is no message {number}: {sent}")
        return self.parcels[number]

    # Each verb checks its arguments and fills in an entry. None changes a table.

    def _add(self, entry: Entry, id: str, event: Any) -> None:
        node = self._live(id)
        if isinstance(event, Iterator):
            raise TypeError("an event is read twice, so it cannot be an iterator")
        entry.node, entry.before = id, node
        entry.after = _with(node, event)
        self._set(entry, "nodes", id, entry.after)
        self._set(entry, "sums", "total", _with(self.sums["total"], event))
        with contextlib.suppress(Exception):  # the caller may go on to change the event
            entry.move = entry.move._replace(arguments=(id, copy.deepcopy(event)))

    def _send(self, entry: Entry, sender: str, receiver: str) -> None:
        self._post(entry, self._view(sender, receiver))
        self._store(entry, sender)

    def _reply(self, entry: Entry, number: int) -> None:
        parcel = self.parcel(number)
        if parcel.fate != "delivered":
            state = "is still in flight" if parcel.fate is None else f"was {parcel.fate}"
            raise ValueError(f"message {number} {state}, and only a delivered one can be answered")
        self._post(entry, self._live(parcel.message.receiver).reply(parcel.message))
        self._store(entry, parcel.message.receiver)

    def _transfer(self, entry: Entry, sender: str, receiver: str) -> None:
        message = self._view(sender, receiver)
        if why := self.obstacle(sender, receiver):
            raise ValueError(f"the message cannot arrive: {why}")
        self._place(entry, len(self.parcels) + 1, Parcel(message, "delivered"))
        self._store(entry, sender)
        self._merge(entry, message)

    def _deliver(self, entry: Entry, number: int) -> None:
        message = self._in_flight(number).message
        entry.blocked = self.obstacle(message.sender, message.receiver)
        self._place(entry, number, Parcel(message, "dropped" if entry.blocked else "delivered"))
        if not entry.blocked:
            self._merge(entry, message)

    def _drop(self, entry: Entry, number: int) -> None:
        self._place(entry, number, Parcel(self._in_flight(number).message, "dropped"))

    def _delay(self, entry: Entry, number: int) -> None:
        self._place(entry, number, Parcel(self._in_flight(number).message, delayed=True))

    def _release(self, entry: Entry, number: int) -> None:
        if not self._in_flight(number).delayed:
            raise ValueError(f"message {number} is not delayed")
        self._place(entry, number, Parcel(self.parcels[number].message))

    def _duplicate(self, entry: Entry, number: int) -> None:
        self._post(entry, self.parcel(number).message)

    def _replay(self, entry: Entry, number: int) -> None:
        if self.parcel(number).fate is None:
            raise ValueError(f"message {number} is still in flight: duplicate({number}) copies it")
        self._duplicate(entry, number)

    def _cut(self, entry: Entry, a: str, b: str) -> None:
        if (link := self._link(entry, a, b)) in self.cuts:
            raise ValueError(f"the link between {brief(a, 60)} and {brief(b, 60)} is already cut")
        self._set(entry, "cuts", link, True)

    def _heal(self, entry: Entry, a: str, b: str) -> None:
        if (link := self._link(entry, a, b)) not in self.cuts:
            raise ValueError(f"the link between {brief(a, 60)} and {brief(b, 60)} is not cut")
        self._set(entry, "cuts", link, None)

    def _crash(self, entry: Entry, id: str) -> None:
        self._live(id)
        state, since = self.stored[id]
        added = {n: e for n, e in enumerate(self.past, 1) if e.move.verb == "add" and e.changes}
        gone = {n for each in self.past for n in each.lost}
        entry.node = id
        entry.lost = frozenset(n for n in added if n > since and added[n].node == id) - gone
        if entry.lost:  # a monoid cannot subtract
            kept = [e.move.arguments[1] for n, e in added.items() if n not in gone | entry.lost]
            lost = [added[n].move.arguments[1] for n in sorted(entry.lost)]
            self._set(entry, "sums", "total", _with(self.first_total, *kept))
            self._set(entry, "sums", "lost", _with(self.sums["lost"], *lost))
        self._set(entry, "nodes", id, state)
        self._set(entry, "down", id, "crashed")

    def _restart(self, entry: Entry, id: str) -> None:
        self._node(id)
        if self.down.get(id) != "crashed":
            raise ValueError(f"{brief(id, 60)} has {self.down.get(id, 'not crashed')}")
        entry.node = id
        self._set(entry, "down", id, None)

    def _leave(self, entry: Entry, id: str) -> None:
        node = self._live(id)
        others = [s for o, (s, _) in self.stored.items() if o != id and self.down.get(o) != "left"]
        safe = {token for other in others for token in _token_ids(other)}
        for is_so, why in (
            (node.tier == 0, "it is a root"),
            (node._core.has_own(), "it has not handed off its own value"),
            (node._core.slot_count(), "it has an open slot"),
            (_token_ids(node) - safe, "no other node has stored a copy of its token"),
        ):
            if is_so:
                raise ValueError(f"{brief(id, 60)} cannot leave: {why}")
        entry.node = id
        self._set(entry, "down", id, "left")

    def _set(self, entry: Entry, table: str, key: Any, value: Any) -> None:
        entry.changes.append((table, key, getattr(self, table).get(key), value))

    def _place(self, entry: Entry, number: int, parcel: Parcel) -> None:
        entry.number, entry.message = int(number), parcel.message
        entry.node, entry.peer = parcel.message.receiver, parcel.message.sender
        self._set(entry, "used", frozenset((entry.node, entry.peer)), True)
        self._set(entry, "parcels", entry.number, parcel)
        self._set(entry, "flying", entry.number, None if parcel.fate else parcel.delayed)

    def _post(self, entry: Entry, message: Message) -> None:
        self._place(entry, len(self.parcels) + 1, Parcel(message))

    def _store(self, entry: Entry, id: str) -> None:
        self._set(entry, "stored", id, (self.nodes[id], self.position))

    def _merge(self, entry: Entry, message: Message) -> None:
        entry.before = self.nodes[message.receiver]
        entry.after = copy.copy(entry.before)
        entry.after.merge(message)
        self._set(entry, "nodes", message.receiver, entry.after)

    def _node(self, id: str) -> BaseReplica[Any]:
        if not isinstance(id, str):
            raise TypeError(f"a node is named by its id, a str, not {type(id).__name__}")
        if id not in self.nodes:
            raise ValueError(self.no_node(id))
        return self.nodes[id]

    def _live(self, id: str) -> BaseReplica[Any]:
        node = self._node(id)
        if id in self.down:
            remedy = ": restart it first" if self.down[id] == "crashed" else ""
            raise ValueError(f"{brief(id, 60)} has {self.down[id]}{remedy}")
        return node

    def _link(self, entry: Entry, a: str, b: str) -> frozenset[str]:
        if self._node(a) is self._node(b):
            raise ValueError(f"{brief(a, 60)} has no link to itself")
        entry.peer, entry.node = a, b
        self._set(entry, "used", frozenset((a, b)), True)
        return frozenset((a, b))

    def _view(self, sender: str, receiver: str) -> Message:
        source, target = self._live(sender), self._node(receiver)
        if source is target:
            raise ValueError(f"{brief(sender)} cannot send a message to itself")
        return source.view(receiver, target.tier)

    def _in_flight(self, number: int) -> Parcel:
        parcel = self.parcel(number)
        if parcel.fate is not None:
            raise ValueError(
                f"message {number} was already {parcel.fate}: "
                f"duplicate({number}) puts a copy in flight"
            )
        return parcel

    def _replica(self, id: str, tier: int) -> BaseReplica[Any]:
        node: BaseReplica[Any]
        if isinstance(self.kind, BaseMonoid):
            node = Replica(self.kind, id, tier)
        else:
            node = cast("type[PluginReplica[Any]]", self.kind)(id, tier)
        if self.rules == "paper":
            node._follow_paper()
        return node


def event_of(update: Any) -> Any:
    return update.value if isinstance(update, Observed) else update


def update_text(kind: TypeLike, update: Any, width: int) -> str:
    shown = update.observation if isinstance(update, Observed) else displayed(kind, update)
    return brief(shown, width)


def _with(node: BaseReplica[Any], *events: Any) -> BaseReplica[Any]:
    updated = copy.copy(node)
    for event in events:
        updated.add(event_of(event))
    return updated


def _token_ids(node: BaseReplica[Any]) -> set[tuple[str, str, tuple[int, int]]]:
    return {token[:3] for token in node._core.outline(node._core.token_count())["tokens"][0]}
