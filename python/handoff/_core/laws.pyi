from collections.abc import Callable, Iterable
from typing import Any

from handoff._core import DataType, Monoid

class Options:
    def __init__(self, **options: object) -> None: ...

def check(
    data_type: DataType,
    run_uncopied: Callable[[str, Any, Any], None] | None,
    parts: object,
    events: Iterable[Any] | None,
    find: Callable[[int, Callable[[tuple[Any, ...]], bool]], tuple[Any, ...] | None] | None,
    options: Options,
    /,
) -> dict[str, Any]: ...
def texts() -> list[tuple[str, int, str, str]]: ...
def copy(monoid: Monoid, x: object, /) -> Any: ...
def validate(monoid: Monoid, x: object, /) -> None: ...
def equal(monoid: Monoid, x: object, y: object, /) -> bool: ...
