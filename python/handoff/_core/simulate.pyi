from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

from handoff._core import DataType

_Measure: TypeAlias = Callable[[BorrowedValue], object] | str | None

DEFAULT_TUNING: dict[str, Any]

class Topology:
    @staticmethod
    def tiers(sizes: tuple[int, ...], /) -> Topology: ...
    @staticmethod
    def datacentres(count: int, roots: int, servers: int, /) -> Topology: ...
    @staticmethod
    def graph(nodes: object, links: object, /) -> Topology: ...
    def nodes(self) -> dict[str, int]: ...

class BorrowedValue:
    def value(self) -> Any: ...
    def query(self, read: str, arguments: tuple[object, ...], /) -> Any: ...

def run_events(
    type: DataType,
    events: Iterator[object] | None,
    count: int,
    measure: _Measure,
    options: dict[str, Any],
    /,
) -> dict[str, Any]: ...
def run_scenario(
    type: DataType, scenario: int, active: float, measure: _Measure, options: dict[str, Any], /
) -> dict[str, Any]: ...
def scenario_defaults(scenario: int, /) -> dict[str, Any]: ...
