import re

import nbformat
import pytest
from notebooks import NOTEBOOKS, execute, reads_without_a_kernel


def test_there_are_notebooks():
    assert NOTEBOOKS


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_reads_without_a_kernel(path):
    notebook = nbformat.read(path, as_version=4)
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    outputs = [output for cell in code for output in cell.outputs]
    assert all(cell.execution_count for cell in code)
    assert any("image/png" in each or "<img" in each for each in map(str, outputs))
    assert all(map(reads_without_a_kernel, outputs))
    assert "widgets" not in notebook.metadata
    assert not re.search(r"/tmp/|site-packages|Warning:", path.read_text(encoding="utf-8"))
    prose = "".join(cell.source for cell in notebook.cells if cell.cell_type == "markdown")
    assert all((path.parent / link).exists() for link in re.findall(r"\]\(([^)#:]+)[)#]", prose))


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_runs_to_its_end(path, tmp_path):
    notebook = nbformat.read(path, as_version=4)
    nbformat.validate(notebook)
    execute(notebook, tmp_path)

    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert code
    assert [cell.execution_count for cell in code] == list(range(1, len(code) + 1))


def test_a_plot_is_drawn_once_however_it_is_shown(tmp_path):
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
    execute(notebook, tmp_path)
    (saved,) = notebook.metadata.widgets.values()
    panes = [each["state"] for each in saved["state"].values() if "outputs" in each["state"]]
    counts = [
        sum("image/png" in output.get("data", {}) for output in place["outputs"])
        for place in [*notebook.cells[1:], *panes]
    ]
    assert counts == [1, 1, 1, 0, 0, 1, 1]
