"""A network in which nothing happens until you say so."""

from __future__ import annotations

import copy
import functools
import os
import random
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from handoff._display.diagram import Diagram
from handoff._display.text import plural
from handoff._display.widget import Explorer
from handoff._lazy import public
from handoff._model.arguments import integer, several
from handoff._model.message import Message
from handoff._model.replica import BaseReplica
from handoff._model.types import TypeLike, resolve
from handoff._sim import autoplay, explain, guarantees
from handoff._sim.guarantees import Holdings, Violation
from handoff._sim.history import History, Move, Parcel, Rules
from handoff._sim.network_stage import NetworkStage
from handoff._sim.trace import Trace, TraceStep

_SHOWN_STEPS = 40
_Parcel = Parcel  # released pickles look for it here


@public
class SteppedNetwork:
    """Bare replicas whose messages you send, deliver, drop, duplicate and delay one by one.

    Messages are numbered from 1. A call that raises changes nothing. In Jupyter the network
    displays as a sequence diagram, `print` gives the same as text, and `explore` lets you click.

    Args:
        kind: A plugin class or a monoid.
        tiers: Each node's tier, by id, in the order of the diagram's columns.
        rules: ``"paper"`` runs the algorithm as published, with its faults.
        updates: What `play` and the explorer add. By default, examples that suit the type.

    Example:
        >>> net = SteppedNetwork(Counter, {"client": 1, "server": 0})
        >>> net.add("client", 9)
        >>> net.deliver(net.send("client", "server"))
        >>> list(net["server"].slots)
        ['client']
    """

    def __init__(
        self,
        kind: TypeLike,
        tiers: Mapping[str, int],
        *,
        rules: Rules = "handoff",
        updates: Iterable[Any] = (),
    ) -> None:
        self._shared = NetworkStage(History(kind, tiers, rules), _checked(updates, kind))

    @classmethod
    def story(
        cls,
        name: str,
        /,
        kind: TypeLike | None = None,
        *,
        rules: Rules | None = None,
        updates: Iterable[Any] = (),
    ) -> SteppedNetwork:
        """Return a network at the end of one of the `stories`; `rewind` goes back into it.

        By default it counts with a `Counter`, and a fault of the paper has the paper's rules.
        """
        from handoff._sim.stories import STORIES, play_story

        given = several(updates, "updates", pairs=False)
        return cls._of(play_story(name, kind, rules, given), given, STORIES[name].about)

    @staticmethod
    def stories() -> dict[str, str]:
        """Return the title of each ready story, by name."""
        from handoff._sim.stories import STORIES

        return {name: story.title for name, story in STORIES.items()}

    def __getitem__(self, id: str) -> BaseReplica[Any]:
        """Return a snapshot of a node. Updating it does not affect the network."""
        if id not in self._history.nodes:
            raise KeyError(self._history.no_node(id))
        return copy.copy(self._history.nodes[id])

    def __iter__(self) -> Iterator[str]:
        return iter(self._history.nodes)

    @property
    def kind(self) -> TypeLike:
        """The plugin class or the monoid."""
        return self._history.kind

    @property
    def rules(self) -> Rules:
        """``"handoff"`` or ``"paper"``."""
        return self._history.rules

    @property
    def total(self) -> Any:
        """All updates so far, but for those that a crash lost: what every node should read."""
        return self._history.sums["total"].value

    @property
    def holdings(self) -> Holdings:
        """Where the updates lie: the sum of own values, of open tokens, and of what was lost."""
        found = guarantees.audit(self._history)
        return Holdings(found["own_value"], found["tokens_value"], self._history.sums["lost"].value)

    @property
    def violations(self) -> list[Violation]:
        """Each guarantee that any step so far has broken, with the first such step."""
        return guarantees.violations(self._history)

    @property
    def in_flight(self) -> dict[int, Message]:
        """The messages that were neither delivered nor dropped, by number."""
        return {number: self.message(number) for number in sorted(self._history.flying)}

    @property
    def position(self) -> int:
        """How many steps have led to the present state."""
        return self._history.position

    @property
    def history(self) -> Trace:
        """The steps so far, each with an explanation and the paper's steps that fired."""
        history, broken = self._history, self.violations
        steps = [
            TraceStep(
                entry.move.verb,
                entry.node,
                entry.peer,
                explain.title(entry, history.kind),
                explanation=" ".join(explain.sentences(entry, history.kind)),
                fired=tuple(explain.fired(entry) or ()),
            )
            for entry in history.past
        ]
        trace = Trace(steps, failure=str(broken[0]) if broken else None)
        if history.earlier:
            return trace
        moves = [entry.move for entry in history.past]
        recipe = (history.kind, history.tiers, history.rules, moves)
        return trace._replayed_by(functools.partial(network_after, *recipe))

    def message(self, number: int, /) -> Message:
        """Return any message that was ever sent."""
        return self._history.parcel(number).message

    def add(self, node: str, event: Any, /) -> None:
        """Issue an update at a node: one event of a plugin, or a value of a monoid."""
        self._do("add", node, event)

    def send(self, sender: str, receiver: str, /) -> int:
        """Put the sender's view for the receiver in flight, and return its number."""
        return self._do("send", sender, receiver)

    def reply(self, number: int, /) -> int:
        """Put the receiver's reply to a delivered message in flight, and return its number."""
        return self._do("reply", number)

    def deliver(self, number: int | None = None, /) -> None:
        """Have its receiver merge a message: by default, the oldest that is not delayed.

        The message is lost instead if its link is cut, or its receiver is down.
        """
        if number is None and (number := self._history.next_message()) is None:
            if self._history.flying:
                raise ValueError("only delayed messages are in flight: deliver one by its number")
            raise ValueError("no message is in flight")
        self._do("deliver", number)

    def deliver_all(self) -> None:
        """Deliver every message that is not delayed, oldest first, each as a step of its own."""
        with self._shared.changing():
            while (number := self._history.next_message()) is not None:
                self._history.make(Move("deliver", (number,)))

    def transfer(self, sender: str, receiver: str, /) -> None:
        """Send a message and deliver it, in one step."""
        self._do("transfer", sender, receiver)

    def drop(self, number: int, /) -> None:
        """Lose a message."""
        self._do("drop", number)

    def delay(self, number: int, /) -> None:
        """Hold a message back until it is released, or delivered or dropped by its number."""
        self._do("delay", number)

    def release(self, number: int, /) -> None:
        """End a message's delay."""
        self._do("release", number)

    def duplicate(self, number: int, /) -> int:
        """Put a copy of any message in flight, even a delivered one, and return its number."""
        return self._do("duplicate", number)

    def replay(self, number: int, /) -> int:
        """Put a copy of a delivered or dropped message in flight, and return its number."""
        return self._do("replay", number)

    def cut(self, a: str, b: str, /) -> None:
        """Cut the link between two nodes, in both directions."""
        self._do("cut", a, b)

    def heal(self, a: str, b: str, /) -> None:
        """Mend a link that was cut."""
        self._do("heal", a, b)

    def crash(self, node: str, /) -> None:
        """Stop a node, and put it back to what it stored when it last sent a message.

        The updates that it has added since are lost, and leave the `total`.
        """
        self._do("crash", node)

    def restart(self, node: str, /) -> None:
        """Start a node that has crashed."""
        self._do("restart", node)

    def leave(self, node: str, /) -> None:
        """Let a node go for good, once it holds nothing but tokens that another has stored."""
        self._do("leave", node)

    def step(self) -> bool:
        """Deliver the next message, or else send one that helps. Return False if none would."""
        if move := autoplay.useful_move(self._history):
            self._do(move.verb, *move.arguments)
        return move is not None

    def play(self, steps: int = 1, /, *, seed: int = 0) -> None:
        """Take steps at random, with updates and every fault. A state and a seed fix them."""
        count, chance = (
            _whole(steps, "steps"),
            random.Random(f"{integer(seed, 'seed')} {self.position}"),
        )
        with self._shared.changing():
            for _ in range(count):
                self._history.make(self._shared.random_move(chance))

    def settle(self, *, max_steps: int = 10_000) -> bool:
        """End every fault, and `step` until nothing changes. Return False if that never came."""
        count = _whole(max_steps, "max_steps")
        with self._shared.changing():
            for move in autoplay.repairs(self._history):
                self._history.make(move)
            for _ in range(count):
                if (useful := autoplay.useful_move(self._history)) is None:
                    return True
                self._history.make(useful)
            return autoplay.useful_move(self._history) is None

    def rewind(self, position: int = -1, /) -> None:
        """Go to the state after that many steps; or, if it is negative, that many steps back.

        The later steps can be returned to in the same way, until another step is taken.
        """
        wanted = integer(position, "position")
        self._shared.seek(wanted if wanted >= 0 else self.position + wanted)

    def script(self) -> str:
        """Return a Python program that leaves a network called ``net`` in this state."""
        return self._shared.script()

    def explore(self) -> Explorer:
        """Return a widget that shows and changes this network. Needs the ``explore`` extra."""
        return Explorer(self._stage(), self)

    def to_html(self, path: str | os.PathLike[str]) -> None:
        """Write the steps as one file that plays without Python."""
        from handoff._display.page import write_page

        write_page(self._stage(), path)

    def diagram(self, *, last: int | None = _SHOWN_STEPS) -> Diagram:
        """Return a sequence diagram of the `last` steps, or of all if that is None."""
        from handoff._sim.network_diagram import diagram_of

        return diagram_of(self._history, None if last is None else _whole(last, "last"))

    def __str__(self) -> str:
        return str(self.diagram())

    def __repr__(self) -> str:
        history = self._history
        return (
            f"<SteppedNetwork of {plural(len(history.nodes), 'node')}: "
            f"{plural(len(history.earlier) + history.position, 'step')}, "
            f"{len(history.flying)} in flight>"
        )

    def _repr_svg_(self) -> str:
        return self.diagram().to_svg()

    def _repr_html_(self) -> str:
        return self.diagram()._repr_html_()

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_shared" not in state:
            state = {"_shared": NetworkStage(History.of_release(state), ())}
        vars(self).update(state)

    @classmethod
    def _of(cls, history: History, updates: Sequence[Any] = (), about: str = "") -> SteppedNetwork:
        self = cls.__new__(cls)
        self._shared = NetworkStage(history, updates, about)
        return self

    @property
    def _history(self) -> History:
        return self._shared.history

    def _stage(self) -> NetworkStage:
        return self._shared

    def _do(self, verb: str, *arguments: Any) -> int:
        with self._shared.changing():
            return self._history.make(Move(verb, arguments)).number


def network_after(
    kind: TypeLike, tiers: Mapping[str, int], rules: Rules, moves: Iterable[Move], about: str = ""
) -> SteppedNetwork:
    """Return a network that has made these moves, of which the monoid may refuse some."""
    history = History(kind, tiers, rules)
    for move in moves:
        history.make(move, keep_refusal=True)
    return SteppedNetwork._of(history, about=about)


def _checked(updates: Iterable[Any], kind: TypeLike) -> tuple[Any, ...]:
    given = several(updates, "updates", pairs=False)
    for update in given:
        resolve(kind).value_of(update)
    return given


def _whole(number: int, what: str) -> int:
    if integer(number, what) < 0:
        raise ValueError(f"{what} must be 0 or more, not {number}")
    return integer(number, what)
