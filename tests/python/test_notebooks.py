import json
import sys
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

NOTEBOOKS = sorted((Path(__file__).parents[2] / "docs" / "notebooks").glob("*.ipynb"))


def test_there_are_notebooks():
    assert NOTEBOOKS


@pytest.fixture
def execute(tmp_path, monkeypatch):
    # The user's own "python3" kernel may belong to another environment.
    kernel = tmp_path / "kernels" / "under-test"
    kernel.mkdir(parents=True)
    argv = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
    spec = {"argv": argv, "display_name": kernel.name, "language": "python"}
    (kernel / "kernel.json").write_text(json.dumps(spec))
    monkeypatch.setenv("JUPYTER_PATH", str(tmp_path))
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path / "ipython"))

    options = {"kernel_name": kernel.name, "timeout": 300, "force_raise_errors": True}
    return lambda notebook: NotebookClient(notebook, **options).execute(cwd=str(tmp_path))


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_runs_to_its_end(path, execute):
    notebook = nbformat.read(path, as_version=4)
    nbformat.validate(notebook)
    execute(notebook)

    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert code
    assert [cell.execution_count for cell in code] == list(range(1, len(code) + 1))


def test_a_plot_is_drawn_once_however_it_is_shown(execute):
    setup = (
        "import handoff, ipywidgets, matplotlib; matplotlib.rc('figure', dpi=20)\n"
        "run = handoff.simulate(handoff.Monoid('m', zero=(), plus=max, join=max), [(1,)])"
    )
    ways = [
        "run.plot()",
        "figure = run.plot()",
        "figure",
        "ipywidgets.interact(lambda n: run.plot(), n=1);",
        "ipywidgets.interact(lambda n: run.plot() and None, n=1);",
    ]
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, [setup, *ways])))
    execute(notebook)
    (saved,) = notebook.metadata.widgets.values()
    panes = [each["state"] for each in saved["state"].values() if "outputs" in each["state"]]
    counts = [
        sum("image/png" in output.get("data", {}) for output in place["outputs"])
        for place in [*notebook.cells[1:], *panes]
    ]
    assert counts == [1, 1, 1, 0, 0, 1, 1]
