"""The whole protocol as a state machine, for those who bring their own transport and storage."""

from collections.abc import Iterable, Mapping
from typing import Any, Literal, NamedTuple, NoReturn, TypeAlias, cast

from handoff._core import node
from handoff._lazy import public
from handoff._model.arguments import Key
from handoff._model.monoid import BaseMonoid, BytesLike, V
from handoff._model.replica import BaseReplica, StateReads
from handoff._model.tuning import Tuning
from handoff._model.types import TypeLike, resolve

Phase: TypeAlias = Literal["active", "draining", "sealed", "retired", "halted"]
Rows: TypeAlias = Mapping[bytes, bytes] | Iterable[tuple[bytes, bytes]]


class Row(NamedTuple):
    """One entry of a node's store. An empty value deletes the key."""

    key: bytes
    value: bytes


class Outgoing(NamedTuple):
    """A message for the `Node.receive` of the node whose id is `to`."""

    to: str
    data: bytes


class Output(NamedTuple):
    """What a poll asks of its caller.

    Attributes:
        rows: Store all of these or none, durably, and then pass `batch` to `Node.stored`.
        batch: 0 if there are no rows.
        messages: Send these. They show only what is stored already, and may be lost, repeated or
            reordered.
    """

    rows: list[Row]
    batch: int
    messages: list[Outgoing]


class Census(NamedTuple):
    """What a node holds for others. With no client at work, each of these comes to zero."""

    slots: int
    tokens: int
    notices: int
    tombstones: int


class Forgotten(NamedTuple):
    """What `Node.forget` dropped. `value` is the sum of the tokens, which may not have arrived."""

    value: Any
    tokens: int
    notices: int
    slots: int


class Restored(NamedTuple):
    """The whole of a new store, and what waited in the backup and may not have been handed off."""

    rows: list[Row]
    dropped: Any


@public
class Node(StateReads[V]):
    """A replica and every protocol decision around it, with no clock, socket, thread or file.

    Call `poll` whenever `next_deadline` has come, which may be at once after any other call. Times
    are seconds on a monotonic clock, which may start again with each new `Node`. A call that raises
    changes nothing, except that `IdReused` halts the node for good, and `TooMuchPending` may find
    it full.

    Args:
        kind: A monoid, or a plugin class.
        id: Left out, the id in `rows`; or a fresh one, if they have none or one that has retired.
        tier: 0 for a root. Values move to lower tiers.
        peers: The tier, by id, of every server that this one talks to: those of a lower tier,
            those of a higher tier that use it, the other servers of its own clients and, at a
            root, other roots. Never a client.
        rows: All that the node's store holds, in any order.
        durable: False gives no rows to store. Such a node must take a new id at each start.
        tuning: Timers and limits.
        serves: Peers list this node, so it tells them when it retires even if no client has called.
        extensions: No peer is of the first release, so all may be sent what it lacks.

    Raises:
        StoreMismatch: `rows` belong to another id or tier.
        DecodeError: `rows` are damaged, or of another type.
    """

    _core: node.Node

    def __init__(
        self,
        kind: BaseMonoid[V] | type[BaseReplica[V]],
        /,
        id: str | None = None,
        tier: int = 0,
        *,
        peers: Mapping[str, int] | Iterable[tuple[str, int]] = (),
        rows: Rows = (),
        durable: bool = True,
        tuning: Tuning | None = None,
        serves: bool = False,
        extensions: bool = False,
    ) -> None:
        options = dict(locals())  # the engine takes the other arguments by name
        self._type = resolve(cast("TypeLike", kind))
        self._tuning = Tuning() if tuning is None else tuning
        self._core = node.Node(self._type, options | {"tuning": self._tuning})

    def add(self, event: Any, /) -> None:
        """Issue an update: a value of a monoid, or one event of a plugin, such as a key.

        Raises `TooMuchPending` or `Retiring` if it cannot be taken.
        """
        self._core.add(event)

    def receive(
        self, data: BytesLike, /, now: float, *, sender: tuple[str, int] | None = None
    ) -> None:
        """Take one message of another node. With `sender`, an id and a tier, only from that node.

        Raises `DecodeError`, `MessageRefused` or `IdReused`.
        """
        self._core.receive(data, now, sender)

    def poll(self, now: float) -> Output:
        """Return rows to store and messages to send. One batch of rows is out at a time."""
        rows, batch, messages = self._core.poll(now)
        return Output(list(map(Row._make, rows)), batch, list(map(Outgoing._make, messages)))

    def stored(self, batch: int) -> None:
        """Say that a batch is durable. The next poll gives the messages that waited for it."""
        self._core.stored(batch)

    def next_deadline(self) -> float | None:
        """Return when to poll, which may be in the past, or None if only a call can bring work."""
        return self._core.next_deadline()

    def flush(self) -> int:
        """Return a ticket for all updates so far. Later ones do not delay it."""
        return self._core.flush()

    def flushed(self, ticket: int) -> bool:
        """Return whether a ticket's updates are in a lower tier's store; at a root, in its own."""
        return self._core.flushed(ticket)

    def in_doubt(self, ticket: int) -> bool:
        """Return whether a ticket will never be flushed, because a token's server is gone.

        So is each new ticket, until `take_doubt`.
        """
        return self._core.in_doubt(ticket)

    def take_doubt(self) -> V | None:
        """Return the updates that may or may not have been counted, once; or None."""
        return cast("V | None", self._core.take_doubt())

    def refresh(self, *, keys: Iterable[Key] | None = None, prefix: Key | None = None) -> int:
        """Start to flush, and then to fetch by way of a root. Return a ticket for `refreshed`.

        It fetches `keys` and all keys that start with `prefix`, or, with neither, everything.
        """
        return self._core.refresh(keys, prefix)

    def refreshed(self, ticket: int) -> bool:
        """Return whether the refresh that gave this ticket has ended."""
        return self._core.refreshed(ticket)

    def watch(
        self, every: float, *, keys: Iterable[Key] | None = None, prefix: Key | None = None
    ) -> None:
        """Make a selection readable from now on, and refresh all that is watched this often."""
        self._core.watch(every, keys, prefix)

    def unwatch(self) -> None:
        """Stop refreshing. What was watched stays readable."""
        self._core.unwatch()

    def has_fetched(self, *, keys: Iterable[Key] | None = None, prefix: Key | None = None) -> bool:
        """Return whether `value` can give this selection. A root has everything."""
        return self._core.has_fetched(keys, prefix)

    def value(self, *, keys: Iterable[Key] | None = None, prefix: Key | None = None) -> V:
        """Return a lower bound of all updates, with only the selected keys.

        Raises `NotFetched` unless they were watched or refreshed. A monoid that is not monotone is
        fetched and returned whole.
        """
        return cast("V", self._core.value(keys, prefix))

    def retire(self) -> None:
        """Take nothing more, pass on what is held, and have this node's slots closed.

        When `phase` is ``"retired"`` the node may leave for good.
        """
        self._core.retire()

    def resume(self) -> None:
        """Undo `retire`, unless the node has sealed."""
        self._core.resume()

    def abandon_idle(self) -> int:
        """After `retire`, stop waiting for the slots that clients have now, and return how many.

        Each may cost one token, unless that comes before the node has sealed.
        """
        return self._core.abandon_idle()

    def forget(self, id: str) -> Forgotten:
        """Give up on a node: drop its link, tokens and notices, and keep its slot out of sight."""
        return Forgotten(*self._core.forget(id))

    def park(self, id: str, /) -> bool:
        """Keep only the number of the slot for `id`, as a server does after `park_after`.

        Its token still counts exactly once. Returns False, and changes nothing, if there is no
        such slot, or if its source may be of the first release: see `extensions`.
        """
        return self._core.park(id)

    def link(self, id: str, tier: int) -> None:
        """Add a peer, or try one again at once, as after a reconnection."""
        self._core.link(id, tier)

    def prefer(self, server: str) -> None:
        """Hand off to this peer until it stalls."""
        self._core.prefer(server)

    @staticmethod
    def restore(kind: TypeLike, backup: Rows, /, id: str) -> Restored:
        """Turn the rows of a backup into those of a node with a new id, which was never used.

        This never counts twice. It may lose what had not left the old node, and tokens addressed
        to it. Call `forget` with the old id on the nodes that were linked to it.
        """
        rows, dropped = node.restore(resolve(kind), backup, id)
        return Restored(list(map(Row._make, rows)), dropped)

    @property
    def phase(self) -> Phase:
        """``"active"``, then ``"draining"``, ``"sealed"`` and ``"retired"``; or ``"halted"``."""
        return cast("Phase", self._core.phase())

    @property
    def epoch(self) -> int:
        """The stored count by which this node's tombstones expire."""
        return self._core.epoch()

    @property
    def tuning(self) -> Tuning:
        """The timers and limits."""
        return self._tuning

    @property
    def server(self) -> str | None:
        """The peer that this node hands off to, if it has one."""
        return self._core.server() or None

    @property
    def peers(self) -> dict[str, int]:
        """The tier of each peer, by id."""
        return self._core.peers()

    @property
    def census(self) -> Census:
        """How many slots, tokens, notices and tombstones this node holds."""
        return Census(*self._core.census())

    @property
    def parked(self) -> int:
        """How many slots are kept only as numbers. `census` and `slots` have the named ones."""
        return self._core.parked()

    @property
    def pending(self) -> V:
        """The updates that no lower tier is known to have. Zero at a root."""
        return cast("V", self._core.pending())

    def __reduce__(self) -> NoReturn:
        raise TypeError("a Node cannot be copied or pickled: open a new one from its stored rows")

    def __repr__(self) -> str:
        slots, tokens, _, _ = self.census
        return (
            f"<Node of {self._type.name} {self.id!r} tier={self.tier} {self.phase} "
            f"slots={slots} tokens={tokens}>"
        )
