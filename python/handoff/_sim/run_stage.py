"""A finished run in the explorer: which nodes and which times to show."""

from __future__ import annotations

import collections
from collections.abc import Callable, Iterable, Mapping, Sized
from typing import Any

from handoff._core import simulate as core
from handoff._display.records import RunRecord
from handoff._display.scene import Frame, Scene
from handoff._display.text import brief, label, plural
from handoff._model.arguments import integer
from handoff._sim.events import Event, span_of
from handoff._sim.follow import Journey
from handoff._sim.log import seconds_text
from handoff._sim.recipe import Recipe, just_after
from handoff._sim.run_frames import Film, Plan

MAX_NODES = 12
_STEPS = 1000
_WORK = 3_000_000  # steps, times the keys and nodes that each must add up
_CLIENTS = 4
_SMALL_NETWORK = 8
_SURVEYED = 20_000
_BEFORE_FAILURE = 5.0  # seconds
_MAX_CHOICES = 2000


class RunStage:
    """A `Stage`. To pick other nodes or another update replays the run."""

    def __init__(
        self,
        run: RunRecord[Any],
        recipe: Recipe,
        *,
        start: Any = None,
        end: Any = None,
        nodes: Iterable[str] | None = None,
        follow: int | None = None,
    ) -> None:
        self._run, self._recipe = run, recipe
        self._span = span_of(recipe, start, end)
        if self._span[0] > run.ended:
            raise ValueError(
                f"start is at {seconds_text(self._span[0])}, "
                f"but the run ended at {seconds_text(run.ended)}"
            )
        self._has_start = start is not None
        self._show(nodes, follow)

    def scene(self) -> Scene:
        run, plan = self._run, self._plan
        everyone = self._recipe.nodes()
        protocol = {"handoff": "", "paper": " by the paper's rules"}.get(
            run.protocol, f" by {run.protocol}"
        )
        about = ""
        if plan.journey:
            about = (
                f"Update {self._follow:,} adds {plan.journey.value} at {plan.journey.start:.3f} s. "
                "Each step says where it is."
            )
        elif plan.failure:
            about = f"This run failed: {label(plan.failure[1], 400)}"
        return {
            "title": f"Run of {label(run.scenario or run.type_name, 60)}{protocol}",
            "subtitle": f"seed {run.seed}, {len(plan.nodes)} of {plural(len(everyone), 'node')}, "
            f"{plan.start:.1f} to {plan.end:.1f} s",
            "about": about,
            "links": sorted(self._film.links),
            "log": [frame["title"] for frame in self._film.frames],
            "position": self._position,
            "actions": ["seek", "pick", *["follow"] * (run.protocol in ("handoff", "paper"))],
            "alternative": run.protocol not in ("handoff", "paper"),
            "update": "",
            "old": [],
            "stories": [],
            "script": "",
            "replaced": [],
            "choices": list(dict.fromkeys([*list(everyone)[:_MAX_CHOICES], *plan.nodes])),
            "picked": list(plan.nodes),
            "updates": run.updates,
        }

    def frame(self, position: int) -> Frame:
        return self._film.frames[position]

    def frames(self) -> list[Frame]:
        return self._film.frames

    def act(self, action: Mapping[str, Any]) -> None:
        verb = action.get("do")
        if verb == "seek":
            if not 0 <= (position := integer(action.get("to"), "a step")) < len(self._film.frames):
                raise ValueError(f"there is no step {position}")
            self._position = position
        elif verb == "pick":
            self._show(action.get("nodes"), None)
        elif verb == "follow":
            self._show(None, action.get("update"))
        else:
            raise ValueError(f"a finished run cannot be changed, so not by {brief(verb, 60)}")

    def watch(self, changed: Callable[[], None]) -> None:
        """Only `act` changes this stage."""

    def _show(self, nodes: Iterable[str] | None, follow: Any) -> None:
        run, recipe = self._run, self._recipe
        picked = None if nodes is None else recipe.known(nodes, "nodes")
        if picked is not None and not 1 <= len(picked) <= MAX_NODES:
            raise ValueError(f"nodes must name 1 to {MAX_NODES} nodes, not {len(picked):,}")
        start, end = self._span[0], min(self._span[1], run.ended)
        size = len(run.expected) if isinstance(run.expected, Sized) else 1
        size += max(sample.clients for sample in run.samples)
        steps = max(_STEPS // 10, min(_STEPS, _WORK // (size + 1)))
        journey, failure, focus = None, run._failure_at(), start
        if follow is not None:
            if not 0 <= integer(follow, "follow") < run.updates:
                raise ValueError(
                    f"there is no update {follow}: this run has {run.updates:,}, numbered from 0"
                )
            journey = Journey(recipe, follow)
            start = focus = max(start, journey.start)
            end = min(end, journey.end)
            if end < start:
                raise ValueError(
                    f"update {follow} travels from {seconds_text(journey.start)} to "
                    f"{seconds_text(journey.end)}, which is outside start and end"
                )
            shown = picked or journey.nodes[:MAX_NODES]
        elif failure and failure[0] <= end and not self._has_start:
            lead = _survey(recipe, max(0, failure[0] - _BEFORE_FAILURE), failure[0], keep_last=True)
            named = [id for id in recipe.nodes() if f'"{id}"' in failure[1]]
            shown = picked or _choose(recipe, lead[::-1], named)
            times = [event.time for event in lead if event.node in shown]
            focus = times[-steps:][0] if times else start
        else:
            shown = picked or _choose(recipe, _survey(recipe, start, end, keep_last=False), [])
        everyone = recipe.nodes()
        tiers = {id: tier for id, tier in everyone.items() if id in shown}
        hears_others = not journey and (picked is not None or failure is not None)
        plan = Plan(tiers, start, focus, end, steps, hears_others, journey, failure)
        self._film = Film(recipe, plan)
        self._plan, self._follow, self._position = plan, follow, 0


def _survey(recipe: Recipe, start: float, end: float, *, keep_last: bool) -> list[Event]:
    """Return the first or the last of the updates and messages in that time."""
    found: collections.deque[Event] = collections.deque(maxlen=_SURVEYED)

    def see(probe: core.Probe, seen: core.Seen) -> None:
        if seen[1] == "begin":
            probe.listen(start, just_after(end), ())
        elif seen[1] in ("update", "send", "deliver", "join", "leave", "duplicate"):
            found.append(Event(*seen[:-1], None))
            if len(found) == _SURVEYED and not keep_last:
                probe.listen(0, 0, ())

    recipe.replay(see)
    return list(found)


def _choose(recipe: Recipe, events: list[Event], named: list[str]) -> list[str]:
    """Return a small network whole, or else a few busy nodes and their ways to the roots."""
    tiers = recipe.nodes()
    if len(tiers) <= MAX_NODES:
        return list(tiers)
    permanent = recipe.options["topology"].nodes
    talks: dict[str, collections.Counter[str]] = collections.defaultdict(collections.Counter)
    for event in events:
        if event.kind == "send" and tiers[event.peer] < tiers[event.node]:
            talks[event.node][event.peer] += 1
    chosen = list(permanent if len(permanent) <= _SMALL_NETWORK else ())
    issuers = dict.fromkeys(event.node for event in events if event.kind == "update")
    for first in [*named, *list(issuers)[:_CLIENTS]]:
        way = [first]
        while talks[way[-1]]:
            way.append(talks[way[-1]].most_common(1)[0][0])
        chosen += way
    chosen += [id for id, tier in permanent.items() if tier == 0][:2]
    return list(dict.fromkeys([*named, *chosen]))[:MAX_NODES]
