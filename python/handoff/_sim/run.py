"""What a simulation found."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from handoff._display.html import run_html
from handoff._display.plot import plot_run
from handoff._display.records import RunRecord, Sample
from handoff._display.records import Traffic as Traffic  # released pickles look for it here
from handoff._display.text import brief
from handoff._model.monoid import V
from handoff._model.preview import preview_of
from handoff._model.tuning import Tuning
from handoff._model.types import TypeLike, displayed, resolve
from handoff._sim.topology import Partition, Topology

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure


@dataclass(frozen=True, kw_only=True, repr=False)
class Run(RunRecord[V]):
    """The result of `simulate` or `run_scenario`. It is true if `ok` is.

    Attributes:
        ok: Whether every criterion held, and every root ended with `expected`, less `lost`.
        failure: The criterion that failed, the evidence and how to replay the run; or None.
        value: The first root's final read.
        expected: All updates, summed apart from the nodes.
        lost: What vanished clients never flushed, and crashed nodes never stored.
        slots: Left on all nodes at the end, as are `tokens`, `notices` and `tombstones`.
        gcounter_entries: What a G-counter would keep: one for each node that issued an update.
        slots_per_server: The mean, at the end of `duration`.
        active_clients: In a scenario, how many were updating at the end of `duration`.
        updates: How many were issued.
        crashes: How many nodes restarted from their rows.
        vanished: How many clients left without a word.
        checks: How often the criteria were checked.
        duration: When the network healed, in simulated seconds.
        ended: When it fell silent.
        observers: The nodes whose reads are sampled: the roots, then the readers. A run by
            "paper" has no readers, so there all other permanent nodes follow.
        samples: A hundred until the network heals, then ever fewer.
        tuning: What the nodes ran with.
        hosts: Whether they ran with hellos, connections and failover.
    """

    topology: Topology
    partitions: tuple[Partition, ...]
    tuning: Tuning
    hosts: bool = False

    def __bool__(self) -> bool:
        return self.ok

    def plot(self) -> Figure:
        """Draw reads against the true total, state size and traffic. Needs the ``plot`` extra."""
        return plot_run(self)

    def to_pandas(self) -> pandas.DataFrame:
        """Return the samples, indexed by time. Each observer's reads are a column ``read_<id>``."""
        try:
            import pandas
        except ImportError as error:
            raise ImportError(
                "to_pandas() needs pandas: pip install 'monoid-handoff[plot]'", name="pandas"
            ) from error
        return pandas.DataFrame(map(_flatten, self.samples)).set_index("time")

    def _with_kind(self, kind: TypeLike) -> Run[V]:
        """Keep what displays need: the text of a monoid's `show`, or the monoid for its tables."""
        if resolve(kind).has_show:
            names = ("value", "expected", "lost")
            vars(self)["_shown"] = {name: displayed(kind, getattr(self, name)) for name in names}
        else:
            vars(self)["_kind"] = kind
        return self

    def __getstate__(self) -> dict[str, Any]:
        """A monoid may hold functions that cannot be pickled."""
        return {name: item for name, item in vars(self).items() if name != "_kind"}

    def _for_display(self) -> Run[Any]:
        return replace(self, **vars(self).get("_shown", {}))

    def _repr_html_(self) -> str:
        return run_html(self._for_display(), preview_of(vars(self).get("_kind")))

    def __repr__(self) -> str:
        protocol = "" if self.protocol == "handoff" else f" by {self.protocol}"
        shown = self._for_display()
        verdict = "ok" if self.ok else f"FAILED expected={brief(shown.expected)}"
        failure = f"\n{self.failure}" if self.failure else ""
        return (
            f"<Run of {self.scenario or self.type_name}{protocol}: {verdict} "
            f"value={brief(shown.value)} updates={self.updates} slots={self.slots} "
            f"tokens={self.tokens} gcounter_entries={self.gcounter_entries} "
            f"seed={self.seed}{failure}>"
        )


def _flatten(sample: Sample) -> dict[str, Any]:
    row = sample._asdict()
    del row["issued"], row["reads"]
    measured = {} if sample.issued is None else {"issued": sample.issued}
    return measured | {f"read_{id}": read for id, read in sample.reads.items()} | row
