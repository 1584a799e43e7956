"""Runs notebooks. As a script, it stores the outputs of those that it is given, or of all."""

import json
import os
import sys
import tempfile
from pathlib import Path
from unittest import mock

import nbformat
from nbclient import NotebookClient

NOTEBOOKS = sorted((Path(__file__).parents[2] / "docs" / "notebooks").glob("*.ipynb"))
WIDGET = "application/vnd.jupyter.widget-view+json"


def execute(notebook, folder):
    # The user's own "python3" kernel may belong to another environment.
    kernel = folder / "kernels" / "under-test"
    kernel.mkdir(parents=True)
    argv = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
    spec = {"argv": argv, "display_name": kernel.name, "language": "python"}
    (kernel / "kernel.json").write_text(json.dumps(spec))
    client = NotebookClient(
        notebook, kernel_name=kernel.name, timeout=300, force_raise_errors=True, record_timing=False
    )
    with mock.patch.dict(os.environ, JUPYTER_PATH=str(folder), IPYTHONDIR=str(folder / "ipython")):
        client.execute(cwd=str(folder))


def reads_without_a_kernel(output):
    """A widget does not, and a progress bar that has erased itself is an empty output."""
    return "data" not in output or (WIDGET not in output.data and any(output.data.values()))


def store(path):
    notebook = nbformat.read(path, as_version=4)
    with tempfile.TemporaryDirectory() as folder:
        execute(notebook, Path(folder))
    notebook.metadata = {
        "kernelspec": {"display_name": "Python 3", "language": "python", "name": "python3"},
        "language_info": {"name": "python"},
    }
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs = list(filter(reads_without_a_kernel, cell.outputs))
    nbformat.write(notebook, path)


if __name__ == "__main__":
    for path in sys.argv[1:] or NOTEBOOKS:
        store(path)
