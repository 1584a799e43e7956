"""The explorer's Python side. tests/browser clicks on it."""

import asyncio
import base64
import gc
import json
import pickle
import re
import subprocess
import sys
import threading
import typing
from importlib import resources
from xml.etree import ElementTree

import pytest
from IPython import display

import handoff
from handoff._display import assets, scene

TIERS = {"root": 0, "a": 1, "b": 1}


def click(explorer, **action):
    """Does as the browser does, and returns the error that it would show."""
    answers = []
    explorer.widget.send = answers.append
    explorer.widget._handle_custom_msg({"request": "r", "action": action}, [])
    [answer] = answers
    assert answer["request"] == "r"
    return answer["error"]


def reads(explorer):
    return [node["reads"] for node in explorer.widget.view["frame"]["nodes"]]


def saved(path):
    text = path.read_text(encoding="utf-8")
    return json.loads(re.search(r'id="frames">(.*?)</script>', text)[1])


def test_clicks_and_calls_change_one_network():
    explorer = handoff.explore(handoff.Counter, TIERS)
    other = explorer.subject.explore()
    assert click(explorer, do="add", node=1, text="9") == ""
    assert explorer["a"].own == 9
    explorer.settle()
    assert reads(explorer) == reads(other) == ["9"] * 3
    assert list(explorer) == list(TIERS)
    assert {"send", "subject"} <= set(dir(explorer))
    assert isinstance(explorer, handoff.Explorer)


def test_a_widget_follows_its_network_after_the_explorer_is_dropped():
    net = handoff.SteppedNetwork(handoff.Counter, TIERS)
    widget = net.explore().widget
    gc.collect()
    net.add("a", 2)
    assert widget.view["frame"]["total"] == "2"
    widget.close()
    net.add("a", 2)
    assert widget.view["frame"]["total"] == "2"


def test_a_busy_cell_redraws_seldom_and_ends_on_its_last_state():
    async def cell():
        explorer, redraws = handoff.explore(handoff.Counter, TIERS), []
        explorer.widget.observe(redraws.append, "view")
        for _ in range(500):
            explorer.add("a", 1)
        await asyncio.sleep(0)
        return reads(explorer)[1], len(redraws)

    last, count = asyncio.run(cell())
    assert last == "500"
    assert count < 100


def test_a_click_from_another_thread_waits_for_the_cell():
    async def cell():
        explorer = handoff.explore(handoff.Counter, TIERS)
        message = {"request": "r", "action": {"do": "add", "node": 0, "text": "1"}}
        thread = threading.Thread(target=explorer.widget._handle_custom_msg, args=(message, []))
        thread.start()
        thread.join()
        during = explorer.total
        await asyncio.sleep(0)
        return during, explorer.total

    assert asyncio.run(cell()) == (0, 1)


@pytest.mark.parametrize(
    ("action", "error"),
    [
        ({"do": "deliver", "message": 4}, "there is no message 4"),
        ({"do": "add", "node": 1, "text": "-1"}, "negative"),
        ({"do": "seek", "to": 9}, "there is no step 9"),
        ({"do": "fly"}, "there is no action 'fly'"),
    ],
)
def test_a_bad_action_gives_its_error_and_changes_nothing(action, error):
    explorer = handoff.explore(handoff.Counter, TIERS)
    explorer.add("a", 3)
    before = explorer.widget.view, explorer.script()
    assert error in click(explorer, **action)
    assert (explorer.widget.view, explorer.script()) == before


def test_what_a_monoid_raises_is_shown_short_and_printable():
    def plus(x, y):
        if 13 in (x, y):
            raise ZeroDivisionError("\x1b" + "unlucky " * 1000)
        return x + y

    explorer = handoff.explore(handoff.Monoid("odd", zero=0, plus=plus, join=max), TIERS)
    explorer.add("a", 1)
    error = click(explorer, do="add", node=1, text="13")
    assert error.startswith("ZeroDivisionError: \\x1bunlucky")
    assert len(error) < 1100
    assert explorer.total == 1


def test_it_opens_stories_networks_and_traces():
    story = handoff.explore("over-count")
    assert (story.position, story.rules) == (0, "paper")
    story.rewind(8)
    assert reads(story) == ["5", "5", "10"]
    assert handoff.explore("over-count", rules="handoff").rules == "handoff"
    assert handoff.explore(story.subject).subject is story.subject
    assert reads(handoff.explore(story.history)) == ["5", "5", "10"]
    assert handoff.explore(handoff.Counter, rules="paper").rules == "paper"
    given = handoff.explore(handoff.Counter, updates=[42])
    assert (click(given, do="add", node=0, text=""), given.total) == ("", 42)


def test_it_opens_a_run_with_its_options():
    run = handoff.simulate(handoff.Counter, [1, 2], clients=2, duration=1)
    explorer = handoff.explore(run, nodes=["root0"])
    last = len(explorer.widget.view["scene"]["log"]) - 1
    assert click(explorer, do="seek", to=last) == ""
    assert reads(explorer) == ["3"]
    assert (explorer.subject, explorer.value) == (run, 3)


@pytest.mark.parametrize(
    ("call", "error", "text"),
    [
        (lambda: handoff.explore("counter"), ValueError, "no story 'counter'"),
        (lambda: handoff.explore("handoff", TIERS), TypeError, "its own tiers"),
        (lambda: handoff.explore(3), TypeError, "expected a plugin class"),
        (lambda: handoff.explore(handoff.Counter, {}), ValueError, "needs a node"),
        (lambda: handoff.explore(handoff.Counter, rules=""), ValueError, "rules"),
        (lambda: handoff.explore(handoff.explore().subject, rules="paper"), TypeError, "already"),
        (lambda: handoff.explore(handoff.explore().subject, nodes=[]), TypeError, "only a Run"),
        (lambda: handoff.explore().sned, AttributeError, "sned"),
        (lambda: pickle.dumps(handoff.explore()), TypeError, r"\.subject"),
    ],
)
def test_a_wrong_call_says_why(call, error, text):
    with pytest.raises(error, match=text):
        call()


def test_a_notebook_keeps_a_still_picture_beside_the_widget(monkeypatch):
    outputs = []
    monkeypatch.setattr(display, "display", lambda shown, **_: outputs.append(shown))
    explorer = handoff.explore(handoff.Counter, {'<&"\x00>': 0, "a": 1})
    explorer.add("a", 9)
    explorer.transfer("a", '<&"\x00>')
    explorer.send('<&"\x00>', "a")
    explorer._ipython_display_()
    still, widget = outputs
    assert widget is explorer.widget
    assert still["text/plain"] == str(explorer)
    image = ElementTree.fromstring(still["text/html"] + "</img>")
    svg = ElementTree.fromstring(base64.b64decode(image.get("src").split(",")[1]))
    for text in '<&"\\x00> (tier 0)', "slot for a (0,0)", "own 9", "In flight: #2", "Total 9":
        assert text in " ".join(svg.itertext())
        assert text in image.get("alt")


def test_the_file_holds_every_frame_and_leaves_the_network_as_it_was(tmp_path):
    net = handoff.SteppedNetwork(handoff.CounterMap, {"</script>": 0, "<!--": 1})
    net.play(40, seed=1)
    net.rewind(7)
    net.to_html(tmp_path / "a.html")
    assert net.position == 7
    data, text = saved(tmp_path / "a.html"), (tmp_path / "a.html").read_text(encoding="utf-8")
    assert (text.count("</script"), text.count("<!--")) == (2, 0)
    assert (data["scene"]["actions"], len(data["frames"])) == (["seek"], 41)
    for position, packed in enumerate(data["frames"]):
        frame = {
            name: [data["parts"][at] for at in value] if isinstance(value, list) else value
            for name, value in packed.items()
        }
        assert frame == json.loads(json.dumps(net._stage().frame(position)))


def test_only_the_widget_needs_the_extra(tmp_path):
    program = """
import sys
sys.modules.update(anywidget=None, ipywidgets=None, traitlets=None, IPython=None)
import handoff
handoff.SteppedNetwork.story("handoff").to_html("story.html")
handoff.explore()
"""
    result = subprocess.run(
        [sys.executable, "-c", program], cwd=tmp_path, capture_output=True, text=True
    )
    assert result.stderr.endswith("pip install 'monoid-handoff[explore]'\n")
    assert len(saved(tmp_path / "story.html")["frames"]) == 10


@pytest.mark.parametrize("entry", ["widget.js", "page.js"])
def test_a_script_is_whole_and_never_makes_markup_of_text(entry):
    script = assets.script(entry)
    assert not re.search(r"^import |import\(|HTML\b|</script|<!--", script, re.MULTILINE)
    names = re.findall(r"^(?:export )?(?:function|const|class) (\w+)", script, re.MULTILINE)
    assert "App" in names
    assert len(names) == len(set(names))


@pytest.mark.parametrize(
    "name", ["Slot", "Token", "Node", "Message", "Share", "Guarantee", "Frame", "Scene"]
)
def test_javascript_knows_the_same_fields(name):
    types = (resources.files("handoff._display") / "explorer/types.d.ts").read_text("utf-8")
    body = re.search(rf"^interface (?:Scene)?{name} {{(.*?)^}}", types, re.MULTILINE | re.DOTALL)[1]
    fields = re.findall(r"^  (\w+)\??:", body, re.MULTILINE)
    assert set(fields) == set(typing.get_type_hints(getattr(scene, name)))
