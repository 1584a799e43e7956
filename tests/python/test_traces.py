"""Shrunk traces of broken laws, failed runs and models."""

import dataclasses
import json
import operator
import pickle

import pytest
from test_model_check import SIX_CASE, six

import handoff
from handoff import (
    Counter,
    CounterMap,
    Monoid,
    SteppedNetwork,
    check_laws,
    check_model,
    laws,
    simulate,
)
from handoff.cli import main


def wrapping(x, y):
    return (x + y) % 100


def serial(x, y):
    return x if (x - y) % 10 < 5 and y and x else y or x


WRAPS = Monoid("wraps", zero=0, plus=wrapping, join=max)
WRAPS_SAMPLES = [60, 7]
QUICK = {"seconds": 0, "cases": 200}


def violations_of(lines, kind):
    """Run the lines of a script, from which one may be missing."""
    names = {"monoid": kind}
    for line in lines:
        if not line.startswith("net.deliver"):
            exec(line, names)
        elif names["net"].in_flight:  # its number may have shifted
            names["net"].deliver()
    return names["net"].violations


def assert_fails_and_is_minimal(trace):
    net = trace.replay()
    assert (net.position, net.violations[0].step) == (len(trace), len(trace))
    assert trace.failure == str(net.violations[0])
    lines = net.script().splitlines()
    assert violations_of(lines, net.kind) == net.violations
    for left_out in range(len(lines) - len(trace), len(lines)):
        assert violations_of(lines[:left_out] + lines[left_out + 1 :], net.kind) == []


@pytest.mark.parametrize(
    ("monoid", "samples", "law", "steps"),
    [
        (WRAPS, [60, 7], "join_below_plus", 2),
        (Monoid("m", zero=0, plus=operator.add, join=operator.add), [1, 2], "join_idempotence", 1),
        (Monoid("m", zero=0.0, plus=operator.add, join=max), [0.1, 0.2], "plus_associativity", 3),
        (Monoid("m", zero=0, plus=serial, join=serial), [1, 4, 8], "join_associativity", 4),
        (six(monotone=True), [1, 2], "monotonicity", 5),
    ],
)
def test_a_broken_law_has_a_minimal_story(monoid, samples, law, steps):
    result = check_laws(monoid, samples, **QUICK).result(law)
    assert 0 < len(result.trace) <= steps
    assert_fails_and_is_minimal(result.trace)


def test_a_monoid_that_raises_does_so_in_the_last_step():
    def plus(x, y):
        if x + y > 10:
            raise OverflowError("too much")
        return x + y

    report = check_laws(Monoid("m", zero=0, plus=plus, join=max), [6, 7], **QUICK)
    trace = report.result("no_exceptions").trace
    assert trace.failure == '"no refusal" fails at step 2: OverflowError: too much'
    net = trace.replay()
    assert net.script().endswith("# raises\n")
    assert "the monoid raises" in str(net)


def test_a_law_without_a_story_says_so():
    report = check_laws(Monoid("m", zero=0, plus=operator.add, join=max), [-1, 2], **QUICK)
    trace = report.result("zero_is_bottom").trace
    assert (len(trace), trace.failure) == (0, None)
    assert str(trace).startswith("No story was found, as a replica refuses the update")
    assert "No story was found" in trace._repr_html_()
    with pytest.raises(ValueError, match=r"cannot be replayed\. No story"):
        trace.explore()
    assert str(report.result("plus_identity").trace) == "no steps"
    few = check_laws(WRAPS, [], **QUICK).result("enough_samples")
    assert "of the samples, not of the monoid" in few.trace.note


def test_a_trace_is_searched_for_once_and_only_when_asked_for(monkeypatch):
    calls = []
    monkeypatch.setattr(laws, "law_trace", lambda *given: calls.append(given) or handoff.Trace())
    report = check_laws(WRAPS, [60, 7], **QUICK)
    assert (bool(repr(report) and report._repr_html_()), calls) == (True, [])
    assert report.failures[0].trace is report.failures[0].trace
    assert len(calls) == 1


def test_reports_and_traces_pickle_whether_or_not_their_monoid_does():
    report = pickle.loads(pickle.dumps(check_laws(WRAPS, [60, 7], **QUICK)))
    trace = pickle.loads(pickle.dumps(report.failures[0].trace))
    assert trace == report.failures[0].trace
    assert isinstance(trace.replay(), SteppedNetwork)

    local = Monoid("m", zero=0, plus=lambda x, y: wrapping(x, y), join=max)
    failure = check_laws(local, [60, 7], **QUICK).failures[0]
    assert "did not survive pickling" in pickle.loads(pickle.dumps(failure)).trace.note
    copied = pickle.loads(pickle.dumps(failure.trace))
    assert str(copied) == str(failure.trace)
    with pytest.raises(ValueError, match="did not survive pickling"):
        copied.replay()


def test_a_models_trace_replays_on_bare_replicas(tmp_path):
    trace = check_model(six(monotone=True), **SIX_CASE).trace
    net = trace.replay()
    assert set(net) == set(SIX_CASE["topology"])
    assert net.violations == [("bounded read", 5, '"c" reads 5, but the updates make 4')]
    trace.to_html(tmp_path / "trace.html")
    assert "but the updates make 4" in (tmp_path / "trace.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("events", "adds"),
    [([60] * 200, [60, 60]), ([1] * 200, [64, 36]), (([0] * 1200 + [70]) * 2, [70, 70])],
    ids=["events", "sums", "late"],
)
def test_a_sum_that_wraps_comes_down_to_two_updates(events, adds):
    run = simulate(WRAPS, events, clients=10)
    assert "trace" not in vars(run)
    assert [step.text for step in run.trace] == [f"root adds {value}" for value in adds]
    assert_fails_and_is_minimal(run.trace)


@pytest.mark.parametrize(("kind", "events"), [(Counter, None), (CounterMap, ["a", "b"] * 300)])
def test_a_run_by_the_paper_comes_down_to_the_over_count(kind, events):
    run = pickle.loads(pickle.dumps(simulate(kind, events, protocol="paper", loss=0.3, replay=0.1)))
    assert [step.kind for step in run.trace] == ["add", "send", *4 * ["transfer"], "deliver"]
    assert run.trace[-1].explanation.startswith("By the paper's rule, b counts the own value")
    assert_fails_and_is_minimal(run.trace)


def test_another_design_comes_down_to_a_small_run():
    trace = simulate(Counter, [1] * 200, protocol="remote-retry", loss=0.3).trace
    small = pickle.loads(pickle.dumps(trace)).replay()
    assert (small.ok, small.updates, small.value) == (False, 1, 2)
    assert small.failure.startswith(trace.failure)
    arrivals = [step for step in trace if (step.kind, step.node) == ("deliver", "root0")]
    assert (len(arrivals), arrivals[-1]) == (2, trace[-2])  # and the root answers


def test_a_scenario_gives_its_own_last_events():
    options = {"duration": 0.3, "servers": 1, "roots": 1}
    run = handoff.run_scenario("affinity", protocol="remote-once", loss=0.5, **options)
    assert run.trace.note.endswith("events of this run.")
    assert 0 < len(run.trace) <= 30
    assert run.trace.replay().failure == run.failure


def test_a_run_without_a_story_says_why():
    assert str(simulate(Counter, [1], clients=1).trace) == "no steps"
    by_hand = dataclasses.replace(simulate(WRAPS, [60, 60]))
    assert by_hand.trace.note.startswith("There is no story: this run cannot be replayed")


def test_the_commands_print_a_failures_trace(capsys, tmp_path):
    def cli(*words):
        return main(list(words)), *capsys.readouterr()

    (tmp_path / "events").write_text("60\n" * 200)
    for command in (
        ["simulate", "--type", "test_traces:WRAPS", "--events", str(tmp_path / "events")],
        ["check", "test_traces:WRAPS", "--cases", "100"],
    ):
        status, out, _ = cli(*command)
        assert (status, "\n  1. root adds 60\n  2. root adds 60\n" in out) == (1, True)
        assert json.loads(cli(*command, "--json")[1])["trace"][1] == "2. root adds 60"
