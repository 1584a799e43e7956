"""What the explorer draws and what it asks for, as plain JSON. `explorer/types.d.ts` mirrors it.

Every string is text for a person, already short and printable, and is never read as markup.
A node is referred to by its position in a frame's `nodes`.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal, Protocol, TypedDict


class Slot(TypedDict):
    source: str
    clocks: str  # as in "(0,1)"; a token fits the slot that has the same clocks


class Token(TypedDict):
    """It is "open" while its slot waits, and "spent" after. A "copy" is cached for its source."""

    source: str
    target: str
    clocks: str
    value: str
    state: Literal["open", "spent", "copy"]


class Node(TypedDict):
    name: str
    tier: int
    reads: str
    own: str
    empty: bool  # `own` is zero
    down: str  # why it takes no part, as in "crashed", or ""
    slots: list[Slot]
    tokens: list[Token]
    more: str  # what those two lists leave out, as in "and 40 more slots", or ""
    details: list[tuple[str, str]]  # shown when the node is opened


class _Held(TypedDict, total=False):
    delayed: bool  # then "delay" releases it


class Message(_Held):
    """`kind` is the most important thing in it, and picks its colour."""

    id: int
    source: int
    target: int
    kind: Literal["ask", "slot", "token", "ack", "read"]
    label: str  # about 14 characters
    details: list[tuple[str, str]]


class Share(TypedDict):
    """A part of the total, and where it lies."""

    place: Literal["own", "token", "lost"]
    label: str  # whose it is
    value: str
    weight: float  # its width in the bar: any measure that is not negative


class Guarantee(TypedDict):
    name: str
    meaning: str
    broken: str  # what went wrong, or "" while it holds
    step: int | None  # the frame at which it first broke


class Frame(TypedDict):
    """The whole picture after one step. Frame 0 is the start."""

    title: str
    sentences: list[str]
    fired: list[str] | None  # the paper's steps, as in "fillslots"; None unless it was a merge
    event: str  # "add", "send", "deliver", "drop", or any other word
    node: int | None  # the node that changed, or the receiver of the message
    peer: int | None  # the sender
    nodes: list[Node]
    messages: list[Message]  # in flight, with the next to arrive first
    cut: list[tuple[int, int]]
    total: str  # of all updates so far
    shares: list[Share]
    guarantees: list[Guarantee]


class _Compared(TypedDict, total=False):
    alternative: bool  # another protocol, which has no slots, tokens or steps to explain


class Scene(_Compared):
    """What surrounds the frames."""

    title: str
    subtitle: str
    about: str
    links: list[tuple[int, int]]
    log: list[str]  # a line for each frame, also for those after `position`
    position: int
    actions: list[str]  # the values of "do" that `act` takes; other controls are hidden
    update: str  # an example of what "add" takes
    old: list[Message]  # the latest of the messages that can be replayed
    stories: list[tuple[str, str]]  # name and title
    script: str
    replaced: list[str]  # scripts of the user's own steps that stories replaced, the latest first
    choices: list[str]  # for "pick": the ids of all nodes
    picked: list[str]  # those of them that are shown
    updates: int  # for "follow": how many there are


class Stage(Protocol):
    """What the explorer shows: a stepped network, or a finished run."""

    def scene(self) -> Scene: ...

    def frame(self, position: int) -> Frame: ...

    def frames(self) -> Sequence[Frame]:
        """Return a frame for each line of the log."""

    def act(self, action: Mapping[str, Any]) -> None:
        """Do what the user asked for, or raise and change nothing."""

    def watch(self, changed: Callable[[], None]) -> None:
        """Call the bound method `changed` after each change. Hold it weakly."""
