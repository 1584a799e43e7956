from collections.abc import Callable
from typing import TypeAlias

from handoff._core import DataType
from handoff._core.host import Host

# Gives a forked child a session of its own.
_Live: TypeAlias = Callable[[], Host]

def fork_depth() -> int: ...

class UpdateBuffer:
    def __init__(self, type: DataType, /) -> None: ...
    def attach(self, host: Host, /) -> None: ...
    def is_inherited(self) -> bool: ...
    def fast_method(
        self,
        name: str,
        general: Callable[..., None],
        live: _Live,
        doc: str,
        keywords: tuple[str, ...],
        defaults: tuple[object, ...],
        /,
    ) -> Callable[..., None]: ...
    def add(self, event: object, live: _Live, /) -> None: ...
    def record(self, observation: object, live: _Live, /) -> None: ...
    def apply(self, operation: str, arguments: tuple[object, ...], live: _Live, /) -> None: ...
