"""Chooses a stepped network's next move: a useful one, or one at random."""

import copy
import itertools
import random
from collections.abc import Iterator, Sequence
from typing import Any

from handoff._sim.history import History, Move

# A handoff that has begun is finished before another begins, and reads come last.
_URGENCY = (
    "fillslots",
    "createtoken",
    "discardtokens",
    "discardslot",
    "createslot",
    "mergevectors",
    "aggregate",
    "cachetokens",
)


def links(history: History, *, peers: bool = True) -> list[tuple[str, str]]:
    """Return the pairs in neighbouring tiers, of roots or of any `peers`, and any used so far."""
    tiers = history.tiers
    present = sorted({tier for id, tier in tiers.items() if history.down.get(id) != "left"})
    near = {*itertools.pairwise(present), *((t, t) for t in present if peers or not t)}
    ids = list(tiers)
    return [
        (a, b)
        for n, a in enumerate(ids)
        for b in ids[n + 1 :]
        if (tiers[a], tiers[b]) in near
        or (tiers[b], tiers[a]) in near
        or frozenset((a, b)) in history.used
    ]


def useful_routes(history: History) -> Iterator[tuple[int, str, str]]:
    """Yield each sender and receiver whose message would change something, after its urgency."""
    nodes = history.nodes
    pairs = links(history)
    for id, node in nodes.items():  # a cached token may be for a node that is no neighbour
        tokens = node._core.outline(node._core.token_count())["tokens"][0] if node.tier else []
        pairs += [(id, token[1]) for token in tokens]
    for a, b in dict.fromkeys(way for pair in pairs for way in (pair, pair[::-1])):
        if a in history.down or history.obstacle(a, b):
            continue
        message, after = nodes[a].view(b, nodes[b].tier), copy.copy(nodes[b])
        try:
            after.merge(message)
        except Exception:  # the delivery will say why
            yield len(_URGENCY), a, b
            continue
        if steps := after._core.steps_since(nodes[b]._core, message._core):
            yield min(_URGENCY.index(step["step"]) for step in steps), a, b


def useful_move(history: History) -> Move | None:
    """Return the next delivery, or else the most urgent send; None if nothing would change."""
    if (number := history.next_message()) is not None:
        return Move("deliver", (number,))
    best = min(useful_routes(history), key=lambda route: route[0], default=None)
    return best and Move("send", best[1:])


def repairs(history: History) -> list[Move]:
    """Return the moves that end every fault."""
    return [
        *(Move("restart", (id,)) for id in sorted(history.down) if history.down[id] == "crashed"),
        *(Move("heal", tuple(pair)) for pair in sorted(map(sorted, history.cuts))),
        *(Move("release", (n,)) for n in sorted(history.flying) if history.flying[n]),
    ]


def random_move(history: History, chance: random.Random, updates: Sequence[Any]) -> Move:
    """Return a move that is allowed. Most are useful, so that updates do get somewhere."""
    live = [id for id in history.nodes if id not in history.down]
    ready = sorted(number for number, delayed in history.flying.items() if not delayed)
    old = [number for number, parcel in history.parcels.items() if parcel.fate]
    pairs = links(history)
    ways = [way for pair in pairs for way in (pair, pair[::-1]) if way[0] in live]
    whole = [pair for pair in pairs if frozenset(pair) not in history.cuts]

    def moves(verb: str, choices: list[Any]) -> list[Move]:
        return [Move(verb, each if isinstance(each, tuple) else (each,)) for each in choices]

    useful, mends = useful_move(history), repairs(history)
    options = [
        (40, [useful] if useful else []),
        (8 if useful else 30, moves("add", live) if updates else []),
        (12, moves("send", ways)),
        (10, moves("deliver", ready)),
        *((5, moves(verb, ready)) for verb in ("drop", "duplicate", "delay")),
        (4, moves("replay", old)),
        (1, moves("cut", whole)),
        (1, moves("crash", live)),
        (4 * len(mends), mends),
    ]
    weights, groups = zip(*(option for option in options if option[1]), strict=True)
    move: Move = chance.choice(chance.choices(groups, weights)[0])
    if move.verb == "add":
        return Move("add", (*move.arguments, chance.choice(updates)))
    return move
