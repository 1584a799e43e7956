"""Count events exactly over a simulated network that loses and repeats messages.

The events are spread over many short-lived clients, which run the real protocol.
Then the network heals, and every root must hold exactly their total. For example:

    git log --format= --name-only | handoff simulate --events - --loss 0.3

With --scenario it repeats one of the scalability runs of the paper's authors.
Times are simulated seconds, and P is a chance or a fraction, from 0 to 1.
"""

import argparse
import contextlib
import functools
import inspect
import shlex
import sys
from collections.abc import Callable
from typing import Any, cast, get_args

from handoff import Counter, CounterMap, Partition, Run, Topology, find_type, run_scenario, simulate
from handoff._display.plot import check_plot_file, check_writable, save_plot
from handoff._model.types import TypeLike
from handoff._sim.simulate import Protocol, Scenario, check_options
from handoff.cli._source import Source, add_source_options, warn
from handoff.cli._status import FAILURE, SUCCESS, UsageError
from handoff.cli._summary import as_json, as_text
from handoff.cli._workload import read_workload

# By group: each option's name, placeholder and help. They shape the run, so a replay repeats them.
_OPTIONS = {
    "workload": [
        (
            "type",
            "TYPE",
            "counter-map (the default; a line is a key), counter or pn-counter (an amount), "
            "or MODULE:NAME (an observation, as JSON)",
        ),
        ("updates", "N", "without a file, how many random events (default: 10 for each client)"),
        ("clients", "N", "how many in all (default: 200)"),
        ("concurrent", "P", "the clients that are live at one time (default: 0.1)"),
        ("duration", "SECONDS", "until the network heals (default: 60, or the scenario's)"),
        ("seed", "N", "picks the run (default: 0)"),
    ],
    "network": [
        ("roots", "N", "(default: 2, or 10 in a scenario)"),
        ("servers", "N", "(default: 4, or 100 in a scenario)"),
        ("datacentres", "N", "this many, each with those roots and servers"),
        ("latency", "SECONDS", "the least that a message takes (default: 0.025)"),
        ("protocol", "NAME", f"{', '.join(get_args(Protocol))} (default: handoff)"),
        ("hosts", "", "hellos, connections and failover (default: in all but the largest runs)"),
    ],
    "faults": [
        ("loss", "P", "a message is lost"),
        ("duplicate", "P", "a message arrives twice (default: a third of --loss)"),
        ("replay", "P", "a message arrives again, very late"),
        ("partition", "NODES:START:END", "cut nodes off, as in root0,server1:10:30; repeatable"),
        ("crashes", "N", "how many times a root or a server restarts from its store"),
        ("vanish", "P", "a client leaves without a word (default: 0, or 0.1 in churn)"),
    ],
    "scenarios": [
        ("scenario", "NAME", ", ".join(get_args(Scenario))),
        ("active", "P", "the time that a client is active (affinity: 0.1, roaming: 0.5)"),
    ],
}
_DIFFERS = "the roots differ from an independent count of the input"
_PARSING: dict[str, dict[str, Any]] = {
    "N": {"type": int},
    "P": {"type": float},
    "SECONDS": {"type": float},
    "NODES:START:END": {"action": "append"},
}


def configure(parser: argparse.ArgumentParser) -> None:
    add_source_options(parser)
    for title, options in _OPTIONS.items():
        group = parser.add_argument_group(title)
        for name, placeholder, about in options:
            parsing = {"metavar": placeholder, **_PARSING.get(placeholder, {})}
            switch: dict[str, Any] = {"action": argparse.BooleanOptionalAction}
            group.add_argument(f"--{name}", help=about, **(parsing if placeholder else switch))
    parser.set_defaults(seed=0)
    output = parser.add_argument_group("output")
    output.add_argument("--top", metavar="N", type=int, default=10, help="keys (default: 10)")
    output.add_argument("--plot", metavar="FILE", help="also draw the run, as PNG, SVG or PDF")
    output.add_argument("--html", metavar="FILE", help="also write the run as a page that plays it")
    output.add_argument("--json", action="store_true", help="print everything, as one object")


def run(arguments: argparse.Namespace) -> int:
    names = [name for options in _OPTIONS.values() for name, _, _ in options]
    given = {name: value for name in names if (value := getattr(arguments, name)) is not None}
    source = Source(arguments)
    # What the user's code prints must not get mixed with the results.
    with contextlib.redirect_stdout(sys.stderr):
        try:
            if arguments.top < 0:
                raise UsageError("--top cannot be negative")
            if arguments.plot is not None:
                check_plot_file(arguments.plot)
            if arguments.html is not None:
                check_writable(arguments.html, "a page")
            kind, start = _prepare(given, source)
        except (TypeError, ValueError, OverflowError) as error:
            raise UsageError(error) from error
        result, agrees = _execute(start, kind, source)
        # No run that the engine passed has a story.
        trace = [] if result.ok or result.failure == _DIFFERS else str(result.trace).split("\n")
    command = _command(source.given | given)
    if not result.ok:
        reason = (result.failure or "").rpartition("\n")[0] or result.failure
        same = " on the same input" if source.path == "-" else ""
        result = result._failed(f"{reason}\nTo replay it{same}: {command}")
    if arguments.json:
        print(as_json(result, kind, matches_input=agrees, command=command, trace=trace))
    else:
        print(as_text(result, kind, counted=bool(agrees), top=arguments.top, trace=trace))
    if arguments.plot is not None:
        save_plot(result, arguments.plot)
    if arguments.html is not None:
        with contextlib.redirect_stdout(sys.stderr):
            result.to_html(arguments.html)
    return SUCCESS if result.ok else FAILURE


def _prepare(given: dict[str, Any], source: Source) -> tuple[TypeLike, Callable[..., Run[Any]]]:
    """Return the type and a function that starts the run, having checked every option."""
    options = {"duplicate": given.get("loss", 0) / 3, **given}
    partitions = [_partition(text) for text in options.pop("partition", ())]
    file_option = "table" if source.is_table else "events"
    kind: TypeLike
    start: Callable[..., Run[Any]]
    if (scenario := options.pop("scenario", None)) is not None:
        given_names = options.keys() | source.given.keys()
        for name in sorted(given_names - inspect.signature(run_scenario).parameters.keys()):
            raise UsageError(f"--{name} does not go with --scenario")
        kind, start = Counter, functools.partial(run_scenario, scenario)
    else:
        if "active" in options:
            raise UsageError("--active needs --scenario")
        if source.path is not None:
            if "updates" in options:
                raise UsageError(f"--updates does not go with --{file_option}")
            options["events"] = ()
        if "datacentres" in options:
            sizes = {name: options.pop(name) for name in ("roots", "servers") if name in options}
            options["topology"] = Topology.datacentres(options.pop("datacentres"), **sizes)
        kind = find_type(options.pop("type", "counter-map"))
        # A row may add more than 1 to its key, which no event of the plugin does.
        simulated = CounterMap.monoid if kind is CounterMap and source.is_table else kind
        start = functools.partial(simulate, cast("Any", simulated))
    start = functools.partial(start, partitions=partitions, **options)
    check_options(start)
    return kind, start


def _partition(text: str) -> Partition:
    try:
        nodes, start, end = text.split(":")
        return Partition(nodes.split(","), float(start), float(end))
    except ValueError:
        raise UsageError(
            f"--partition takes NODES:START:END, such as root0,server1:10:30, not {text!r}"
        ) from None


def _execute(
    start: Callable[..., Run[Any]], kind: TypeLike, source: Source
) -> tuple[Run[Any], bool | None]:
    """Return the run, and whether it agrees with an independent count, if there is one."""
    if source.path is None:
        return start(), None
    with read_workload(source, kind) as workload:
        if not workload.count:
            warn("the input has no events")
        result = start(events=workload.events, updates=workload.count)
    agrees = workload.agrees(result)
    if agrees is False and result.ok:
        result = result._failed(_DIFFERS)
    return result, agrees


def _command(given: dict[str, Any]) -> str:
    words = ["handoff", "simulate"]
    for name, value in given.items():
        if isinstance(value, bool):
            words.append(f"--{name}" if value else f"--no-{name}")
            continue
        for text in map(str, value if isinstance(value, list) else [value]):
            looks_like_option = text.startswith("-") and text != "-"
            words += [f"--{name}={text}"] if looks_like_option else [f"--{name}", text]
    return shlex.join(words)
