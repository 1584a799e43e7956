"""Each way to install gets a new virtual environment, and compiles the package anew."""

import collections
import importlib.metadata
import json
import os
import re
import sys
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
MAIN_JOB = re.search(r"^pip install \. && (.*)", (ROOT / "README.md").read_text(), re.MULTILINE)[1]

EXTRAS = {
    "http": """
import http.client, subprocess, sys
with handoff.Server(handoff.Counter, "http.db") as server:
    words = ["gateway", "--server", server.url, "--listen", "http://127.0.0.1:0"]
    with subprocess.Popen([sys.executable, "-m", "handoff", *words], stdout=subprocess.PIPE) as web:
        try:
            connection = http.client.HTTPConnection(web.stdout.readline().decode().strip()[7:])
            connection.request("POST", "/events", "[3]")
            assert connection.getresponse().status == 200
        finally:
            web.terminate()
""",
    "prometheus": """
server = handoff.Server(handoff.prometheus.TYPE, "prometheus.db").start()
handoff.prometheus.install(server.url)
from prometheus_client import REGISTRY, Counter
Counter("hits", "").inc(3)
assert REGISTRY.get_sample_value("hits_total") == 3
""",
    "nats": """
import socket
with socket.socket() as unused:
    unused.bind(("127.0.0.1", 0))
    try:
        handoff.server_status(f"nats://127.0.0.1:{unused.getsockname()[1]}/root", timeout=5)
    except ConnectionError as error:
        assert "refused" in str(error), error
    else:
        raise AssertionError("nothing listens there")
""",
    "prove": """
total = handoff.Monoid("total", zero=0, plus=lambda x, y: x + y, join=max)
assert handoff.prove_laws(total, values=int, where=lambda x: x >= 0)
""",
    "explore": """
assert "widget" in str(handoff.explore("lost-token").widget._repr_mimebundle_())
""",
    "plot": """
run = handoff.simulate(handoff.Counter, clients=3, duration=2)
run.plot().savefig("run.png")
assert len(run.to_pandas()) == len(run.samples)
""",
}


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

    # One at a time, and each is used before the next comes, so that none leans on a later one.
    [site] = venv.glob("lib/*/site-packages")
    [installed] = importlib.metadata.distributions(name="monoid-handoff", path=[str(site)])
    assert set(installed.metadata.get_all("Provides-Extra")) == {*EXTRAS, "dev"}
    for extra, use in EXTRAS.items():
        run(venv / "bin/pip", "install", "--no-compile", f"monoid-handoff[{extra}]")
        run(venv / "bin/python", "-c", f"import handoff\n{use}", cwd=tmp_path)
        assert "ok: every root ends with exactly" in run("bash", "-c", MAIN_JOB, **shell)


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
