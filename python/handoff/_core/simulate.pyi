from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

from handoff._core import DataType

_Fields: TypeAlias = dict[str, Any]
_Measure: TypeAlias = Callable[[BorrowedValue], object] | str | None

DEFAULT_TUNING: _Fields

class Topology:
    @staticmethod
    def tiers(sizes: tuple[int, ...], /) -> Topology: ...
    @staticmethod
    def datacentres(count: int, roots: int, servers: int, /) -> Topology: ...
    @staticmethod
    def graph(nodes: object, links: object, /) -> Topology: ...
    def peers(self, id: str, /) -> dict[str, int]: ...
    def pools(self) -> list[list[int]]: ...
    def nodes(self) -> dict[str, int]: ...

class BorrowedValue:
    def value(self) -> Any: ...
    def query(self, read: str, arguments: tuple[object, ...], /) -> Any: ...

def run_events(
    type: DataType,
    events: Iterator[object] | None,
    count: int,
    measure: _Measure,
    options: _Fields,
    /,
) -> _Fields: ...
def run_scenario(
    type: DataType, scenario: int, active: float, measure: _Measure, options: _Fields, /
) -> _Fields: ...
def scenario_defaults(scenario: int, /) -> _Fields: ...
