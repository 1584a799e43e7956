"""Ready stories for a stepped network, with a line of narration for each step."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

from handoff._display.text import brief
from handoff._model.defined import Monoid
from handoff._model.plugins import Counter
from handoff._model.types import TypeLike
from handoff._sim.history import History, Move, Rules
from handoff._sim.updates import examples


@dataclasses.dataclass(frozen=True)
class Story:
    """A line is a call, a colon and its narration. After "|" is that for Handoff's own rules."""

    title: str
    about: str
    tiers: dict[str, int]
    lines: str
    is_fault: bool = False  # of the paper's rules

    def moves(self, updates: Sequence[Any], rules: Rules) -> list[Move]:
        """In a line, ``add a 0`` adds the first of `updates`."""
        moves = []
        for line in filter(None, map(str.strip, self.lines.splitlines())):
            call, _, notes = line.partition(": ")
            verb, *words = call.split()
            arguments = [int(word) if word.isdigit() else word for word in words]
            if verb == "add":
                arguments[1] = updates[int(words[1]) % len(updates)]
            moves.append(Move(verb, tuple(arguments), notes.split(" | ")[-(rules != "paper")]))
        return moves


_PAIR = {"server": 0, "client": 1}
_TOKEN = """
    add client 0: The client counts something. So far it alone knows.
    send client server: First of four messages: the client asks for a slot.
    deliver 1: The server makes room for exactly one token.
    send server client: Second: the server tells of the slot.
    deliver 2: The value leaves the client's own count, and becomes a token.
    send client server: Third: the token travels. The client keeps a copy.
"""
_ACK = """
    send server client: Last: the server reports that the slot is gone.
    deliver {0}: The client has nothing left to remember.
"""

STORIES = {
    "handoff": Story(
        "A handoff",
        "Four messages move a value from a client to a server. Watch where the total lies.",
        _PAIR,
        _TOKEN
        + "deliver 3: The token fits its slot, and the value is the server's."
        + _ACK.format(4),
    ),
    "lost-token": Story(
        "A lost token",
        "The network loses the message that carries the value. The value is not lost.",
        _PAIR,
        _TOKEN
        + """drop 3: The network loses it. The client still has its copy.
        send client server: The client has not seen the slot go, so it sends the token again.
        deliver 4: This time it arrives."""
        + _ACK.format(5),
    ),
    "repeated-token": Story(
        "A repeated token",
        "The value arrives twice, and counts once.",
        _PAIR,
        _TOKEN
        + """duplicate 3: The network repeats it. Two messages now carry the same value.
        deliver 3: The first fills the slot.
        deliver 4: The second finds no slot, and counts for nothing."""
        + _ACK.format(5),
    ),
    "replayed-token": Story(
        "A replayed token",
        "An old token comes back while a new slot is open. The clocks tell them apart.",
        _PAIR,
        _TOKEN
        + "deliver 3: The token fits its slot."
        + _ACK.format(4)
        + """add client 1: Later the client counts some more.
        transfer client server: The server opens a second slot, with new clocks.
        replay 3: The first token turns up again.
        deliver 6: A slot for this client is open, but its clocks are not the token's.
        transfer server client: The client makes the token that does fit.
        transfer client server: It fills the slot.
        transfer server client: Both updates have counted once.""",
    ),
    "failover": Story(
        "Failover",
        "A client loses its server in the middle of a handoff. Another carries its token there.",
        {"first": 0, "second": 0, "client": 1},
        """add client 0: The client counts something.
        transfer client first: It asks the first server for a slot.
        transfer first client: It makes a token, which fits only that slot.
        cut client first: Now the client cannot reach that server.
        transfer client second: The second server cannot count the token, but can keep a copy.
        transfer second first: It passes the copy on, and the slot is filled.
        transfer first second: The second server learns of the value, and drops the copy.
        transfer second client: The value is safe, though the client still has its token.
        heal client first: The link comes back.
        transfer client first: The client's own token finds no slot.
        transfer first client: The client drops it. The value has counted once.""",
    ),
    "over-count": Story(
        "The over-count",
        "The paper adds a peer's own value to a read. If the message is late, that counts twice.",
        {"root": 0, "a": 1, "b": 1},
        """add a 0: a counts something.
        send a b: a tells its peer b of its own value. | a tells its peer b what it reads.
        delay 1: That message is slow.
        transfer a root: Meanwhile a asks the root for a slot,
        transfer root a: makes a token,
        transfer a root: and hands the value off.
        transfer root b: b learns of the value from the root.
        deliver 1: b adds the same value again, for ever. | b only joins the two reads.""",
        is_fault=True,
    ),
    "bad-join": Story(
        "Adding to a join",
        "This monoid obeys the paper's laws, yet 1 ⊕ 2 ⊕ 2 is 4 and (1 ⊔ 2) ⊕ 2 is 5.",
        {"r": 0, "s": 0, "c": 1},
        """add r 0: One root adds 1.
        add s 1: The other adds 2.
        add c 1: The client adds 2. In this monoid the total is 4.
        transfer r c: c adds its own 2 to r's 1, and reads 4.
        transfer s c: c adds its 2 to the join of 1 and 2: too much. | c takes no join.""",
        is_fault=True,
    ),
    "dropped-token": Story(
        "The dropped token",
        "When a message leaves a slot out, the paper's rules assume that it was filled.",
        {"root": 0, "server": 1, "client": 2},
        """add client 0: The client counts something.
        transfer client server: The server opens a slot.
        transfer server client: The client makes a token for it.
        transfer client root: The client turns to the root, which keeps a copy of the token.
        transfer root client: The root stores that copy before it answers.
        leave client: So the client leaves.
        transfer server root: The root drops the only copy. | This says nothing of slots: it stays.
        transfer root server: The slot will wait for ever. | The root delivers the token.""",
        is_fault=True,
    ),
}

_SIX_PLUS = ("012345", "114345", "242545", "335355", "444545", "555555")


def _six_plus(x: int, y: int) -> int:
    return int(_SIX_PLUS[x][y])


def _six_join(x: int, y: int) -> int:
    return 3 if {x, y} == {1, 2} else max(x, y)


def _is_of_six(x: int) -> bool:
    return x in range(6)


@functools.cache
def _six() -> Monoid[int]:
    """The monoid of departure 2 in docs/algorithm.md."""
    six = Monoid("six", zero=0, plus=_six_plus, join=_six_join, validate=_is_of_six)
    vars(six)["_source"] = "handoff.SteppedNetwork.story('bad-join').kind"
    return six


def play_story(
    name: str, kind: TypeLike | None, rules: Rules | None, updates: Sequence[Any]
) -> History:
    if name not in STORIES:
        raise ValueError(f"there is no story {brief(name, 60)}: try {', '.join(STORIES)}")
    story = STORIES[name]
    if name == "bad-join":
        if kind is not None or updates:
            raise ValueError("the story 'bad-join' has a monoid and updates of its own")
        kind, updates = _six(), (1, 2)
    rules = rules or ("paper" if story.is_fault else "handoff")
    history = History(Counter if kind is None else kind, story.tiers, rules)
    updates = updates or [update for _, update in examples(history.kind)]
    if not updates:
        raise ValueError("no example of an update is known for this type: give updates=")
    for move in story.moves(updates, rules):
        history.make(move)
    return history
