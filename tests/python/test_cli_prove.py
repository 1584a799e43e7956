"""`handoff check --prove`."""

import json
import sys

import pytest

from handoff.cli import main


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    (tmp_path / "provable.py").write_text(
        "import operator\n"
        "from handoff import Monoid\n"
        "capped = Monoid('capped', zero=0, plus=lambda x, y: min(x + y, 3), join=max)\n"
        "capped_values = lambda: range(4)\n"
        "total = Monoid('total', zero=0, plus=operator.add, join=max)\n"
        "TOTAL_WHERE = lambda v: v >= 0\n"
        "few = [0, 1]\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    yield lambda *arguments: (main(["check", *arguments]), capsys.readouterr())
    sys.modules.pop("provable", None)


@pytest.mark.parametrize(
    ("arguments", "status", "verdict"),
    [
        (["provable:capped"], 0, "proved"),
        (["provable:total"], 0, "proved"),
        (["provable:capped", "--values", "range(-1, 4)"], 1, "refuted"),
        (["provable:capped", "--values", "range(-1, 4)", "--where", "lambda v: v>=0"], 0, "proved"),
        (["provable:capped", "--values", "provable:few"], 3, "unknown"),
        (["counter-map"], 3, "unknown"),
    ],
)
def test_the_exit_status_is_the_verdict(command, arguments, status, verdict):
    got, output = command(*arguments, "--prove", "--json")
    report = json.loads(output.out)
    assert (got, report["verdict"], report["ok"]) == (status, verdict, status == 0)
    assert bool(report["reasons"]) == (verdict == "unknown")


def test_the_command_lists_the_laws(command):
    _, output = command("provable:capped", "--prove")
    assert "proved   plus_associativity" in output.out
    assert "Not covered" in output.out


@pytest.mark.parametrize(
    ("arguments", "text"),
    [
        (["--values", "int"], "--values needs --prove"),
        (["--prove", "--seed", "1"], "--seed does not go with --prove"),
        (["--prove", "--where", "v >= 0"], "--where is neither"),
        (["--prove", "--timeout", "0"], "above 0"),
    ],
)
def test_wrong_usage_of_prove(command, arguments, text):
    status, output = command("provable:capped", *arguments)
    assert status == 2
    assert text in output.err
