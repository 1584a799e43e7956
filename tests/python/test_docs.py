"""The manual's code is run or compiled, and its links lead somewhere. See manual.py for how."""

import re
import shutil
from pathlib import Path

import pytest
from manual import FENCE, PYTHON, anchors, follow, matches, parse, run_python

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
TASKS = sorted((ROOT / "docs" / "tasks").glob("*.md"))
PROGRAMS = sorted((ROOT / "docs" / "examples").glob("*.cpp"))
# test_outside_plugin.py builds and checks this one.
EXAMPLES = [*PROGRAMS, ROOT / "docs" / "examples" / "plugin" / "traffic.cpp"]
CPP = {"cpp", "c++"}
URL = "tcp://127.0.0.1:7400"


def read(path):
    return path.read_text(encoding="utf-8")


def blocks(text, tags):
    """Each block in one of the languages: the number of lines before it, and its code."""
    return [(block.lines_before, block.code) for block in parse(text) if block.tag in tags]


def pages_with(tags):
    return [page for page in PAGES if blocks(read(page), tags)]


def run_page(text, folder):
    run_python([block for block in parse(text) if block.tag in PYTHON], folder)


def broken_links(page):
    def leads_somewhere(target):
        file, _, anchor = target.partition("#")
        path = page.parent / file if file else page
        if not path.exists():
            return False
        return not anchor or path.suffix != ".md" or anchor in anchors(read(path))

    targets = re.findall(r"\]\((?!\w+:)([^)\s]+)", FENCE.sub("", read(page)))
    return [target for target in targets if not leads_somewhere(target)]


def unindented(code):
    return "\n" + "".join(line.strip() + "\n" for line in code.splitlines())


def uncompiled(text, sources):
    """The first lines of the C++ blocks that are in none of the sources."""
    sources = [unindented(source) for source in sources]
    return [
        before + 1
        for before, code in blocks(text, CPP)
        if not any(unindented(code) in source for source in sources)
    ]


def with_own_headers(example):
    names = re.findall(r'^#include "(.+)"', read(example), re.MULTILINE)
    return [example, *(example.parent / name for name in names)]


def name(path):
    return path.name


@pytest.mark.parametrize("page", pages_with(PYTHON), ids=name)
def test_python_blocks_run(page, tmp_path):
    run_page(read(page), tmp_path)


@pytest.mark.parametrize("page", TASKS, ids=name)
def test_tasks_run_as_shown(page, tmp_path):
    if "$ curl " in read(page) and not shutil.which("curl"):
        pytest.skip("needs curl")
    follow(read(page), tmp_path)


@pytest.mark.parametrize("page", pages_with(CPP), ids=name)
def test_cpp_blocks_come_from_compiled_examples(page):
    sources = [read(path) for example in EXAMPLES for path in with_own_headers(example)]
    assert uncompiled(read(page), sources) == []


@pytest.mark.parametrize("example", PROGRAMS, ids=name)
def test_examples_assert(example):
    assert re.search(r"\bassert\(", read(example))


@pytest.mark.parametrize("page", PAGES + TASKS, ids=name)
def test_links_lead_to_files_and_headings(page):
    assert broken_links(page) == []


def test_a_broken_link_is_noticed(tmp_path):
    (tmp_path / "other.md").write_text(
        "# In C++\n## 1. A peer's `own`\n## In C\n```\n# code\n```\n"
    )
    good = ["#top", "other.md", "other.md#in-c", "other.md#in-c-1", "other.md#1-a-peers-own"]
    bad = ["#in-c", "absent.md", "other.md#top", "other.md#code"]
    page = tmp_path / "page.md"
    page.write_text("# Top\n" + " ".join(f"[a]({target})" for target in good + bad))
    assert broken_links(page) == bad


def test_a_failing_block_is_reported_at_its_line(tmp_path):
    page = "```python\nx = 1\n```\n\n- item\n  ```python\n  assert x == 2\n  ```\n"
    with pytest.raises(AssertionError, match=r'page\.py", line 7'):
        run_page(page, tmp_path)


def test_a_block_must_print_the_text_right_after_it(tmp_path):
    page = "```python\nprint(1)\n```\n```python\nprint(2)\n```\n\n{}```text\n1\n```\n"
    run_page(page.format("Something else:\n\n"), tmp_path)
    with pytest.raises(AssertionError, match="line 4 printed:\n2\n"):
        run_page(page.format(""), tmp_path)


def test_dots_stand_for_a_part_of_a_line_or_for_whole_lines():
    assert matches("a,...\n...\nz\n", "a,1.5\nb\nc\nz\n")
    assert not matches("a,...\n", "a,1\nb\n")
    assert not matches("1.5\n", "125\n")
    assert not matches("", "a\n")


@pytest.mark.parametrize(
    ("console", "problem"),
    [
        ("$ cat a.txt\nother", "printed:\nsaved\n"),
        ("$ cat a.txt\nsaved\n$ false", "false exited with 1"),
        ("$ true  # exits with 1", "exited with 0"),
        ("$ false 127.0.0.1:7400 &", "exited with 1"),
        ("cat a.txt", "no command"),
        (f"$ handoff serve --type counter --data a.db --listen {URL} &\n{URL}", "leaves a server"),
    ],
)
def test_a_task_that_goes_otherwise_is_noticed(console, problem, tmp_path):
    page = f"Save this as `a.txt`:\n\n```text\nsaved\n```\n\n```console\n{console}\n```\n"
    with pytest.raises(AssertionError, match=problem):
        follow(page, tmp_path)


def test_a_block_that_differs_from_its_example_is_noticed():
    page = "```cpp\nf();\ng();\n```\n```cpp\nf();\nh();\n```\n"
    assert uncompiled(page, ["{\n  f();\n  g();\n  h();\n}"]) == [6]
