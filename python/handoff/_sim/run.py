"""What a simulation found."""

from __future__ import annotations

import copy
import functools
import os
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, TypeAlias

from handoff._display.html import run_html
from handoff._display.plot import check_writable, plot_run
from handoff._display.records import RunRecord, Sample
from handoff._display.records import Traffic as Traffic  # released pickles look for it here
from handoff._display.text import brief
from handoff._model.monoid import V
from handoff._model.preview import preview_of
from handoff._model.tuning import Tuning
from handoff._model.types import TypeLike, displayed, resolve
from handoff._sim.recipe import Recipe
from handoff._sim.topology import Partition, Topology
from handoff._sim.trace import Trace

if TYPE_CHECKING:
    import datetime

    import pandas
    from matplotlib.figure import Figure

    from handoff._display.scene import Stage
    from handoff._display.table import Table
    from handoff._display.widget import Explorer
    from handoff._sim.delays import Delays
    from handoff._sim.moment import Moment

When: TypeAlias = "float | datetime.datetime | datetime.timedelta"


@dataclass(frozen=True, kw_only=True, repr=False)
class Run(RunRecord[V]):
    """The result of `simulate` or `run_scenario`. It is true if `ok` is.

    What looks inside a run does so by running it again, and raises RuntimeError if that goes
    differently.

    Attributes:
        ok: Whether every criterion held, and every root ended with `expected`, less `lost`.
        failure: The criterion that failed, the evidence and how to replay the run; or None.
        value: The first root's final read.
        expected: All updates, summed apart from the nodes.
        lost: What vanished clients never flushed, and crashed nodes never stored.
        slots: Left on all nodes at the end, as are `tokens`, `notices` and `tombstones`.
        parked: Slots left as numbers, mostly by vanished clients. `slots` counts the named ones.
        gcounter_entries: What a G-counter would keep: one for each node that issued an update.
        slots_per_server: The mean, at the end of `duration`.
        active_clients: In a scenario, how many were updating at the end of `duration`.
        updates: How many were issued.
        crashes: How many nodes restarted from their rows.
        vanished: How many clients left without a word.
        checks: How often the criteria were checked.
        duration: When the network was to heal, in simulated seconds; `healed` says if it did.
        ended: When it fell silent, or a failure stopped the run.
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
        from handoff._display.table import data_frame

        return data_frame(map(_flatten, self.samples)).set_index("time")

    def at(self, time: When) -> Moment[V]:
        """Return a read-only snapshot of each node, by id, after all that happened up to `time`.

        Example:
            >>> import handoff
            >>> run = handoff.simulate(handoff.Counter, events=[4, 5], times=[1, 20])
            >>> run.at(12.5)["root0"].value
            4
        """
        from handoff._sim.moment import Moment

        recipe = self._recipe()
        return Moment(recipe, min(recipe.log.seconds(time, "the time"), self.ended))

    def events(
        self,
        start: When | None = None,
        end: When | None = None,
        *,
        kind: str | Iterable[str] | None = None,
        node: str | Iterable[str] | None = None,
    ) -> Table:
        """Return what happened from `start` until before `end`: time, kind, node, peer, detail.

        The table needs no pandas, and its `to_pandas` gives a DataFrame.

        Args:
            start: Left out, the start of the run.
            end: Left out, its end.
            kind: Only events of this kind, such as "drop", or of these kinds.
            node: Only events whose node or peer is this one, or one of these.
        """
        from handoff._sim import events

        recipe = self._recipe()
        return events.event_table(
            recipe,
            events.span_of(recipe, start, end),
            events.kinds_of(kind),
            None if node is None else set(recipe.known(node, "node")),
            self._failure_at(),
        )

    @property
    def flush_latency(self) -> Delays:
        """For each update, how long a flush that began with it would have taken."""
        return self._delays("flushed")

    @property
    def staleness(self) -> Delays:
        """For each update, how long it was until every root read it and all earlier ones."""
        return self._delays("read")

    def staleness_at(self, node: str) -> Delays:
        """Return the same for the read of one root, server or reader."""
        recipe = self._recipe()
        if not isinstance(node, str):
            raise TypeError(f"node must be a str, not {type(node).__name__}")
        if recipe.known(node, "node")[0] in recipe.clients():
            raise ValueError(f"{brief(node)} is a client, which only writes: give a reader")
        return self._delays("read", node)

    def explore(
        self,
        *,
        start: When | None = None,
        end: When | None = None,
        nodes: Iterable[str] | None = None,
        follow: int | None = None,
    ) -> Explorer:
        """Return a widget that plays the run in a notebook. Needs the ``explore`` extra.

        It shows up to 1,000 steps one by one, and the rest of the time in jumps. They are the first
        from `start`; without one, in a failed run, the last before the failure.

        Args:
            start: Left out, the start of the run.
            end: Left out, its end.
            nodes: Up to 12 ids. Left out, a few clients and their ways to the roots.
            follow: The number of an update, from 0 in the order of issue, to follow to the roots.
        """
        from handoff._display.widget import Explorer

        return Explorer(self._stage(start=start, end=end, nodes=nodes, follow=follow), self)

    def to_html(
        self,
        path: str | os.PathLike[str],
        *,
        start: When | None = None,
        end: When | None = None,
        nodes: Iterable[str] | None = None,
        follow: int | None = None,
    ) -> None:
        """Write what `explore` shows as one file, which plays without Python or a network."""
        from handoff._display.page import write_page

        check_writable(os.fspath(path), "a page")
        write_page(self._stage(start=start, end=end, nodes=nodes, follow=follow), path)

    @functools.cached_property
    def trace(self) -> Trace:
        """After a failure, the shortest story found that fails with this run's updates and rules.

        If bare replicas show no failure, it has the events of a small run that fails.
        """
        if self.ok:
            return Trace()
        from handoff._sim.run_trace import run_trace

        return run_trace(self, vars(self).get("_simulate"))

    def _stage(self, **options: Any) -> Stage:
        from handoff._sim.run_stage import RunStage

        return RunStage(self, self._recipe(), **options)

    def _recipe(self) -> Recipe:
        recipe: Recipe | None = vars(self).get("_made_by")
        if recipe is None:
            raise ValueError(
                "this run cannot be replayed, as it does not hold its arguments and events: an "
                "earlier release pickled it, or it was made by hand. Simulate it again"
            )
        return recipe

    def _delays(self, until: str, node: str | None = None) -> Delays:
        from handoff._sim.delays import Delays

        return Delays(self._recipe, until, node)

    def _failed(self, failure: str) -> Run[V]:
        """Return this run with another verdict. Unlike `replace`, it keeps what replays need."""
        twin = copy.copy(self)
        vars(twin).update(vars(self), ok=False, failure=failure)
        return twin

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
