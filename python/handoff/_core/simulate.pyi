from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeAlias, TypedDict

from handoff._core import DataType
from handoff._core.replica import Message, Replica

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

# Time, kind, node, peer, a message's number, when it is due, and its bytes or an update.
# The number of a crash is how many of the node's latest updates it lost.
Seen: TypeAlias = tuple[float, str, str, str, int, float, Any]

# A replica here only holds a value, as its read and its own. "Other" nodes are not listened to.
class RunAudit(TypedDict):
    broken: list[tuple[str, str]]  # the guarantee and the evidence
    awaited: list[tuple[str, str, Replica]]  # the open tokens of the nodes listened to
    other_own: Replica
    other_tokens: Replica

# The option "watch" is None for a run itself. For a replay it is the list of nodes whose reads to
# time, or a function of a Probe and a Seen. That is shown "begin", and then what it asks for.
class Probe:
    def listen(self, start: float, end: float, nodes: Iterable[str], /) -> None: ...  # () is all
    def wake_at(self, time: float, /) -> None: ...  # "wake" comes after all events up to then
    def nodes(self) -> list[tuple[str, int, str]]: ...  # id, tier and status
    def is_up(self, id: str, /) -> bool: ...
    def state(self, id: str, values: bool, /) -> Replica: ...  # a copy; or only slots and tokens
    def own(self, id: str, /) -> Any: ...
    def knows(self, root: str, other: str, own: Any, /) -> bool: ...  # that `other` had this much
    def awaits(self, dst: str, src: str, sck: int, dck: int, /) -> bool: ...
    def issued(self) -> Replica: ...
    def lost(self) -> Replica: ...
    def audit(self) -> RunAudit: ...
    def open(self, data: bytes, /) -> list[tuple[Message | None, str]]: ...  # with words for each

def read_tape(type: DataType, chunk: bytes, /) -> list[Any]: ...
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
