"""The way into the explorer, from anything that it can show."""

from collections.abc import Mapping
from typing import Any

from handoff._display.widget import Explorer
from handoff._model.types import TypeLike
from handoff._sim.history import Rules
from handoff._sim.network import SteppedNetwork
from handoff._sim.run import Run
from handoff._sim.trace import Trace

_TIERS = {"server": 0, "left": 1, "right": 1}


def explore(
    kind: TypeLike | str | SteppedNetwork | Trace | Run[Any] = "handoff",
    tiers: Mapping[str, int] | None = None,
    *,
    rules: Rules | None = None,
    **options: Any,
) -> Explorer:
    """Return a widget for Jupyter, in which you work the protocol by hand or look inside a run.

    It needs the ``explore`` extra.

    Args:
        kind: A plugin class or a monoid, for a new network; the name of one of
            `SteppedNetwork.stories`; or a `SteppedNetwork`, a `Trace` or a `Run`.
        tiers: Each node's tier in a new network, by id. By default, a server and two clients.
        rules: ``"paper"`` or ``"handoff"``, for a new network or a story.
        options: ``updates=`` for a new network or a story, or those of `Run.explore`.

    Example:
        >>> explorer = explore(Counter, {"root": 0, "a": 1, "b": 1})
        >>> explorer.add("a", 9)  # or click
        >>> explorer["a"].value
        9
    """
    if isinstance(kind, (SteppedNetwork, Trace, Run)):
        if tiers is not None or rules is not None:
            raise TypeError(f"a {type(kind).__name__} has its tiers and rules already")
        subject: Any = kind.replay() if isinstance(kind, Trace) else kind
        if options and not isinstance(subject, Run):
            raise TypeError(f"only a Run or a new network takes options, such as {min(options)}=")
        return Explorer(subject._stage(**options), subject)
    if isinstance(kind, str):
        if tiers is not None:
            raise TypeError("a story has its own tiers: for a new network, give a type, not a str")
        network = SteppedNetwork.story(kind, rules=rules, **options)
        network.rewind(0)
    else:
        tiers = _TIERS if tiers is None else tiers
        network = SteppedNetwork(
            kind, tiers, rules="handoff" if rules is None else rules, **options
        )
    return network.explore()
