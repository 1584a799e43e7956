"""Each way to install gets a new virtual environment, and compiles the package anew."""

import collections
import json
import os
import re
import sys
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
MAIN_JOB = re.search(r"^pip install \. && (.*)", (ROOT / "README.md").read_text(), re.MULTILINE)[1]


@pytest.fixture(scope="module")
def sdist(tmp_path_factory, run):
    folder = tmp_path_factory.mktemp("sdist")
    run(sys.executable, "-m", "build", "--sdist", "--outdir", folder, ROOT)
    return next(folder.glob("*.tar.gz"))


@pytest.fixture(scope="module")
def wheel(tmp_path_factory, run):
    folder = tmp_path_factory.mktemp("wheel")
    run(sys.executable, "-m", "build", "--wheel", "--outdir", folder, ROOT)
    return next(folder.glob("*.whl"))


@pytest.fixture
def git():
    return f"git+{ROOT.as_uri()}"


@pytest.mark.parametrize("source", ["wheel", "sdist", "git"])
def test_the_main_job_runs(source, request, tmp_path, run):
    venv, repository = tmp_path / "venv", tmp_path / "repository"
    run(sys.executable, "-m", "venv", venv)
    run(venv / "bin/pip", "install", "--no-cache-dir", request.getfixturevalue(source))
    run("git", "clone", "--no-checkout", ROOT, repository)
    shell = {"cwd": repository, "env": {"PATH": f"{venv / 'bin'}:{os.defpath}"}}

    assert "ok: every root ends with exactly" in run("bash", "-c", MAIN_JOB, **shell)
    result = json.loads(run("bash", "-c", f"{MAIN_JOB} --json", **shell))
    lines = run("bash", "-c", MAIN_JOB.partition("|")[0], **shell).splitlines()
    assert result["value"] == collections.Counter(filter(None, lines))
    assert (result["slots"], result["tokens"]) == (0, 0)


def test_the_wheel_has_types_headers_and_cmake_files(wheel):
    with zipfile.ZipFile(wheel) as archive:
        names = set(archive.namelist())
    layers = [ROOT / name for name in ("framework", "monoids", "plugins", "python/include")]
    wanted = {
        f"handoff/include/{header.relative_to(layer)}"
        for layer in layers
        for header in layer.rglob("*.hpp")
    }
    wanted |= {
        "handoff/py.typed",
        "handoff/_core/__init__.pyi",
        "handoff/cmake/handoffConfig.cmake",
    }
    explorer = (ROOT / "python/handoff/_display/explorer").iterdir()
    wanted |= {f"handoff/_display/explorer/{file.name}" for file in explorer}
    assert wanted - names == set()
