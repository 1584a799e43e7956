from collections.abc import Callable, Iterable, Mapping
from typing import Any, Final, final

from handoff._core import Monoid
from handoff._model.monoid import BaseMonoid

plain: dict[str, Monoid]
entries: dict[str, Callable[[type, dict[str, Any]], Monoid]]

@final
class Tally:
    monoid: Final[BaseMonoid[Tally]]
    def read(self) -> Any: ...

def map_of(inner: Monoid, key: type | tuple[type, ...], /) -> Monoid: ...
def record(fields: Mapping[str, Monoid], /) -> Monoid: ...
def window(inner: Monoid, size: int, /) -> Monoid: ...
def of_many(monoid: Monoid, observations: Iterable[object], /) -> Any: ...
