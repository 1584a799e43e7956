"""Includes and imports point one way. This reads the source, and compiles and imports nothing."""

import ast
import functools
import graphlib
import posixpath
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
INCLUDE_ROOTS = ("framework", "monoids", "plugins", "python/include")

# From the bottom up. A part may use itself and those on earlier lines, but not one beside it.
CPP_ORDER = [
    ["framework/handoff/core"],
    ["framework/handoff/algebra"],
    ["framework/handoff/codec"],
    ["framework/handoff/replica"],
    ["framework/handoff/node", "framework/handoff/plugin.hpp"],
    ["framework/handoff/host"],
    ["framework/handoff/net", "framework/handoff/sim"],
    ["framework/handoff/laws"],
    ["framework/handoff/monoid.hpp"],
    ["monoids"],
    ["plugins"],
    ["python/include"],
    ["python/src"],
]
PYTHON_ORDER = [
    ["_core", "_errors", "_moved"],
    ["_lazy"],
    ["_display"],
    ["_model"],
    ["_core/catalogue"],  # the compiled half of `monoids`, whose values hold their Python monoid
    ["monoids"],
    ["_runtime", "_input"],
    ["_sim", "clients", "_prove", "_export"],
    ["laws", "accumulators", "prometheus", "_gateway"],
    ["proofs"],
    ["__init__", "testing"],
    ["cli"],
    ["__main__"],
]
MAX_LOOSE_PRIVATE_MODULES = 8

INCLUDE = re.compile(r'^[ \t]*#[ \t]*include[ \t]*[<"]([^>"]+)[>"].*', re.MULTILINE)
FORWARDING = re.compile(r"^// Released path", re.MULTILINE)
IO_LIBRARY = re.compile(r"(boost/)?asio[/.]|sqlite3")


@functools.cache
def sources():
    """The text of each source file, by its path."""
    return {
        path.relative_to(ROOT).as_posix(): path.read_text(encoding="utf-8")
        for folder in ("framework", "monoids", "plugins", "python")
        for path in (ROOT / folder).rglob("*")
        if path.suffix in (".cpp", ".hpp", ".py", ".pyi")
    }


def circles(graph):
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as error:
        yield f"a circle: {' <- '.join(error.args[1])}"


def against(order, graph):
    """What breaks the order. If nothing does, there is no circle among its parts either."""
    ranks = {part: rank for rank, line in enumerate(order) for part in line}
    parts = {}
    for file in graph:
        if found := [part for part in ranks if re.match(rf"{re.escape(part)}($|[/.])", file)]:
            parts[file] = max(found, key=len)
        else:
            yield f"{file} has no place in the order: give it one in {Path(__file__).name}"
    for file, part in parts.items():
        for used in graph[file] & parts.keys():
            if parts[used] != part and ranks[parts[used]] >= ranks[part]:
                yield f"{file} must not use {used}"


def reachable(graph, start):
    found, unread = set(), [start]
    while unread:
        new = graph.get(unread.pop(), set()) - found
        found |= new
        unread += new
    return found


def include_graph(files):
    """A project's header goes by its path, and any other by the name that it is included under."""

    def locate(name, file):
        folders = (posixpath.dirname(file), *INCLUDE_ROOTS)
        paths = (posixpath.normpath(f"{folder}/{name}") for folder in folders)
        return next((path for path in paths if path in files), name)

    return {
        file: {locate(name, file) for name in INCLUDE.findall(text)}
        for file, text in files.items()
        if file.endswith("pp")
    }


def cpp_problems(files):
    graph = include_graph(files)
    forwarding = {file for file in graph if FORWARDING.search(files[file])}
    for file in forwarding:
        if re.sub(r"#pragma once|//.*", "", INCLUDE.sub("", files[file])).strip():
            yield f"{file} is a released path, so it may only include"
    for file, used in graph.items():
        yield from (f"{file} includes the released path {each}" for each in used & forwarding)
        yield from (f"{file} includes the missing {n}" for n in used if n.startswith("handoff/"))
    graph = {file: used for file, used in graph.items() if file not in forwarding}
    yield from against(CPP_ORDER, graph)
    yield from circles(graph)
    for file in graph:
        outside = not file.startswith("framework/handoff/net/")
        if outside and any(map(IO_LIBRARY.match, reachable(graph, file))):
            yield f"{file} reaches Asio or SQLite"


def import_graph(files):
    """Modules go by their paths in the package, and a stub stands for its compiled module."""
    modules = {
        posixpath.splitext(file.removeprefix("python/handoff/"))[0]: text
        for file, text in files.items()
        if file.startswith("python/handoff/")
    }

    def locate(words):
        """The last word may be a name in a module, rather than a module."""
        while words:
            for path in ("/".join(words[1:]), "/".join([*words[1:], "__init__"])):
                if path in modules:
                    return path
            words = words[:-1]
        raise AssertionError("the package has no __init__")

    def imports(module):
        for node in ast.walk(ast.parse(modules[module])):
            if isinstance(node, ast.Import):
                yield from (alias.name.split(".") for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                base = ["handoff", *module.split("/")][: -node.level] if node.level else []
                base += node.module.split(".") if node.module else []
                yield from ([*base, alias.name] for alias in node.names)

    return {
        module: {locate(words) for words in imports(module) if words[0] == "handoff"} - {module}
        for module in modules
    }


def python_problems(files):
    graph = import_graph(files)
    yield from against(PYTHON_ORDER, graph)
    yield from circles(graph)
    loose = [module for module in graph if re.fullmatch(r"_[^_/][^/]*", module)]
    if len(loose) > MAX_LOOSE_PRIVATE_MODULES:
        yield f"too many loose private modules: {' '.join(sorted(loose))}"


def test_includes_point_one_way():
    assert sorted(cpp_problems(sources())) == []


def test_the_light_header_leaves_out_plugins():
    used = reachable(include_graph(sources()), "framework/handoff/monoid.hpp")
    assert "framework/handoff/laws/check_laws.hpp" in used
    assert "framework/handoff/plugin.hpp" not in used


def test_imports_point_one_way():
    assert sorted(python_problems(sources())) == []


@pytest.mark.parametrize(
    ("file", "line", "problem"),
    [
        ("codec/new.hpp", "#include <handoff/replica/replica.hpp>", "must not use"),
        ("codec/new.hpp", '#  include "../replica/replica.hpp"', "must not use"),
        ("host/new.hpp", "#include <handoff/net/options.hpp>", "must not use"),
        ("sim/new.hpp", "#include <handoff/net/options.hpp>", "must not use"),
        ("laws/new.hpp", "#include <handoff/monoids/count.hpp>", "must not use"),
        ("host/new.hpp", "#include <sqlite3.h>", "reaches Asio or SQLite"),
        ("host/new.hpp", "#include <boost/asio.hpp>", "reaches Asio or SQLite"),
        ("laws/new.hpp", "#include <handoff/net/server.hpp>", "reaches Asio or SQLite"),
        ("algebra/concepts.hpp", "#include <handoff/algebra/operations.hpp>", "a circle"),
        ("host/new.hpp", "#include <handoff/codec/message.hpp>", "includes the released path"),
        ("host/new.hpp", "#include <handoff/nowhere.hpp>", "includes the missing"),
        ("codec/message.hpp", "struct More {};", "may only include"),
        ("other/new.hpp", "", "has no place in the order"),
    ],
)
def test_a_wrong_include_is_found(file, line, problem):
    path = f"framework/handoff/{file}"
    files = sources() | {path: f"{sources().get(path, '')}{line}\n"}
    assert any(problem in each and path in each for each in cpp_problems(files))


@pytest.mark.parametrize(
    ("added", "problem"),
    [
        ({"_model/new": "def late():\n    import handoff._sim.run"}, "must not use _sim/run"),
        ({"_model/new": "if TYPE_CHECKING:\n    from handoff import Run"}, "not use __init__"),
        ({"_model/new": "from .. import monoids"}, "must not use monoids/__init__"),
        ({"_sim/a": "from . import b", "_sim/b": "from handoff._sim.a import x"}, "a circle"),
        ({"other": ""}, "has no place in the order"),
        ({f"_loose{n}": "" for n in range(MAX_LOOSE_PRIVATE_MODULES)}, "too many loose"),
    ],
)
def test_a_wrong_import_is_found(added, problem):
    files = sources() | {f"python/handoff/{module}.py": text for module, text in added.items()}
    assert any(problem in each for each in python_problems(files))
