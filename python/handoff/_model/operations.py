"""Each plugin's operations and reads, apart from what holds the state."""

import abc
from collections.abc import ItemsView, Iterable, Iterator, KeysView, Mapping, ValuesView
from typing import Any, SupportsIndex, cast

REPLACEABLE = ("add", "record", "reload")
"""The methods of replicas and clients that yield to a plugin's own of the same name."""


class Operations(abc.ABC):
    """Base of the mixins. A replica or a client supplies these three members."""

    @abc.abstractmethod
    def _apply(self, operation: str, *arguments: object) -> None:
        """Issue the update that one of the plugin's operations makes."""

    @abc.abstractmethod
    def _query(self, read: str, *arguments: object) -> Any:
        """Return the result of one of the plugin's reads."""

    @property
    @abc.abstractmethod
    def value(self) -> Any:
        """The whole value."""


class CounterOperations(Operations):
    """The methods of a counter."""

    def incr(self, amount: SupportsIndex = 1) -> None:
        """Add a whole amount, from 0 to 2**64 - 1."""
        self._apply("incr", amount)


class PNCounterOperations(CounterOperations):
    """The methods of a counter that also goes down."""

    def decr(self, amount: SupportsIndex = 1) -> None:
        """Subtract a whole amount, from 0 to 2**64 - 1."""
        self._apply("decr", amount)


class CounterMapOperations(Operations):
    """The methods of a map of counters. Keys come in sorted order, from a snapshot."""

    def incr(self, key: str, amount: SupportsIndex = 1) -> None:
        """Add a whole amount, from 0 to 2**64 - 1, to one key."""
        if not isinstance(key, str):
            raise _not_a_key(key)
        self._apply("incr", key, amount)

    def incr_many(self, keys: Iterable[str] | Mapping[str, SupportsIndex]) -> None:
        """Add 1 for each key, or each amount of a mapping. If one is refused, none is added."""
        # A pandas Series has items() like a mapping, but one of text holds keys, not amounts.
        if getattr(getattr(keys, "dtype", None), "kind", None) in ("O", "U"):
            keys = iter(keys)
        self._apply("incr_many", keys)

    def __getitem__(self, key: str) -> int:
        """Return the count of one key, or 0."""
        if not isinstance(key, str):
            raise _not_a_key(key)
        return cast("int", self._query("count", key))

    def __contains__(self, key: object) -> bool:
        return isinstance(key, str) and cast("bool", self._query("contains", key))

    def __len__(self) -> int:
        return cast("int", self._query("size"))

    def __iter__(self) -> Iterator[str]:
        return iter(cast("list[str]", self._query("keys")))

    def get(self, key: str, default: Any = None) -> Any:
        """Return the count of one key, or `default` if it was never counted."""
        return self[key] or default

    def keys(self) -> KeysView[str]:
        """Return the keys that have been counted."""
        return dict.fromkeys(self).keys()

    def values(self) -> ValuesView[int]:
        """Return the counts."""
        return cast("dict[str, int]", self.value).values()

    def items(self) -> ItemsView[str, int]:
        """Return each key with its count."""
        return cast("dict[str, int]", self.value).items()


def _not_a_key(key: object) -> TypeError:
    return TypeError(f"a key must be a str, not {type(key).__name__}")
