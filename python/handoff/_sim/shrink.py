"""Looks for a story in which bare replicas break a guarantee, and shrinks it."""

import itertools
import random
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from handoff._model.types import TypeLike
from handoff._sim.autoplay import useful_move
from handoff._sim.guarantees import broken_now
from handoff._sim.history import History, Move, Rules

_SECONDS = 10  # only a slow monoid meets this bound
_RANDOM_STORIES = 80
_FINDS = 3
_SHORT = 4  # a story of so few steps is not worth bettering
_SETTLING = 60


class Beat(NamedTuple):
    """A step that makes sense whichever others are left out, since it has no message number."""

    verb: str  # "add", "transfer", "send" or "deliver"
    node: str
    peer: str = ""  # the receiver
    tag: int = 0  # which update is added; or what ties a delivery to its send


# r, s and t are roots, and a and b are in the next tier. A digit adds that update, "ab" is a
# transfer, and "a>b" is a send that "b<a" delivers.
_PATTERNS = (
    "r0 r1 r2",
    "r0 s1 rs sr rs",
    "r0 rs r1 s2 rs sr",
    "r0 r1 s2 sr",
    "r0 r>s r1 rs s<r",
    "r0 s1 a2 ra sa",
    "r0 a1 a2 ra",
    "a0 a>b ar ra ar rb b<a",
)
_TIERS = {"root": 0, "root2": 0, "root3": 0, "a": 1, "b": 1, "c": 2}
_CASTS = ("root2", "a", "root2 a", "a b", "root2 root3", "root2 a b", "root2 a b c")  # and "root"


@dataclass(frozen=True)
class Failure:
    beats: list[Beat]
    history: History
    guarantee: str


@dataclass
class Search:
    """`refusals` says whether it is a failure when the monoid raises."""

    kind: TypeLike
    updates: Sequence[Any]
    rules: Rules = "handoff"
    refusals: bool = False
    tiers: Mapping[str, int] | None = None

    def find(self, first: Iterable[list[Beat]] = (), *, thorough: bool = True) -> History | None:
        """Return the shortest of a few failures, from which no step can be left out."""
        deadline = time.monotonic() + _SECONDS
        stories = itertools.chain(first, self._patterns(), self._random() if thorough else ())
        found: list[Failure] = []
        for beats in stories:
            named = {id for beat in beats for id in (beat.node, beat.peer)}
            cast = self.tiers or {id: tier for id, tier in _TIERS.items() if id in named}
            if failure := self._run(beats, cast, settle=True):
                found.append(self._shrunk(failure))
            is_short = found and len(found[-1].beats) <= _SHORT
            if is_short or len(found) == _FINDS or time.monotonic() > deadline:
                break
        return self._renamed(min(found, key=_size)).history if found else None

    def _renamed(self, failure: Failure) -> Failure:
        """Give the nodes that are left the first names, so that no "root2" is without a "root"."""
        if self.tiers:
            return failure
        tiers = failure.history.tiers
        free = {tier: iter([id for id in _TIERS if _TIERS[id] == tier]) for tier in tiers.values()}
        new = {id: next(free[tier]) for id, tier in tiers.items()}
        cast = {new[id]: tier for id, tier in tiers.items()}
        return self._run(_moved(failure.beats, new), cast, settle=False) or failure

    def _run(self, beats: list[Beat], tiers: Mapping[str, int], settle: bool) -> Failure | None:
        """Play a story up to its first broken guarantee."""
        history = History(self.kind, tiers, self.rules)
        played: list[Beat] = []
        numbers: dict[int, int] = {}
        try:
            for beat in itertools.chain(beats, _settling(history) if settle else ()):
                if beat.verb == "deliver" and beat.tag not in numbers:
                    continue
                arguments: tuple[Any, ...] = beat.node, beat.peer
                if beat.verb == "add":
                    arguments = beat.node, self.updates[beat.tag]
                elif beat.verb == "deliver":
                    arguments = (numbers.pop(beat.tag),)
                entry = history.make(Move(beat.verb, arguments), keep_refusal=True)
                if beat.verb == "send":
                    numbers[beat.tag] = entry.number
                played.append(beat)
                if broken := broken_now(history):
                    counts = self.refusals or broken[0][0] != "no refusal"
                    return Failure(played, history, broken[0][0]) if counts else None
        except Exception:  # the monoid raised where no step could show it
            return None
        return None

    def _shrunk(self, failure: Failure) -> Failure:
        while True:
            # A wrong final read needs all the messages that lead to the end, so they are made anew.
            settle = failure.guarantee == "eventual accounting"
            stories = _simpler(failure.beats, failure.history.tiers)
            tries = (self._run(beats, tiers, settle) for beats, tiers in stories)
            better = next((each for each in tries if each and _size(each) < _size(failure)), None)
            if better is None:
                return failure
            failure = better

    def _patterns(self) -> Iterator[list[Beat]]:
        tiers = self.tiers or _TIERS
        names: dict[str, str] = {}
        for letters, tier in zip(("rst", "ab"), sorted(set(tiers.values())), strict=False):
            names.update(zip(letters, (id for id in tiers if tiers[id] == tier), strict=False))
        tags = range(min(3, len(self.updates)))
        orders = list(itertools.permutations(tags))
        for pattern, order in itertools.product(_PATTERNS, orders):
            if all(letter in names for letter in pattern if letter.isalpha()):
                yield [_beat(word, names, order) for word in pattern.split()]

    def _random(self) -> Iterator[list[Beat]]:
        chance = random.Random(0)
        for _ in range(_RANDOM_STORIES):
            ids = list(self.tiers or ["root", *chance.choice(_CASTS).split()])
            beats: list[Beat] = []
            for tag in range(chance.randrange(4, 24)):
                draw, place = chance.random(), chance.randint(0, len(beats))
                if tag < 3 or draw < 0.2 or len(ids) == 1:
                    beats.append(
                        Beat("add", chance.choice(ids), "", chance.randrange(len(self.updates)))
                    )
                    continue
                a, b = chance.sample(ids, 2)
                if draw < 0.6:
                    beats.insert(place, Beat("transfer", a, b))
                elif draw < 0.8:
                    beats += [Beat("transfer", i, j) for i, j in ((a, b), (b, a), (a, b))]
                else:
                    beats.insert(place, Beat("send", a, b, tag))
                    beats.append(Beat("deliver", a, b, tag))
            yield beats


def _beat(word: str, names: Mapping[str, str], order: Sequence[int]) -> Beat:
    first, last = names[word[0]], names.get(word[-1], "")
    if not last:
        return Beat("add", first, "", order[int(word[1]) % len(order)])
    if "<" in word:
        return Beat("deliver", last, first)
    return Beat("send" if ">" in word else "transfer", first, last)


def _settling(history: History) -> Iterator[Beat]:
    for _ in range(_SETTLING):
        move = useful_move(history)
        if move is None or move.verb != "send":
            return
        yield Beat("transfer", *move.arguments)


def _size(failure: Failure) -> tuple[int, int]:
    return len(failure.beats), len(failure.history.nodes)


def _moved(beats: list[Beat], new: Mapping[str, str]) -> list[Beat]:
    moved = (Beat(verb, new.get(a, a), new.get(b, b), tag) for verb, a, b, tag in beats)
    return [beat for beat in moved if beat.node != beat.peer]


def _simpler(
    beats: list[Beat], tiers: dict[str, int]
) -> Iterator[tuple[list[Beat], dict[str, int]]]:
    """Yield the story with nodes or steps left out, or with two of either made one."""
    without = {gone: {id: tiers[id] for id in tiers if id != gone} for gone in tiers}
    for gone in tiers if len(tiers) > 1 else ():
        yield [beat for beat in beats if gone not in (beat.node, beat.peer)], without[gone]
    for length in (16, 8, 4, 2, 1):
        for start in range(0, len(beats), length) if length < len(beats) else ():
            yield beats[:start] + beats[start + length :], tiers
    for gone, heir in itertools.permutations(tiers, 2):
        yield _moved(beats, {gone: heir}), without[gone]
    for place, beat in enumerate(beats):
        if beat.verb in ("send", "deliver"):  # the two as one transfer, where either was
            other = beat._replace(verb="send" if beat.verb == "deliver" else "deliver")
            joined = [*beats[:place], beat._replace(verb="transfer"), *beats[place + 1 :]]
            yield [each for each in joined if each != other], tiers
