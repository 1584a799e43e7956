"""Builds the proofs, and checks that nothing was assumed in place of being proved."""

import re
from pathlib import Path

import pytest

HERE = Path(__file__).resolve().parent
SOURCES = sorted(HERE.rglob("*.lean"))
MAX_COLUMNS = 100

# Each of these is accepted by Lean, and must not be by the audit.
CANARIES = """
theorem skipped : False := sorry
theorem admitted : False := by admit
private theorem hidden : False := sorry
theorem built_on_skipped : 1 = 2 := skipped.elim
axiom assumed : False
theorem by_compiler : 2 + 2 = 4 := by native_decide
unsafe def unchecked : Nat := 0
def other (n : Nat) := n + 1
@[implemented_by other] def swapped (n : Nat) := n
@[extern "elsewhere"] def foreign (n : Nat) := n
partial def endless (n : Nat) : Nat := endless n
def only_defined : True := trivial
"""
COMPLAINTS = [
    "skipped depends on the axiom sorryAx",
    "admitted depends on the axiom sorryAx",
    "hidden depends on the axiom sorryAx",
    "built_on_skipped depends on the axiom sorryAx",
    "assumed depends on the axiom assumed",
    "by_compiler depends on the axiom",
    "unchecked is unsafe",
    "swapped is implemented by another definition",
    "foreign is extern",
    "endless is partial or opaque",
    "only_defined is not a theorem",
    "missing is not a theorem",
]


def documented_theorems():
    """The names in the last column of each table of theorems in the manual."""
    page = (HERE.parents[1] / "docs" / "guarantees.md").read_text(encoding="utf-8")
    tables = re.findall(r"\| Theorems \|\n((?:\|.*\n)+)", page)
    cells = [row.split("|")[-2] for table in tables for row in table.splitlines()]
    return re.findall(r"`(\w+)`", " ".join(cells))


@pytest.fixture(scope="module")
def audit(lake):
    """A function that audits every module, with more declarations and the theorems to expect."""
    built = lake("build", "--wfail")
    if built.returncode != 0:
        pytest.fail(built.stdout + built.stderr, pytrace=False)
    modules = (".".join(path.relative_to(HERE).with_suffix("").parts) for path in SOURCES)
    imports = "".join(f"import {module}\n" for module in modules)
    return lambda declarations, theorems: lake(
        "env", "lean", "--stdin", input=f"{imports}{declarations}\n#audit {' '.join(theorems)}\n"
    )


def test_the_documented_theorems_are_proved_from_the_standard_axioms(audit):
    theorems = documented_theorems()
    assert {"conservation", "bounded_read", "read_never_falls", "counter_lawful"} <= set(theorems)
    run = audit("", [f"Handoff.{name}" for name in theorems])
    assert run.returncode == 0, run.stdout + run.stderr


def test_the_audit_can_fail(audit):
    run = audit(CANARIES, ["only_defined", "missing"])
    assert run.returncode != 0
    assert [complaint for complaint in COMPLAINTS if complaint not in run.stdout] == []


def test_the_kernel_accepts_what_was_built(audit, lake):
    """A tactic or an option can add a declaration that the kernel has not seen."""
    run = lake("env", "leanchecker", "Handoff")
    assert run.returncode == 0, run.stdout + run.stderr


def test_lines_are_short():
    long = [
        f"{path.relative_to(HERE)}:{number}"
        for path in SOURCES
        for number, line in enumerate(path.read_text(encoding="utf-8").splitlines(), 1)
        if len(line) > MAX_COLUMNS
    ]
    assert long == []
