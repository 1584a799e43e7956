"""The one state that a `SteppedNetwork` and its explorers share.

What only an explorer needs is imported late, to keep `import handoff` quick.
"""

import contextlib
import random
import weakref
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from handoff._display.scene import Frame, Scene
from handoff._display.text import brief, label
from handoff._model.arguments import integer
from handoff._model.types import TypeLike, resolve
from handoff._sim import autoplay, explain, guarantees
from handoff._sim.history import History, Move, Rules

_OLD_MESSAGES = 20
_OLD_SCRIPTS = 5
_OF_LINKS = ("send", "cut", "heal")
_OF_MESSAGES = ("deliver", "drop", "duplicate", "delay", "replay")
_OF_NODES = ("add", "crash", "restart")


class NetworkStage:
    """A `Stage`. A story takes the place of its history."""

    def __init__(self, history: History, updates: Sequence[Any], about: str = "") -> None:
        self.history, self.about = history, about
        self._kind, self._updates = history.kind, updates  # the user's, whatever a story uses
        self._made: tuple[TypeLike, list[tuple[str, Any]]] | None = None  # a type's examples
        self._chance = random.Random(0)
        self._replaced: list[str] = []
        self._watchers: list[weakref.WeakMethod[Callable[[], None]]] = []

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_watchers": [], "_made": None}

    def watch(self, changed: Callable[[], None]) -> None:
        self._watchers.append(weakref.WeakMethod(changed))

    @contextlib.contextmanager
    def changing(self) -> Iterator[None]:
        """Keep all the moves made within, and tell the watchers; or, if one raises, keep none."""
        history = self.history
        position, future = history.position, history.entries[history.position :]
        try:
            yield
        except BaseException:
            history.seek(position)
            history.entries[position:] = future
            raise
        self._tell()

    def seek(self, position: int) -> None:
        if not 0 <= position <= len(self.history.entries):
            raise ValueError(
                f"there is no step {position}: the last is {len(self.history.entries)}"
            )
        self.history.seek(position)
        self._tell()

    def script(self) -> str:
        from handoff._sim.script import script

        if self.history.earlier:
            raise ValueError("this network was pickled by a release that kept no history")
        return script(self.history)

    def random_move(self, chance: random.Random) -> Move:
        return autoplay.random_move(self.history, chance, [each for _, each in self._examples()])

    def frame(self, position: int) -> Frame:
        from handoff._sim.network_frames import frame_of

        with self.history.visiting(position):
            return frame_of(self.history)

    def frames(self) -> list[Frame]:
        frames = []
        with self.history.visiting(0):
            for position in range(len(self.history.entries) + 1):
                self.history.seek(position)
                frames.append(self.frame(position))
        return frames

    def scene(self) -> Scene:
        from handoff._sim.network_frames import message_of

        history = self.history
        places = {id: place for place, id in enumerate(history.nodes)}
        old = [number for number, parcel in history.parcels.items() if parcel.fate]
        with history.visiting(len(history.entries)):
            links = autoplay.links(history, peers=False)
        return {
            "title": label(resolve(history.kind).name, 60),
            "subtitle": "the paper's rules" if history.rules == "paper" else "Handoff's rules",
            "about": self.about,
            "links": [(places[a], places[b]) for a, b in links],
            "log": ["Start", *(explain.title(entry, history.kind) for entry in history.entries)],
            "position": history.position,
            "actions": ["seek", *_OF_NODES, *_OF_LINKS, *_OF_MESSAGES, "step", "random", "story"],
            "update": next((text for text, _ in self._examples()), ""),
            "old": [message_of(history, number) for number in old[-_OLD_MESSAGES:]],
            "stories": list(_menu()),
            "script": self._shown_script(),
            "replaced": self._replaced,
            "choices": [],
            "picked": [],
            "updates": 0,
        }

    def act(self, action: Mapping[str, Any]) -> None:
        if action.get("do") == "seek":
            self.seek(integer(action.get("to"), "a step"))
        elif action.get("do") == "story":
            self._open(str(action.get("name")))
        else:
            with self.changing():
                self.history.make(self._move(action))

    def _shown_script(self) -> str:
        try:
            return self.script()
        except Exception as error:
            return f"# No script: {label(str(error), 200)}"

    def _move(self, action: Mapping[str, Any]) -> Move:
        verb, ids = action.get("do"), list(self.history.nodes)

        def node(key: str) -> str:
            if not 0 <= (place := integer(action.get(key), f"the {key}")) < len(ids):
                raise ValueError(f"there is no node at position {place}")
            return str(ids[place])

        if verb == "add":
            return Move("add", (node("node"), self._update(str(action.get("text", "")))))
        if verb in _OF_NODES:
            return Move(verb, (node("node"),))
        if verb in _OF_LINKS:
            return Move(verb, (node("source"), node("target")))
        if verb in _OF_MESSAGES:
            number = integer(action.get("message"), "a message's number")
            is_release = verb == "delay" and self.history.flying.get(number)
            return Move("release" if is_release else verb, (number,))
        if verb == "random":
            return self.random_move(self._chance)
        if verb != "step":
            raise ValueError(f"there is no action {brief(verb, 60)}")
        if move := autoplay.useful_move(self.history):
            return move
        if autoplay.repairs(self.history):
            raise ValueError("Nothing is left to do while a node, a link or a message is held up.")
        raise ValueError("Nothing is left to do. Add an update.")

    def _update(self, text: str) -> Any:
        from handoff._sim.updates import parse_update

        known = self._examples()
        for example, update in known:
            if text.strip() in ("", example):
                return update
        if not text.strip():
            raise ValueError("type an update, as a Python literal")
        return parse_update(text, self.history.kind)

    def _examples(self) -> list[tuple[str, Any]]:
        """Return the user's updates, or made-up ones, or at least those that were added before."""
        from handoff._sim.script import literal
        from handoff._sim.updates import examples, fits

        history = self.history
        given = self._updates if history.kind is self._kind else ()
        if not given:
            if self._made is None or self._made[0] is not history.kind:
                self._made = history.kind, examples(history.kind)
            if made := [each for each in self._made[1] if fits(each[1], history.sums["total"])]:
                return made
        added = [entry.move.arguments[1] for entry in history.past if entry.move.verb == "add"]
        return [(label(literal(update) or "", 80), update) for update in given or added[-4:]]

    def _open(self, choice: str) -> None:
        from handoff._sim.stories import STORIES, play_story

        if choice not in dict(_menu()):
            raise ValueError(f"there is no story {brief(choice, 60)}")
        name, _, ours = choice.partition("/")
        story = STORIES[name]
        rules: Rules = "paper" if story.is_fault and not ours else "handoff"
        history = None
        with contextlib.suppress(Exception):  # the user's type may not suit the story
            trial = play_story(name, self._kind, None, self._updates)
            if bool(guarantees.violations(trial)) == story.is_fault:
                history = play_story(name, self._kind, rules, self._updates)
        history = history or play_story(name, None, rules, ())
        # One stray click must not lose the user's steps. Only those of a story have notes.
        if not all(entry.move.note for entry in self.history.entries):
            self.history.seek(len(self.history.entries))
            self._replaced = [self._shown_script(), *self._replaced][:_OLD_SCRIPTS]
        self.history, self.about = history, story.about
        self.seek(0)

    def _tell(self) -> None:
        self._watchers = [watcher for watcher in self._watchers if watcher()]
        for watcher in self._watchers:
            if changed := watcher():
                changed()


def _menu() -> Iterator[tuple[str, str]]:
    from handoff._sim.stories import STORIES

    for name, story in STORIES.items():
        if story.is_fault:
            yield name, f"{story.title} (paper)"
            yield f"{name}/handoff", f"{story.title} (mended)"
        else:
            yield name, story.title
