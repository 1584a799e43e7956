"""The paper's CRDT: one node's state, its update and its merge."""

from __future__ import annotations

import os
from typing import Any, Generic, NamedTuple, TypeVar, cast

from handoff._core import node, replica
from handoff._display.text import excerpt, short_repr
from handoff._errors import Error
from handoff._lazy import public
from handoff._model.message import Message
from handoff._model.monoid import BaseMonoid, BytesLike, V
from handoff._model.types import TypeLike, monoid_of, resolve

_Self = TypeVar("_Self", bound="BaseReplica[Any]")


class Clocks(NamedTuple):
    """The source and destination clocks that tie a token to its one slot."""

    sck: int
    dck: int


class Token(NamedTuple):
    """A value on its way to the slot that has the same clocks."""

    clocks: Clocks
    value: Any


class StateReads(Generic[V]):
    """The parts of the paper's state that a replica and a `Node` both show."""

    _core: replica.Replica | node.Node

    @property
    def id(self) -> str:
        """This node's name, which no other node may ever use."""
        return self._core.id()

    @property
    def tier(self) -> int:
        """The distance from the roots, which are tier 0. Values move to lower tiers."""
        return self._core.tier()

    @property
    def own(self) -> V:
        """What this node accounts for and has not put in a token."""
        return cast("V", self._core.own())

    @property
    def slots(self) -> dict[str, Clocks]:
        """The slots that wait for a token, by source."""
        return {src: Clocks(sck, dck) for src, sck, dck in self._core.slots()}

    @property
    def tokens(self) -> dict[tuple[str, str], Token]:
        """This node's tokens and those that it caches, by source and destination."""
        return {
            (src, dst): Token(Clocks(sck, dck), value)
            for src, dst, sck, dck, value in self._core.tokens()
        }


class ReplicaReads(StateReads[V]):
    """The rest of that state, which a replica and a snapshot of a simulated node both show."""

    _core: replica.Replica

    @property
    def value(self) -> V:
        """The paper's fetch: no update is counted twice, and all are once the network settles."""
        return cast("V", self._core.value())

    @property
    def below(self) -> V:
        """A lower bound of what lower tiers account for."""
        return cast("V", self._core.below())

    @property
    def roots(self) -> dict[str, V]:
        """In tier 0, what each other root is known to account for, by id."""
        return self._core.roots()

    @property
    def sck(self) -> int:
        """The source clock: how many tokens this node has made."""
        return self._core.sck()

    @property
    def dck(self) -> int:
        """The destination clock: how many slots this node has opened."""
        return self._core.dck()


class BaseReplica(ReplicaReads[V]):
    """What `Replica` and the plugin classes share.

    What is read out is a snapshot, and a call that raises changes nothing. A copy is the same
    node, so only one of the two may go on being updated.
    """

    _kind: TypeLike

    def __init__(self, kind: TypeLike, id: str | None, tier: int) -> None:
        self._core = replica.Replica(
            resolve(kind), os.urandom(16).hex() if id is None else id, tier
        )
        self._kind = kind

    @classmethod
    def _decode(cls: type[_Self], data: BytesLike, kind: TypeLike, max_bytes: int) -> _Self:
        self = cls.__new__(cls)
        self._core = replica.Replica.from_bytes(resolve(kind), data, max_bytes)
        self._kind = kind
        return self

    def add(self, event: Any, /) -> None:
        """Issue an update: a value of a monoid, or one event of a plugin, such as a key."""
        self._core.add(event)

    def record(self, observation: Any, /) -> None:
        """Add what the monoid's `of` makes of an observation. If a part is refused, none is added.

        A plugin's observation is an event, so there this is `add`.
        """
        self._core.record(observation)

    def merge(
        self,
        other: BaseReplica[Any] | Message | BytesLike,
        /,
        *,
        max_bytes: int = replica.MAX_BYTES,
    ) -> None:
        """Merge a replica, a message or the bytes of either. To merge again is harmless.

        Raises:
            DecodeError: The bytes are damaged, foreign, too new or longer than `max_bytes`.
            MonoidMismatch: `other` is of another type.
            MessageRefused: The message is meant for another node.
            IdReused: `other` knows a later state of this node.
        """
        if isinstance(other, Message):
            self._core.merge_message(other._core)
        elif isinstance(other, BaseReplica):
            self._core.merge_replica(other._core)
        elif isinstance(other, BytesLike):
            self._core.merge_bytes(other, max_bytes)
        else:
            raise TypeError(
                f"merge() takes a replica, a Message or bytes, not {type(other).__name__}"
            )

    def view(self, peer: str, tier: int) -> Message:
        """Return what the node with id `peer`, of that tier, needs of this replica.

        If this replica must outlive a crash, store it before sending each view.
        """
        return Message._wrap(self._core.view(peer, tier), self._kind)

    def reply(self, request: Message, /) -> Message:
        """Return a view for the sender of `request`, with only the slots that it is about.

        Raises:
            MonoidMismatch: `request` is of another type.
            MessageRefused: It is meant for another node.
        """
        if not isinstance(request, Message):
            raise TypeError(f"reply() takes a Message, not {type(request).__name__}")
        return Message._wrap(self._core.reply(request._core), self._kind)

    def to_bytes(self) -> bytes:
        """Return the whole state, for `from_bytes` or a peer's `merge`."""
        return self._core.to_bytes()

    def _follow_paper(self) -> None:
        """Start again from zero, under the published rules. Real replicas will refuse this one."""
        self._core = self._core.new_under_paper_rules()

    def _apply(self, operation: str, *arguments: object) -> None:
        self._core.apply(operation, arguments)

    def _query(self, read: str, *arguments: object) -> Any:
        return self._core.query(read, arguments)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, BaseReplica):
            return NotImplemented
        return self._core.equals(other._core)

    def __copy__(self: _Self) -> _Self:
        twin = type(self).__new__(type(self))
        vars(twin).update(vars(self), _core=self._core.copy())
        return twin

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_core": self.to_bytes()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        core = replica.Replica.unpickle(resolve(state["_kind"]), state["_core"])
        vars(self).update(state, _core=core)

    def _label(self) -> str:
        return type(self).__name__

    def __repr__(self) -> str:
        try:
            part = self._core.outline(0)["value"]
            cut_or_shown = part[2] or resolve(self._kind).has_show
            value = excerpt(part, 80) if cut_or_shown else short_repr(self.value)
        except Error as error:
            value = f"<{type(error).__name__}>"
        return (
            f"<{self._label()} {self.id!r} tier={self.tier} value={value} "
            f"slots={self._core.slot_count()} tokens={self._core.token_count()}>"
        )

    def _repr_html_(self) -> str:
        from handoff._display.html import replica_html
        from handoff._model.preview import preview_of

        return replica_html(self._label(), self._core, preview_of(self._kind))


@public
class Replica(BaseReplica[V]):
    """A replica of any monoid.

    Args:
        kind: A monoid, or a plugin class.
        id: 1 to 255 bytes of text that no other node ever uses. Left out, a fresh random one.
        tier: 0 for a root. Values move to lower tiers, and only roots are remembered for ever.
    """

    def __init__(
        self, kind: BaseMonoid[V] | type[BaseReplica[V]], /, id: str | None = None, tier: int = 0
    ) -> None:
        super().__init__(cast("TypeLike", kind), id, tier)

    @classmethod
    def from_bytes(
        cls, data: BytesLike, kind: TypeLike, /, *, max_bytes: int = replica.MAX_BYTES
    ) -> Replica[Any]:
        """Return the replica of `kind` that `to_bytes` wrote, or raise `DecodeError`."""
        return cls._decode(data, kind, max_bytes)

    @property
    def monoid(self) -> BaseMonoid[Any]:
        """The monoid that combines this replica's values."""
        return monoid_of(self._kind)

    def _label(self) -> str:
        return f"{type(self).__name__} of {self.monoid.name}"
