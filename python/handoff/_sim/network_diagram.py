"""A stepped network's history as a sequence diagram."""

from handoff._display.diagram import Diagram
from handoff._display.records import Action, Card, Step
from handoff._display.text import plural
from handoff._sim.explain import merge_steps
from handoff._sim.history import Entry, History, event_of, update_text
from handoff._sim.steps import VALUE_WIDTH, card_of, cargo_of, effects_of, short_id

# How each verb is drawn. What moves no message is drawn as an update is: by its node's card.
_FORMS: dict[str, tuple[Action, str]] = {
    "add": ("add", "{node} adds {event}"),
    "send": ("send", "send #{number} {peer} → {node}"),
    "reply": ("send", "reply #{number} {peer} → {node}"),
    "transfer": ("transfer", "{peer} → {node}"),
    "deliver": ("deliver", "deliver #{number}"),
    "drop": ("drop", "drop #{number}"),
    "delay": ("delay", "delay #{number}"),
    "release": ("add", "release #{number}"),
    "duplicate": ("duplicate", "copy #{first} as #{number}"),
    "replay": ("duplicate", "replay #{first} as #{number}"),
    "cut": ("add", "cut {peer} from {node}"),
    "heal": ("add", "heal {peer} with {node}"),
    "crash": ("add", "{node} crashes"),
    "restart": ("add", "{node} restarts"),
    "leave": ("add", "{node} leaves"),
}


def diagram_of(history: History, last: int | None) -> Diagram:
    earlier, past = history.earlier, history.past
    skipped = 0 if last is None else max(0, len(earlier) + len(past) - last)
    columns = {id: column for column, id in enumerate(history.nodes)}
    start, steps = max(0, skipped - len(earlier)), earlier[skipped:]
    with history.visiting(start):
        first = cards = tuple(map(card_of, history.nodes.values()))
    if steps:
        first = earlier[skipped - 1].cards if skipped else history.earliest
    for entry in past[start:]:
        for table, id, _, node in entry.changes:
            if table == "nodes":
                cards = (*cards[: columns[id]], card_of(node), *cards[columns[id] + 1 :])
        steps.append(_step(entry, history, columns, cards))
    return Diagram(first, steps, skipped, sorted(history.flying))


def _step(entry: Entry, history: History, columns: dict[str, int], cards: tuple[Card, ...]) -> Step:
    verb, arguments, _ = entry.move
    action, form = _FORMS["drop" if entry.blocked else verb]
    title = form.format(
        node=short_id(entry.node),
        peer=short_id(entry.peer or ""),
        number=entry.number,
        first=arguments[0],
        event=verb == "add" and update_text(history.kind, event_of(arguments[1]), VALUE_WIDTH),
    )
    effects: tuple[str, ...] = ()
    if (steps := merge_steps(entry)) is not None:
        effects = effects_of(steps, entry.node)
    elif entry.lost:
        effects = (f"it loses {plural(len(entry.lost), 'update')}",)
    elif entry.blocked or entry.refused:
        effects = (entry.blocked or "the monoid raises",)
    source, target = columns[entry.peer or entry.node], columns[entry.node]
    cargo = cargo_of(entry.message) if entry.message else ""
    return Step(action, title, source, target, cards, effects, entry.number, cargo)
