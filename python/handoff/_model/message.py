"""What passes between replicas."""

from __future__ import annotations

from typing import Any

from handoff._core import replica
from handoff._lazy import public
from handoff._model.monoid import BytesLike
from handoff._model.types import TypeLike, resolve


@public
class Message:
    """What one peer needs of a replica. `view` and `reply` make one.

    It never changes, and may be lost, delayed or merged any number of times. Only the node that it
    names can merge it.
    """

    __slots__ = ("_core", "_kind")

    _core: replica.Message
    _kind: TypeLike

    def __init__(self, *args: object, **kwargs: object) -> None:
        raise TypeError("a Message comes from a replica's view() or from Message.from_bytes()")

    @classmethod
    def _wrap(cls, core: replica.Message, kind: TypeLike) -> Message:
        self = cls.__new__(cls)
        self._core, self._kind = core, kind
        return self

    @classmethod
    def from_bytes(
        cls, data: BytesLike, kind: TypeLike, /, *, max_bytes: int = replica.MAX_BYTES
    ) -> Message:
        """Decode a message for a plugin class or a monoid, or raise `DecodeError`."""
        return cls._wrap(replica.Message.from_bytes(resolve(kind), data, max_bytes), kind)

    def to_bytes(self) -> bytes:
        """Return the bytes to send. The receiver's `merge` takes them as they are."""
        return self._core.to_bytes()

    @property
    def sender(self) -> str:
        """The id of the replica that made it."""
        return self._core.sender

    @property
    def sender_tier(self) -> int:
        """The sender's tier."""
        return self._core.sender_tier

    @property
    def receiver(self) -> str:
        """The id of the replica that may merge it."""
        return self._core.receiver

    @property
    def receiver_tier(self) -> int:
        """The receiver's tier."""
        return self._core.receiver_tier

    def __bytes__(self) -> bytes:
        return self.to_bytes()

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Message):
            return NotImplemented
        return self.to_bytes() == other.to_bytes()

    def __hash__(self) -> int:
        return hash(self.to_bytes())

    def __getstate__(self) -> tuple[bytes, Any]:
        return self.to_bytes(), self._kind

    def __setstate__(self, state: tuple[bytes, Any]) -> None:
        data, self._kind = state
        self._core = replica.Message.unpickle(resolve(self._kind), data)

    def __repr__(self) -> str:
        return (
            f"<Message from {self.sender!r} (tier {self.sender_tier}) to {self.receiver!r} "
            f"(tier {self.receiver_tier}) tokens={self._core.token_count}>"
        )

    def _outline(self, rows: int) -> replica.MessageOutline:
        return self._core.outline(resolve(self._kind), rows)

    def _repr_html_(self) -> str:
        from handoff._display.html import ROWS, message_html
        from handoff._model.preview import preview_of

        return message_html(self._core, self._outline(ROWS), preview_of(self._kind))
