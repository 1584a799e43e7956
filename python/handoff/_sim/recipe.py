"""What a run keeps so that it can be run again, and the check that it then goes the same way."""

from __future__ import annotations

import itertools
import os
import weakref
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import IO, Any

from handoff._core import host, replica
from handoff._core import simulate as core
from handoff._display.progress import progress_bar
from handoff._display.text import brief, label
from handoff._model.arguments import several
from handoff._model.types import TypeLike, resolve
from handoff._sim.log import Log
from handoff._sim.trace import Kept

FOR_EVER = 4e9  # the latest time that the simulator takes, in seconds
ONLY_WRITES = "not kept: it only writes"
_MAX_TAPE_IN_MEMORY = 1 << 22
_MAX_TAPE = 1 << 30
_TICK = 1e-6  # the simulator's resolution, in seconds


class Tape:
    """A run's updates, in encoded chunks. Those of a long run go on to a temporary file."""

    def __init__(self, chunks: list[bytes] | None = None, fault: str = "") -> None:
        self.fault = fault  # why the tape is incomplete
        self._held = chunks or []
        self._bytes = 0
        self._spilled: list[tuple[int, int]] = []  # offset and size
        self._file: IO[bytes] | None = None

    def write(self, chunk: bytes | None) -> None:
        """Never raises, since a run that cannot be replayed is still a good run."""
        self._bytes += len(chunk or b"")
        if self.fault:
            return
        if chunk is None:
            self._give_up("its monoid could not encode one of its updates")
        elif self._bytes <= _MAX_TAPE_IN_MEMORY:
            self._held.append(chunk)
        elif self._bytes > _MAX_TAPE:
            self._give_up("its updates take over 1 GiB")
        else:
            try:
                self._spill(chunk)
            except OSError as error:
                self._give_up(f"its updates could not be kept in a temporary file ({error})")

    def __iter__(self) -> Iterator[bytes]:
        yield from self._held
        for offset, size in self._spilled:
            assert self._file is not None
            # Threads and forked processes share the file's position.
            yield os.pread(self._file.fileno(), size, offset)

    def __reduce__(self) -> tuple[Any, ...]:
        return Tape, (list(self), self.fault)

    def _spill(self, chunk: bytes) -> None:
        if self._file is None:
            import tempfile

            self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
            weakref.finalize(self, self._file.close)
        self._spilled.append((self._file.tell(), len(chunk)))
        if self._file.write(chunk) != len(chunk):
            raise OSError("the disk is full")

    def _give_up(self, fault: str) -> None:
        self.fault, self._held, self._spilled = fault, [], []
        if self._file is not None:
            self._file.close()


@dataclass(eq=False)
class Recipe:
    """The arguments of a run. `tape` is None if the updates follow from the seed."""

    kept_kind: Kept[TypeLike]
    options: dict[str, Any]  # the keywords of `simulate` that shape the network and its faults
    protocol: int
    count: int = 0
    tape: Tape | None = None
    log: Log = field(default_factory=Log)
    scenario: tuple[int, float] | None = None
    # What the run came to.
    digests: tuple[int, ...] = ()
    observers: tuple[str, ...] = ()
    issuers: int = 0
    hosts: bool = False
    _clients: dict[str, None] | None = None
    _timed: dict[str | None, dict[str, Any]] = field(default_factory=dict)

    @property
    def kind(self) -> TypeLike:
        if (kind := self.kept_kind.get()) is None:
            raise ValueError(
                "this run cannot be replayed: it was pickled, and its monoid could not be pickled "
                "or is missing here. Define the monoid's functions at the top of a module"
            )
        return kind

    def clients(self) -> Mapping[str, None]:
        """Return the ids of those that arrived."""
        if self._clients is None:
            ids = dict.fromkeys(self.log.sources) or map("client{}".format, range(self.issuers))
            is_graph = self.options["topology"]._recipe[0] == "graph"
            self._clients = dict.fromkeys(itertools.islice(ids, 0 if is_graph else self.issuers))
        return self._clients

    def only_writes(self, id: str) -> bool:
        """Whether that is a client which keeps no read."""
        return id in self.clients() and self.options["protocol"] not in ("paper", "gcounter")

    def nodes(self) -> dict[str, int]:
        """Return the tier of every node that took part, by id."""
        tiers: dict[str, int] = self.options["topology"].nodes
        tier = host.CLIENT_TIER if self.hosts else max(tiers.values()) + 1
        return tiers | {id: tier for id in (*self.observers, *self.clients()) if id not in tiers}

    def known(self, ids: Any, what: str) -> list[str]:
        """Return one id or several as a list, having checked that the run has those nodes."""
        given, nodes = (
            (ids,) if isinstance(ids, str) else several(ids, what, pairs=False),
            self.nodes(),
        )
        for id in given:
            if not isinstance(id, str) or id not in nodes:
                raise ValueError(no_such_node(id, nodes))
        return list(dict.fromkeys(given))

    def empty_replica(self, id: str, tier: int) -> replica.Replica:
        return replica.Replica(resolve(self.kind), id, tier)

    def values(self) -> Iterator[Any] | None:
        """Return the updates in the order of issue, as values of the monoid."""
        if self.tape is None:
            return None
        data_type = resolve(self.kind)
        return (value for chunk in self._chunks() for value in core.read_tape(data_type, chunk))

    def start(
        self, events: Iterator[Any] | None, measure: Any, progress: Any, watch: Any = None
    ) -> dict[str, Any]:
        """Run the simulator. Without `watch` this is the run itself, which fills the tape."""
        data_type = resolve(self.kind)
        options = self.options | {
            "topology": self.options["topology"]._core,
            "protocol": self.protocol,
            "times": self.log.times,
            "sources": self.log.sources,
            "tape": self.tape.write if self.tape and watch is None else None,
            "watch": watch,
        }
        with progress_bar(progress) as options["progress"]:
            if self.scenario:
                return core.run_scenario(data_type, *self.scenario, measure, options)
            return core.run_events(data_type, events, self.count, measure, options)

    def replay(self, watch: Callable[[core.Probe, core.Seen], None] | list[str]) -> dict[str, Any]:
        """Run it again, shown to a function or timed at those nodes. Raise if it goes otherwise."""
        found = self.start(self._chunks() if self.tape else None, None, None, watch)
        if "stopped" in found:
            sample, digest = found["stopped"]
            is_same = self.digests[sample : sample + 1] == (digest,)
        else:
            is_same = found["digests"] == self.digests
        if not is_same:
            raise RuntimeError(
                "the replay went differently from the run, so it cannot say what happened. Its "
                "monoid's functions must depend only on their arguments, its decode must undo its "
                "encode, and the run must come from this version of handoff"
            )
        return found

    def delays(self, until: str, node: str | None) -> bytes:
        """Return a double for each update: until "flushed", or "read" by a node or all roots."""
        if node not in self._timed:
            roots = [id for id, tier in self.options["topology"].nodes.items() if tier == 0]
            self._timed[node] = self.replay(roots if node is None else [node])
        packed: bytes = self._timed[node][until]
        return packed

    def __deepcopy__(self, memo: object) -> Recipe:
        return self

    def _chunks(self) -> Iterator[bytes]:
        assert self.tape is not None
        if self.tape.fault:
            raise ValueError(f"this run cannot be replayed: {self.tape.fault}")
        return iter(self.tape)


def no_such_node(id: object, nodes: Iterable[str]) -> str:
    if not isinstance(id, str):
        return f"a node's id is a str, even if its source was not: give {brief(str(id), 60)}"
    ids = list(map(label, nodes))
    some = ids if len(ids) <= 10 else [*ids[:8], "...", ids[-1]]
    return f"this run has no node {brief(id, 60)}, only {', '.join(some)}"


def just_after(time: float) -> float:
    return time + _TICK


def just_before(time: float) -> float:
    return time - _TICK
