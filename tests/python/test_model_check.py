"""The model checker, on lawful monoids and on unlawful ones."""

import collections
import io
import operator
import pickle
import signal
import sys

import pytest

import handoff
from handoff import Counter, CounterMap, Monoid, Node, PNCounter, Topology, Tuning, check_model
from handoff._display import progress as _progress
from handoff.monoids import Count, MapOf, Max, Record

PAIR = {"r": 0, "c": 1}
TWO_ROOTS = {"r": 0, "s": 0, "c": 1}
CHAIN = {"r": 0, "a": 1, "c": 2}
ENDLESS = {"topology": TWO_ROOTS, "updates": [("c", 1), ("r", 2)], "timeouts": 50, "crashes": 50}

TAGS = Monoid("tags", zero=frozenset(), plus=operator.or_, join=operator.or_)
WORDS = Monoid(
    "words", zero=collections.Counter(), plus=operator.iadd, join=operator.ior, in_place=True
)
WRAPS = Monoid("wraps", zero=0, plus=lambda x, y: (x + y) % 100, join=max)


def later(x, y):
    return y if y[0] > x[0] else x


def six(monotone):
    """The table of docs/algorithm.md, which obeys every law but monotonicity."""
    join = ["012345", "113345", "232345", "333345", "444445", "555555"]
    plus = ["012345", "114345", "242545", "335355", "444545", "555555"]
    return Monoid(
        "six",
        zero=0,
        plus=lambda x, y: int(plus[x][y]),
        join=lambda x, y: int(join[x][y]),
        monotone=monotone,
    )


SIX_CASE = {
    "topology": TWO_ROOTS,
    "updates": [("r", 1), ("s", 2), ("c", 2)],
    "reading": ["c"],
    "timeouts": 1,
}


def wrapped():
    return check_model(WRAPS, topology=PAIR, updates=[("c", 60), ("r", 60)])


@pytest.mark.parametrize(
    ("kind", "first", "second"),
    [
        (Counter, 1, 2),
        (PNCounter, 5, -7),
        (CounterMap, "a", "b"),
        (TAGS, {"x"}, {"y"}),
        (WORDS, collections.Counter("aab"), collections.Counter("b")),
        (Record(n=Count(), peak=Max()), {"n": 1, "peak": 3.0}, {"n": 2, "peak": 1.0}),
        (MapOf(TAGS), {"k": {"x"}}, {"k": {"y"}, "l": {"x"}}),
    ],
)
def test_lawful_types_pass(kind, first, second):
    graph = Topology.graph(PAIR, [("r", "c")])
    result = check_model(kind, topology=graph, updates=[("c", first), ("r", second)], crashes=1)
    assert (result.ok, result.verdict, result.broken, result.failure) == (True, "ok", None, None)
    assert result
    assert result.states > 100
    assert list(result.trace) == []


@pytest.mark.parametrize(
    "bound",
    [
        {"replays": 1},
        {"timeouts": 1},
        {"crashes": 1},
        {"slow_writes": 1},
        {"retiring": ["c"]},
        {"reading": ["c", "r"]},
        {"page_bytes": 1},
    ],
    ids=str,
)
def test_each_bound_widens_the_search(bound):
    case = {"topology": PAIR, "updates": {"c": {"a": 1, "b": 2}}, "reading": ["c"]}
    wider = check_model(MapOf(Count()), **case | bound)
    assert wider.ok
    assert wider.states > check_model(MapOf(Count()), **case).states


def test_tiers_by_id_are_linked_as_a_topology_of_tiers_is():
    tiers = Topology.tiers([1, 1, 2])
    spaced = {id: 5 * tier for id, tier in tiers.nodes.items()}
    one, other = (
        check_model(Counter, topology=topology, updates={"server0": 1}, timeouts=1, max_states=300)
        for topology in (tiers, spaced)
    )
    assert one == other


@pytest.mark.parametrize(
    ("monoid", "updates", "broken", "evidence", "kinds"),
    [
        (WRAPS, {"c": 60, "r": 60}, "bounded read", "the updates make 20", ["add", "add"]),
        (
            Monoid("tie", zero=(0, ""), plus=later, join=later),
            {"c": (1, "a"), "r": (1, "b")},
            "conservation",
            "hold (1, 'b'), but the updates make (1, 'a')",
            ["add", "add"],
        ),
        (
            Monoid("sum", zero=0, plus=operator.add, join=operator.add),
            {"c": 1},
            "bounded read",
            "join is not idempotent",
            ["add", "heal"],
        ),
        (
            Monoid("log", zero=(), plus=operator.add, join=operator.add),
            {"r": (1,)},
            "local monotonicity",
            "joined with itself is (1, 1)",
            ["add"],
        ),
        (
            Monoid("small", zero=0, plus=operator.add, join=max, validate=lambda x: x < 3),
            [("c", 2), ("c", 2)],
            "no refusal",
            "refuses 4",
            ["add", "add", "heal"],
        ),
    ],
)
def test_unlawful_monoids_fail_in_few_steps(monoid, updates, broken, evidence, kinds):
    result = check_model(monoid, topology=PAIR, updates=updates, crashes=1, replays=1)
    assert (bool(result), result.verdict, result.broken) == (False, "failed", broken)
    assert evidence in result.failure
    assert [step.kind for step in result.trace] == kinds
    assert result.depth == len(kinds) - 1


def test_a_failure_that_needs_healing_yields_to_a_shorter_one():
    """The update at c is tried first, and shows the fault only once it has reached the root."""
    monoid = Monoid("sum", zero=0, plus=operator.add, join=operator.add)
    result = check_model(monoid, topology=PAIR, updates=[("c", 1), ("r", 2)])
    assert [(step.kind, step.node, step.update) for step in result.trace] == [("add", "r", 1)]


def test_a_false_promise_of_monotonicity_gives_a_trace_that_real_nodes_repeat():
    result = check_model(six(monotone=True), **SIX_CASE)
    assert result.failure == '"bounded read" fails: "c" reads 5, but the updates make 4'
    assert len(result.trace) == 9

    tuning = Tuning(retry_min=1, retry_max=1, jitter=0, failover_after=1, epoch_period=1)
    peers = {id: {p: tier for p, tier in TWO_ROOTS.items() if p != id} for id in TWO_ROOTS}
    nodes = {
        id: Node(six(True), id, tier, peers=peers[id], tuning=tuning)
        for id, tier in TWO_ROOTS.items()
    }
    nodes["c"].prefer("r")
    now, sent = dict.fromkeys(nodes, 0.0), set()
    for step in result.trace:
        node = nodes[step.node]
        if step.kind == "add":
            node.add(SIX_CASE["updates"][step.update][1])
        elif step.kind == "refresh":
            node.refresh()
        elif step.kind == "timeout":
            now[step.node] = node.next_deadline()
        else:
            assert (step.kind, step.peer, step.node, step.message) in sent
            node.receive(step.message, now[step.node])
        while (due := node.next_deadline()) is not None and due <= now[step.node]:
            output = node.poll(now[step.node])
            sent |= {("deliver", step.node, *message) for message in output.messages}
            if output.batch:
                node.stored(output.batch)
    assert nodes["c"].value() == 5

    honest = check_model(six(monotone=False), **SIX_CASE, max_states=3 * result.states)
    assert honest.broken is None
    assert honest.depth >= len(result.trace)


@pytest.mark.parametrize(("bound", "limit"), [("max_states", 500), ("max_bytes", 1_000_000)])
def test_a_search_that_meets_a_bound_is_neither_a_pass_nor_a_failure(bound, limit):
    result = check_model(Counter, **ENDLESS, **{bound: limit})
    assert (bool(result), result.verdict, result.broken) == (False, "incomplete", None)
    assert f"stopped at {bound}, {limit}," in result.failure
    assert 0 < result.states <= limit
    assert not result.trace
    assert f"every run of up to {result.depth} steps passes" in str(result)


def test_a_search_that_just_fits_is_complete():
    case = {"topology": PAIR, "updates": {"c": 1}, "crashes": 1}
    states = check_model(Counter, **case).states
    assert check_model(Counter, **case, max_states=states).ok
    assert check_model(Counter, **case, max_states=states - 1).verdict == "incomplete"


def test_a_large_network_has_time_to_heal():
    result = check_model(Counter, topology=Topology.tiers([30]), updates={"root0": 1}, max_states=2)
    assert (result.verdict, result.states) == ("incomplete", 2)


def test_a_trace_is_a_sequence():
    result = wrapped()
    trace = result.trace
    assert trace[-1] == handoff.TraceStep("add", "r", None, '"r" adds 60', update=1)
    assert trace[:1] == handoff.Trace([trace[0]]) != trace
    assert str(trace) == '1. "c" adds 60\n2. "r" adds 60\n' + result.failure
    assert str(result).splitlines() == [
        "Model of wraps(python): FAILED, 4 states",
        '"bounded read" fails: "r" reads 60, but the updates make 20',
        '  1. "c" adds 60',
        '  2. "r" adds 60',
    ]


def test_a_result_pickles_though_its_monoid_does_not():
    assert pickle.loads(pickle.dumps(wrapped())) == wrapped()


def test_users_text_stays_text():
    odd = "<script>\x1b[2J\u202e"
    monoid = Monoid(
        "<b>", zero=0, plus=WRAPS.plus, join=max, show=lambda x: f"{odd}\n\ud800{x}" + "é" * 5000
    )
    result = check_model(monoid, topology={"<i>": 0}, updates=[("<i>", 60)] * 2)
    assert result.trace[0].node == "<i>"
    for page in (result._repr_html_(), result.trace._repr_html_()):
        assert "&lt;script&gt;" in page
        assert not any(text in page for text in ("<script>", "<b>", "<i>", "\x1b", "\u202e"))
    lines = str(result).split("\n")
    assert len(lines) == 4
    assert all(line.isprintable() and len(line) < 1100 for line in lines)


@pytest.mark.parametrize("calls", [3, 30, 300])
def test_what_the_monoid_raises_passes_through(calls):
    left = iter(range(calls))

    def plus(x, y):
        if x and next(left, None) is None:
            raise LookupError("out of order")
        return x + y

    with pytest.raises(LookupError, match="out of order"):
        check_model(Monoid("frail", zero=0, plus=plus, join=max), **ENDLESS)


def test_progress_rises_and_may_stop_the_search():
    seen = []
    check_model(Counter, **ENDLESS, max_states=2000, progress=seen.append)
    assert seen == sorted(seen)
    assert seen[0] == 0 < 0.5 < seen[-1] <= 1
    with pytest.raises(ZeroDivisionError):
        check_model(Counter, **ENDLESS, progress=lambda part: 1 / part)


def test_the_bar_counts_states(monkeypatch):
    monkeypatch.setattr(_progress, "_DELAY_SECONDS", 0)
    monkeypatch.setattr(sys, "stderr", io.StringIO())
    check_model(Counter, topology=PAIR, updates={"c": 1}, progress=True)
    assert "] 0 states, " in sys.stderr.getvalue()


def test_ctrl_c_stops_a_search():
    previous = signal.signal(signal.SIGALRM, signal.default_int_handler)
    try:
        signal.setitimer(signal.ITIMER_REAL, 0.1)
        with pytest.raises(KeyboardInterrupt):
            check_model(Counter, **ENDLESS, max_states=10**9, progress=False)
    finally:
        signal.signal(signal.SIGALRM, previous)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"updates": []}, ValueError, "updates is empty"),
        ({"updates": [("x", 1)]}, ValueError, r"names 'x', but the nodes are \['r', 'c'\]"),
        ({"updates": [1]}, TypeError, r"a pair \(node, update\), not 1"),
        ({"updates": ("c", 1)}, TypeError, r"a pair \(node, update\), not 'c'"),
        ({"updates": [(1, "c")]}, TypeError, "must name a node by its id"),
        ({"updates": [("c", "one")]}, TypeError, "int"),
        ({"updates": [("c", 1)] * 31, "reading": ["c"]}, ValueError, "at most 31 actions"),
        ({"reading": ["x"]}, ValueError, "reading names 'x'"),
        ({"retiring": "c"}, TypeError, "retiring must be a collection"),
        ({"retiring": ["r"]}, ValueError, "retiring must leave a root"),
        ({"topology": CHAIN, "retiring": ["a"]}, ValueError, 'retiring cuts "c" off'),
        ({"topology": {"c": 1}}, ValueError, "needs a root"),
        ({"topology": {}}, ValueError, "needs a root"),
        ({"topology": {"r": 0, "c": "1"}}, TypeError, "a tier must be an int"),
        ({"topology": [1, 1]}, TypeError, "topology must be a handoff.Topology, or map"),
        ({"crashes": -1}, (ValueError, OverflowError), "crashes"),
        ({"replays": 0.5}, TypeError, "replays"),
        ({"max_states": 0}, ValueError, "max_states must be 1 or more"),
        ({"page_bytes": 2**40}, ValueError, "page_bytes"),
        ({"progress": "yes"}, TypeError, "progress must be a bool or a function"),
    ],
)
def test_bad_arguments_name_their_cause(options, error, message):
    with pytest.raises(error, match=message):
        check_model(Counter, **{"topology": PAIR, "updates": [("c", 1)]} | options)
