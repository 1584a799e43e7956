import dataclasses
import io
import subprocess
import sys

import matplotlib
import pytest
from matplotlib import pyplot
from matplotlib.text import Text
from test_display import HOSTILE, SPELLED, Table

import handoff
from handoff import Counter, CounterMap, Partition, plot_runs, simulate
from handoff._display.plot import check_plot_file, save_plot

SMALL = {"clients": 10, "duration": 10, "progress": False}
CUTS = [Partition(["root0"], 1, 3), Partition(["server0"], 2, 4), Partition(["root1"], start=8)]


@pytest.fixture(autouse=True)
def _headless():
    matplotlib.use("Agg")
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def run():
    return simulate(Counter, [1] * 50, loss=0.2, partitions=CUTS, **SMALL)


@pytest.fixture(scope="module")
def retried():
    return simulate(Counter, [1] * 50, loss=0.2, protocol="remote-retry", **SMALL)


@pytest.fixture(scope="module")
def unmeasured():
    latest = handoff.Monoid("latest", zero=(), plus=max, join=max)
    return simulate(latest, [(1, 2)], **SMALL)


def lines(axes):
    return {line.get_label(): list(line.get_ydata()) for line in axes.lines}


def drawn(figure):
    """The figure's texts, once it has been rendered."""
    figure.savefig(io.BytesIO(), format="png", dpi=30)
    return [text.get_text() for text in figure.findobj(Text)]


def test_a_plot_holds_the_samples(run):
    reads, errors, state, traffic, volume = run.plot().axes
    assert lines(reads)["true total"] == [sample.issued for sample in run.samples]
    assert lines(reads)["root1"] == [sample.reads["root1"] for sample in run.samples]
    assert [s.reads["root0"] - s.issued for s in run.samples] in lines(errors).values()
    assert lines(state)["all slots"] == [sample.slots for sample in run.samples]
    assert lines(state)["largest node"] == [sample.entries for sample in run.samples]
    first, second = run.samples[:2]
    sent = (second.messages - first.messages) / (second.time - first.time)
    assert lines(traffic)["messages (left)"][0] == pytest.approx(sent)
    assert max(lines(volume)["bytes (right)"]) > max(lines(traffic)["messages (left)"])


def test_partitions_are_shaded_once_and_until_healing(run):
    for axes in run.plot().axes[:4]:
        corners = [
            axes.transData.inverted().transform(patch.get_extents())[:, 0] for patch in axes.patches
        ]
        assert [list(pair) for pair in corners] == [pytest.approx([1, 4]), pytest.approx([8, 10])]


def test_a_run_that_failed_early_is_not_drawn_as_healed(run):
    wraps = handoff.Monoid("wraps", zero=0, plus=lambda x, y: (x + y) % 100, join=max)
    failed = simulate(wraps, [60] * 50, partitions=[Partition(["root1"])], **SMALL)
    figure = failed.plot()
    assert figure.axes[0].get_xlim()[1] == 1.02 * failed.ended < 5
    keys = [text.get_text() for text in figure.legends[0].texts]
    assert keys == ["partition", "stopped by a failure"]

    both = plot_runs([failed, run])
    assert max(both.axes[0].lines[0].get_xdata()) <= failed.ended
    assert {"stopped by a failure", "updates and faults end"} <= set(drawn(both))


def test_a_run_that_failed_before_its_second_sample_still_shows_traffic():
    wraps = handoff.Monoid("wraps", zero=0, plus=lambda x, y: (x + y) % 100, join=max)
    failed = simulate(wraps, [60] * 200)
    assert list(failed.plot().axes[3].lines[0].get_xdata()) == [0, failed.ended]


def test_runs_share_one_figure(run, retried):
    figure = plot_runs([run, retried, run])
    labels = [text.get_text() for text in figure.legends[0].texts]
    assert labels[:4] == ["handoff (run 1)", "remote-retry", "handoff (run 3)", "true total"]
    ends = [line.get_ydata()[-1] for line in figure.axes[0].lines[:3]]
    assert ends == [50, retried.value, 50]
    assert retried.value > 50
    assert [line.get_label() for line in figure.axes[0].lines].count("true total") == 1


def test_without_a_measure_only_state_and_traffic_are_drawn(run, unmeasured):
    assert "true total" not in drawn(unmeasured.plot())
    assert len(plot_runs([unmeasured]).axes) == 2
    assert "true total" in drawn(plot_runs([unmeasured, run]))


def test_users_text_is_neither_mathematics_nor_markup():
    math = "_$\\nonsense{$"
    topology = handoff.Topology.graph({math: 0, "c": 1}, [(math, "c")])
    named = handoff.Monoid(math, zero=0, plus=max, join=max)
    run = simulate(named, [1], topology=topology, duration=1, progress=False)
    assert {math, f"{math}(python) by handoff, seed 0: ok"} <= set(drawn(run.plot()))
    figure = plot_runs({math: run, HOSTILE: run}, title=math + "\x00")
    assert {math, SPELLED, math + "\\x00"} <= set(drawn(figure))


def test_the_largest_count_displays_and_plots():
    run = simulate(Counter, [2**63, 2**63 - 2], **SMALL)
    assert Table(run).rows["value"] == str(2**64 - 2)
    assert "true total" in drawn(run.plot())


@pytest.mark.parametrize(
    ("given", "error", "words"),
    [
        (lambda run: run, TypeError, "a list or a dict of runs, not Run"),
        (lambda run: [run, 1], TypeError, "not int"),
        (lambda _: [], ValueError, "1 to 8 runs, not 0"),
        (lambda run: [run] * 9, ValueError, "1 to 8 runs, not 9"),
    ],
)
def test_bad_runs_are_refused(run, given, error, words):
    with pytest.raises(error, match=words):
        plot_runs(given(run))
    assert not pyplot.get_fignums()


def test_a_plot_is_saved_without_a_window(run, tmp_path):
    save_plot(run, str(tmp_path / "run.PNG"))
    assert (tmp_path / "run.PNG").read_bytes().startswith(b"\x89PNG")
    assert not pyplot.get_fignums()


@pytest.mark.parametrize(
    ("name", "words"),
    [("run", "must end in"), ("no/run.png", "does not exist"), ("taken.svg", "is a folder")],
)
def test_a_bad_file_is_refused_before_the_run(tmp_path, name, words):
    (tmp_path / "taken.svg").mkdir()
    with pytest.raises(ValueError, match=words):
        check_plot_file(str(tmp_path / name))


def test_without_matplotlib_only_plots_fail():
    script = (
        "import sys; sys.modules['matplotlib'] = None; import handoff\n"
        "run = handoff.simulate(handoff.Counter, [1], clients=1, duration=1)\n"
        "print(run._repr_html_()[:6]); run.plot()"
    )
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert result.stdout == "<table\n"
    assert "ImportError: plots need matplotlib: pip install 'monoid-handoff[plot]'" in result.stderr


def test_a_figure_that_a_cell_returns_is_not_shown_again(run, monkeypatch):
    figure = run.plot()
    figure._repr_mimebundle_()
    assert pyplot.get_fignums() == [figure.number]
    monkeypatch.setattr(matplotlib, "get_backend", lambda: "inline")
    figure._repr_mimebundle_()
    assert not pyplot.get_fignums()


def test_a_run_displays(run, retried):
    table = Table(run)
    assert table.title == "Run of counter by handoff: ok seed 0"
    assert (table.rows["value"], table.rows["expected"]) == ("50", "50")
    assert table.rows["left behind"] == "0 slots, 0 tokens, 0 notices, 0 tombstones"
    assert Table(retried).title == "Run of counter by remote-retry: failed seed 0"
    assert Table(retried).rows["failure"] == retried.failure


def test_a_runs_keys_and_failure_stay_short_text():
    run = simulate(CounterMap, [HOSTILE, *(f"k{n}" for n in range(300))], **SMALL)
    table = Table(dataclasses.replace(run, ok=False, failure="<i>\x1b" + "x" * 10**6))
    assert table.rows["value"].startswith(f"{{{HOSTILE!r}: 1, 'k0': 1, ")
    assert table.rows["failure"].startswith("<i>\\x1bxxx")
    assert "i" not in table.tags
    assert len(table.markup) < 5000
