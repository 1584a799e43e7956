"""Which guarantees a stepped network has kept, as the engine's own checks judge it."""

from typing import Any, NamedTuple

from handoff._display.text import excerpt, in_a_line
from handoff._lazy import public
from handoff._sim.autoplay import useful_routes
from handoff._sim.history import History

MEANINGS = {
    "bounded read": "No node reads more than was added.",
    "local monotonicity": "A node's read never goes down, unless it crashes.",
    "conservation": "Own values and open tokens add up to exactly the total.",
    "eventual accounting": "Once no message can change anything, every node reads the total.",
    "no refusal": "No node refuses a sum of valid updates.",
}


@public
class Violation(NamedTuple):
    """A guarantee, such as ``"bounded read"``, the first step that broke it, and the evidence."""

    guarantee: str
    step: int
    evidence: str

    def __str__(self) -> str:
        return f'"{self.guarantee}" fails at step {self.step}: {self.evidence}'


@public
class Holdings(NamedTuple):
    """Where the updates are: in own values, in tokens whose slot is open, or lost in a crash.

    `own` or `in_tokens` is None if the type cannot read it, as when a count has saturated.
    """

    own: Any
    in_tokens: Any
    lost: Any


def audit(history: History, *earlier: Any) -> Any:
    present = [node._core for id, node in history.nodes.items() if history.down.get(id) != "left"]
    return history.sums["total"]._core.audit(present, [node._core for node in earlier])


def broken_now(history: History) -> list[tuple[str, str]]:
    """Return each guarantee that the last step leaves broken, with the evidence."""
    entry = history.entries[history.position - 1]
    if entry.audit is None:
        entry.audit = [(name, in_a_line(text, 1000)) for name, text in _judge(history)]
    return list(entry.audit)


def violations(history: History) -> list[Violation]:
    """Return the first breach of each guarantee so far, the earliest first."""
    found: dict[str, Violation] = {}
    with history.visiting(history.position):
        for step, entry in enumerate(history.past, 1):
            if entry.audit is None:
                history.seek(step)
                broken_now(history)
            for name, evidence in entry.audit:
                found.setdefault(name, Violation(name, step, evidence))
    return list(found.values())


def _judge(history: History) -> list[tuple[str, str]]:
    entry = history.entries[history.position - 1]
    if entry.refused:
        return [("no refusal", entry.refused)]
    if not any(table in ("nodes", "down", "cuts") for table, *_ in entry.changes):
        return []
    try:
        found = audit(history, *([] if entry.before is None else [entry.before]))
    except Exception as error:
        return [
            ("no refusal", f"to sum what the nodes hold raises {type(error).__name__}: {error}")
        ]
    broken = [(name, evidence) for name, _, evidence in found["broken"]]
    whole = not history.cuts and "crashed" not in history.down.values()
    if (
        found["behind"]
        and whole
        and 0 in history.tiers.values()
        and not any(useful_routes(history))
    ):
        id = found["behind"][0]
        read, total = (
            excerpt(node._core.outline(0)["value"])
            for node in (history.nodes[id], history.sums["total"])
        )
        evidence = f'"{id}" reads {read}, but the updates make {total}'
        broken.append(("eventual accounting", f"{evidence}, and no message can change that"))
    return broken
