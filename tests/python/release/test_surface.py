"""Every public Python name and signature, flag and include path of a release is still there.

tests/cmake/released_names.cmake checks the names that the headers declare.
"""

import argparse
import importlib
import json
import sys
from pathlib import Path

import pytest
from surface import breaks, describe_command, describe_package, describe_parser

import handoff
import handoff.cli

ROOT = Path(__file__).resolve().parents[3]
RELEASES = sorted((ROOT / "tests/fixtures/releases").iterdir())
every_release = pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)


@every_release
def test_python_names_and_signatures(release):
    released = json.loads((release / "python.json").read_text())
    assert "handoff.Client.flush" in released
    assert breaks(released, describe_package(handoff, imported=True)) == []


@every_release
def test_commands_and_flags(release):
    released = json.loads((release / "command.json").read_text())
    assert "handoff serve --data" in released
    assert breaks(released, describe_command(handoff.cli.main)) == []


@every_release
def test_include_paths_are_installed(release):
    headers = [line.split()[0] for line in (release / "headers.txt").read_text().splitlines()]
    folders = [Path(handoff.get_include())]
    if Path(handoff.__file__).is_relative_to(ROOT / "python"):
        folders = [ROOT / name for name in ("framework", "monoids", "plugins", "python/include")]
    assert "handoff/handoff.hpp" in headers
    assert [each for each in headers if not any((path / each).exists() for path in folders)] == []


PACKAGE = """
__all__ = ["Failure", "Thing", "make"]
class Failure(ValueError): pass
class _Base:
    def inherited(self): pass
class Thing(_Base):
    field: int
    def __init__(self, size=1): self.colour = None
    def __len__(self): pass
    async def wait(self): pass
    @classmethod
    def load(cls): pass
    @property
    def shown(self): pass
    @shown.setter
    def shown(self, value): pass
def make(a, /, b, c=1, *, d=2, **more): pass
"""


@pytest.fixture
def edit(tmp_path, monkeypatch):
    """A function that gives what breaks when a text is replaced in a small package."""

    def describe(name, source):
        (tmp_path / name / "canary").mkdir(parents=True)
        (tmp_path / name / "canary/__init__.py").write_text(source)
        monkeypatch.syspath_prepend(tmp_path / name)
        try:
            return describe_package(importlib.import_module("canary"))
        finally:
            del sys.modules["canary"]

    def run(old, new):
        assert old in PACKAGE
        return breaks(describe("old", PACKAGE), describe("new", PACKAGE.replace(old, new)))

    return run


@pytest.mark.parametrize(
    ("old", "new", "problem"),
    [
        (', "make"]', "]", "make: is gone"),
        ("(ValueError)", "(Exception)", "Failure: bases were"),
        ("Thing(_Base)", "Thing", "Thing.inherited: is gone"),
        ("field", "_field", "Thing.field: is gone"),
        ("colour", "color", "Thing.colour: is gone"),
        ("__len__", "size", "Thing.__len__: is gone"),
        ("size=1", "size", "Thing: the default of size was 1"),
        ("async ", "", "Thing.wait: kind was async method"),
        ("@classmethod", "", "Thing.load: kind was class method"),
        ("@shown.setter", "@property", "Thing.shown: writable was True"),
        ("/, b,", "/, z,", "make: b can no longer be passed"),
        ("/, b,", "b, /,", "make: b can no longer be passed"),
        ("c=1, *", "z=0, c=1, *", "make: c can no longer be passed"),
        ("c=1, *", "*, c=1", "make: c can no longer be passed"),
        ("d=2", "d=3", "make: the default of d was 2"),
        ("d=2", "d=2, e", "make: e is new and has no default"),
        (", **more", "", "make: more can no longer be passed"),
    ],
)
def test_a_breaking_edit_is_found(edit, old, new, problem):
    assert edit(old, new)[0].startswith(f"canary.{problem}")


@pytest.mark.parametrize(
    ("old", "new"),
    [("(a, /", "(z, /"), ("c=1, *, d=2", "c=1, d=2, z=0, *, e=3"), ("_Base", "_Other")],
)
def test_a_compatible_edit_is_allowed(edit, old, new):
    assert edit(old, new) == []


@pytest.mark.parametrize(
    ("change", "problem"),
    [
        ({"command": "run"}, "tool go: is gone"),
        ({"flag": "--pace"}, "tool go --speed: is gone"),
        ({"required": True}, "tool go: --speed is now required"),
        ({"choices": ["low"]}, "tool go --speed: choices were"),
        ({"default": "high"}, "tool go --speed: default was"),
        ({"nargs": 2}, "tool go --speed: takes was"),
        ({"action": "append"}, "tool go --speed: repeats was"),
    ],
)
def test_a_breaking_change_to_a_flag_is_found(change, problem):
    def describe(command="go", flag="--speed", choices=("low", "high"), **options):
        parser = argparse.ArgumentParser()
        parser.add_subparsers().add_parser(command).add_argument(flag, choices=choices, **options)
        return describe_parser("tool", parser)

    assert breaks(describe(), describe(choices=["low", "high", "top"])) == []
    assert breaks(describe(), describe(**change))[0].startswith(problem)
