"""The steps of a stepped network in words."""

from collections.abc import Iterable, Mapping
from typing import Any

from handoff._display.text import excerpt, label, plural
from handoff._model.types import TypeLike
from handoff._sim.history import Entry, update_text
from handoff._sim.steps import cargo_of, clocks_text, own_of

_WIDTH = 40
_MAX_SENTENCES = 8

_MERGE_STEPS = {
    "fillslots": "{node} adds {src}'s token of {value} to its own value, and closes slot {clocks}: "
    "no copy of that token can count again.",
    "discardslot": "{node} closes slot {clocks}, since {src} has moved on and will never use it.",
    "createslot": "{node} opens slot {clocks} for {src}: it will accept one token with that mark, "
    "once.",
    "mergevectors": "{node} learns that the root {src} accounts for {value}.",
    "aggregate below": "{node} learns that the tiers nearer the roots hold at least {value}.",
    "aggregate val": "{node} now reads {value}, where it read {was}.",
    "discardtokens": "{node} sees that {dst} no longer has slot {clocks}, so its token has "
    "arrived, and drops it.",
    "discardtokens copy": "{node} finds no slot {clocks} in the message from {dst}, and drops its "
    "copy of {src}'s token.",
    "createtoken": "{node} moves its own {value} into a token for {dst}'s slot {clocks}, and "
    "keeps the token until it sees that slot gone.",
    "cachetokens": "{node} keeps a copy of {src}'s token of {value}, to pass on to {dst}.",
}
_TITLES = {
    "add": "{node} adds {event}",
    "send": "{peer} sends #{number} to {node}: {cargo}",
    "reply": "{peer} replies with #{number} to {node}: {cargo}",
    "transfer": "{peer} → {node}: {cargo}",
    "deliver": "{node} receives #{number} from {peer}: {cargo}",
    "drop": "#{number} from {peer} to {node} is lost",
    "delay": "#{number} from {peer} to {node} is delayed",
    "release": "#{number} from {peer} to {node} moves on",
    "duplicate": "#{first} is repeated as #{number}",
    "replay": "the old #{first} comes back as #{number}",
    "cut": "the link between {peer} and {node} is cut",
    "heal": "the link between {peer} and {node} heals",
    "crash": "{node} crashes",
    "restart": "{node} restarts",
    "leave": "{node} leaves",
}
_SENT = "{peer} stores its state, and then sends {node} what it needs to know."
_COPIED = "The copy says what {peer} knew when it sent #{first}."
_SENTENCES = {
    "add": "{node} adds {event} to its own value, and reads it at once. No message is needed.",
    "send": _SENT,
    "reply": _SENT,
    "drop": "Nobody is told. {peer} still holds all that the message said, and can say it again.",
    "delay": "Later messages can now overtake it.",
    "release": "It is no longer delayed.",
    "duplicate": _COPIED,
    "replay": _COPIED,
    "cut": "A message between them is now lost when it is delivered.",
    "heal": "Messages between them arrive again.",
    "crash": "{node} keeps only what it stored when it last sent a message. To forget what it "
    "received since is as safe as to lose those messages.",
    "restart": "{node} goes on from its stored state.",
    "leave": "{node} goes for good. All that it added is stored at other nodes.",
}


def name(id: str) -> str:
    return label(id, 24)


def merge_steps(entry: Entry) -> list[Any] | None:
    """Return what the engine says that a merge did, or None if the step was no merge."""
    if entry.message is None or entry.before is None or entry.after is None:
        return None
    return entry.after._core.steps_since(entry.before._core, entry.message._core)


def fired(entry: Entry) -> list[str] | None:
    steps = merge_steps(entry)
    return None if steps is None else list(dict.fromkeys(step["step"] for step in steps))


def title(entry: Entry, kind: TypeLike) -> str:
    return _TITLES["drop" if entry.blocked else entry.move.verb].format_map(_words(entry, kind))


def sentences(entry: Entry, kind: TypeLike) -> list[str]:
    """Return what a step did, for someone who does not know the protocol."""
    if entry.refused:
        return [f"Nothing changes, since the monoid raises {label(entry.refused, 300)}"]
    if entry.blocked:
        return [f"The message is lost, since {entry.blocked}."]
    if (steps := merge_steps(entry)) is not None:
        return _delivery(entry, steps)
    said = [_SENTENCES[entry.move.verb].format_map(_words(entry, kind))]
    if entry.lost:
        said.append(f"It loses {plural(len(entry.lost), 'update')} that it never stored or sent.")
    return said


def merge_sentences(steps: Iterable[Mapping[str, Any]], receiver: str) -> list[str]:
    """Return a sentence for each thing that a merge did."""
    said = []
    for step in steps:
        is_copy = step["step"] == "discardtokens" and step["src"] != receiver
        form = _MERGE_STEPS[f"{step['step']} {'copy' if is_copy else step['field']}".strip()]
        words = {key: excerpt(step[key], _WIDTH) for key in ("value", "was") if step[key]}
        words |= {key: name(step[key]) for key in ("src", "dst")}
        clocks = step["clocks"] and clocks_text(step["clocks"])
        said.append(form.format(node=name(receiver), clocks=clocks, **words))
    if len(said) > _MAX_SENTENCES:
        said[_MAX_SENTENCES - 1 :] = [f"There are {len(said) - _MAX_SENTENCES + 1:,} more changes."]
    return said


def _delivery(entry: Entry, steps: list[Any]) -> list[str]:
    assert entry.message is not None
    outline, node = entry.message._outline(_MAX_SENTENCES), name(entry.node)
    filled = {(step["src"], step["clocks"]) for step in steps if step["step"] == "fillslots"}
    said = [
        f"{node} ignores {name(src)}'s token of {excerpt(value, _WIDTH)}: slot "
        f"{clocks_text(clocks)} is closed, so the token was counted before."
        for src, dst, clocks, value in outline["tokens"][0]
        if dst == entry.node and (src, clocks) not in filled
    ]
    own = own_of(entry.message, _WIDTH)
    if own and any(step["field"] == "val" for step in steps):
        said.append(
            f"By the paper's rule, {node} counts the own value of {own} that "
            f"{name(entry.message.sender)} had when it sent this."
        )
    said += merge_sentences(steps, entry.node)
    return said or [f"Nothing changes: the message tells {node} nothing new."]


def _words(entry: Entry, kind: TypeLike) -> dict[str, object]:
    arguments = entry.move.arguments
    return {
        "node": name(entry.node),
        "peer": name(entry.peer or ""),
        "number": entry.number,
        "first": arguments[0],
        "cargo": entry.message and cargo_of(entry.message),
        "event": entry.move.verb == "add" and update_text(kind, arguments[1], 2 * _WIDTH),
    }
