import json
import os
import subprocess
import sys

import pytest

import handoff
from handoff.cli import main

MODULE = """
import operator
import handoff
from hypothesis import strategies as st

print("importing")
peak = handoff.Monoid("peak", zero=0, plus=max, join=max, monotone=True)
peak_samples = [1, 2, 3]
signed = handoff.Monoid("signed", zero=0, plus=operator.add, join=max)
SIGNED_SAMPLES = st.integers(-9, 9)
text = handoff.Monoid("text", zero="", plus=operator.add, join=max)
bare = peak

def text_samples():
    return ["\\x1b", "\\u65e5"]

def interrupt(x, y):
    raise KeyboardInterrupt

stops = handoff.Monoid("stops", zero=0, plus=interrupt, join=max)
stops_samples = [1, 2]

def up_to_40(x, y):
    return x | y if len(x | y) <= 40 else x

capped = handoff.Monoid("capped", zero=set(), plus=up_to_40, join=up_to_40)
capped_samples = [{"a"}, {"b"}]
product = handoff.Monoid("product", zero=1, plus=operator.mul, join=max)
product_samples = [2, 3]
"""


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    (tmp_path / "mine.py").write_text(MODULE)
    (tmp_path / "shared.py").write_text("from mine import peak\nsamples = [4, 5]\n")
    (tmp_path / "crashes.py").write_text("raise RuntimeError('no \\x1b[2J')\n")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.delenv("HANDOFF_TRACEBACK", raising=False)
    yield lambda *argv: (main(argv), *capsys.readouterr())
    for name in ("mine", "shared"):
        sys.modules.pop(name, None)


def process(*argv, **options):
    command = [sys.executable, "-m", "handoff", *argv]
    return subprocess.run(command, stderr=subprocess.PIPE, text=True, check=False, **options)


def test_version_and_help(cli):
    assert cli("--version") == (0, f"handoff {handoff.__version__}\n", "")
    status, out, _ = cli("--help")
    assert status == 0
    assert "Check that a monoid" in out


def test_a_lawful_monoid_exits_with_0(cli):
    status, out, err = cli("check", "mine:peak")
    assert (status, err) == (0, "importing\n")
    assert out.startswith("passed   plus_identity ")
    assert "\npeak(python) passes (3 samples, 4 values, seed 0)\nSearched: largest number " in out


def test_a_broken_monoid_exits_with_1_and_shows_why(cli):
    status, out, _ = cli("check", "mine:signed", "--cases", "100")
    assert status == 1
    assert "zero_is_bottom failed: join(zero, x) == x\n  x = -1\n" in out


@pytest.mark.parametrize(
    ("argv", "samples"),
    [(["shared:peak"], 2), (["mine:bare", "--samples", "mine:peak_samples"], 3), (["counter"], 5)],
)
def test_samples_come_from_the_module_an_option_or_the_plugin(cli, argv, samples):
    status, out, _ = cli("check", *argv, "--json", "--seed", "3")
    report = json.loads(out)
    assert (status, report["ok"], report["sample_count"], report["seed"]) == (0, True, samples, 3)
    assert list(report) == [
        *("ok", "signature", "sample_count", "value_count", "seed"),
        *("largest_collection", "largest_number", "exhaustive", "timed_out", "extent", "hint"),
        *("results", "trace"),
    ]
    assert report["results"][0]["law"] == "plus_identity"


@pytest.mark.parametrize(
    ("flags", "status", "items"),
    [
        ([], 1, 40),
        (["--max-items", "20"], 0, 20),
        (["--no-vary"], 0, 2),
        (["--seconds", "0"], 0, 2),
    ],
)
def test_flags_bound_the_search(cli, flags, status, items):
    found, out, _ = cli("check", "mine:capped", "--json", *flags)
    assert found == status
    assert items <= json.loads(out)["largest_collection"] <= items + 1


def test_a_number_beyond_floats_is_still_json(cli):
    _, out, _ = cli("check", "mine:product", "--json", "--cases", "50")
    assert json.loads(out)["largest_number"] == sys.float_info.max


@pytest.mark.parametrize(
    ("argv", "message"),
    [
        ([], "required: COMMAND"),
        (["frobnicate"], "invalid choice"),
        (["check", "counter", "\x1b[2J"], r"unrecognized arguments: \x1b[2J"),
        (["check", "conter"], "use one of counter, "),
        (["check", "absent:peak"], "no module 'absent'"),
        (["check", "mine:absent"], "has no 'absent'"),
        (["check", "mine:peak_samples"], "is not a type"),
        (["check", "mine:bare"], "define bare_samples = [...] in mine"),
        (["check", "mine:peak", "--samples", "mine:peak"], "samples must be a list"),
        (["check", "counter", "--cases", "0"], "cases must be at least 1"),
        (["check", "counter", "--seconds", "nan"], "seconds must be"),
        (["check", "counter", "--max-items", "10000001"], "max_items must be at most"),
        (["check", "counter", "--prove", "--no-vary"], "--no-vary does not go with --prove"),
    ],
)
def test_wrong_usage_exits_with_2(cli, argv, message):
    status, out, err = cli(*argv)
    assert (status, out) == (2, "")
    assert message in err


def test_an_error_is_one_line_unless_a_traceback_is_asked_for(cli, monkeypatch):
    assert cli("check", "crashes:x") == (1, "", "handoff: error: RuntimeError: no \\x1b[2J\n")
    monkeypatch.setenv("HANDOFF_TRACEBACK", "1")
    assert 'crashes.py", line 1' in cli("check", "crashes:x")[2]


def test_ctrl_c_is_not_a_verdict(cli):
    assert cli("check", "mine:stops") == (130, "", "importing\nhandoff: interrupted\n")


def test_a_terminal_that_lacks_a_character_gets_an_escape(cli):
    environment = {**os.environ, "PYTHONIOENCODING": "ascii"}
    done = process("check", "mine:text", "--cases", "100", stdout=subprocess.PIPE, env=environment)
    assert done.returncode == 1
    assert r"'\u65e5'" in done.stdout
    assert "\x1b" not in done.stdout


def test_a_closed_pipe_ends_the_command_quietly():
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "wb") as pipe:
        done = process("check", "counter", "--cases", "10", stdout=pipe)
    assert (done.returncode, done.stderr) == (141, "")


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
def test_a_full_disk_is_an_error():
    with open("/dev/full", "wb") as full:
        done = process("check", "counter", "--cases", "10", stdout=full)
    assert (done.returncode, done.stderr) == (1, "handoff: error: No space left on device\n")
