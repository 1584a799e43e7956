"""The library's errors. Bad arguments raise TypeError, ValueError or OverflowError instead."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any


class Error(Exception):
    """Base of the library's errors."""


class DecodeError(Error, ValueError):
    """Bytes are truncated, damaged, foreign, too new or over a limit."""


class MonoidMismatch(DecodeError):
    """The input belongs to another monoid, or to the same one with other parameters."""


class MessageRefused(Error):
    """A message is meant for another node, or contradicts itself."""


class IdReused(Error):
    """A peer remembers a later state of this node: its id was used twice or rolled back."""


class CountOverflow(Error, OverflowError):
    """A count that has saturated was read."""


class Busy(Error, RuntimeError):
    """An object was used from its own monoid's functions, or by two threads at once."""


class TooMuchPending(Error):
    """An update was refused, because what waits for a handoff would become too large."""


class Retiring(Error):
    """An update or a refresh was refused, because the node has begun to retire."""


class NotFetched(Error):
    """What was read had been neither watched nor refreshed."""


class StoreError(Error):
    """A data file or a backup is damaged, or cannot be opened or written."""


class StoreLocked(StoreError):
    """Another process, or another node in this one, has the data file open."""


class StoreMismatch(StoreError):
    """Stored rows belong to a node with another id or tier."""


class AccessDenied(Error):
    """A server refused a token, or its certificate was not trusted."""


class ServerRefused(Error):
    """A server refused a connection or a command for a reason other than type or token."""


class ListenError(Error, OSError):
    """A server cannot listen at its URL."""


class ClientClosed(Error):
    """A client was used after it was closed, or after a failure stopped it."""


class FlushTimeout(Error, TimeoutError):
    """A flush, a refresh or a close met its deadline. Retry the flush, never the update.

    Attributes:
        pending: The updates that no server is known to have, though one may. None if a count in
            them has saturated.
        problems: For each server that could not be reached, its URL and the reason.
    """

    def __init__(self, message: str, pending: Any = None, problems: Iterable[str] = ()) -> None:
        super().__init__(message)
        self.pending = pending
        self.problems = tuple(problems)


class InDoubt(Error):
    """Updates were on their way to a server that is gone, and may or may not have been counted.

    They are reported once, and never sent again. The client works on: flush again to confirm its
    other updates.

    Attributes:
        value: Their sum. None if a count in it has saturated.
    """

    def __init__(self, message: str, value: Any = None) -> None:
        super().__init__(message)
        self.value = value


if not TYPE_CHECKING:  # this lists the classes above, which a type checker finds by itself
    __all__ = [name for name, value in vars().items() if Error in getattr(value, "__mro__", ())]
