"""Seeds small faults into the engine, one at a time, and fails unless the C++ tests catch each.

Run it after `make setup`. With arguments, it tries only the faults whose names contain one of them.
All faults are compiled into one program, from a copy of the headers; $MUTANT switches one on.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path

from faults import FAULTS
from seeding import seed

ROOT = Path(__file__).resolve().parents[2]
TIMEOUT_SECONDS = 300


def build(folder):
    cmake = ROOT / ".venv" / "bin" / "cmake"
    path = f"{cmake.parent}{os.pathsep}{os.environ['PATH']}"
    for arguments in (
        ["--preset", "test", "-B", folder / "build", f"-DHANDOFF_MUTANTS={folder / 'framework'}"],
        ["--build", folder / "build", "--target", "handoff_mutants"],
    ):
        subprocess.run([cmake, *arguments], cwd=ROOT, env={**os.environ, "PATH": path}, check=True)
    return folder / "build" / "tests" / "handoff_mutants"


def outcome(program, number):
    """How the tests end with this fault, and where. They stop at the first failure."""
    try:
        run = subprocess.run(
            [program, "--abort", "--order", "decl", "--reporter", "compact"],
            env={**os.environ, "MUTANT": str(number)},
            capture_output=True,
            encoding="utf-8",
            errors="replace",
            timeout=TIMEOUT_SECONDS,
        )
    except subprocess.TimeoutExpired:
        return "hung", ""
    if run.returncode == 0:
        return "SURVIVED", ""
    place = re.search(r"(\w+\.[ch]pp:\d+): failed", run.stdout)
    return "caught" if run.returncode > 0 else "crashed", place[1] if place else ""


def main(wanted):
    tally = Counter()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        names = seed(shutil.copytree(ROOT / "framework", folder / "framework"), FAULTS)
        program = build(folder)
        if (result := outcome(program, 0))[0] != "SURVIVED":
            sys.exit(f"the tests fail without a fault: {' '.join(result)}")
        for number, fault in enumerate(names, 1):
            if wanted and not any(word in fault for word in wanted):
                continue
            result, place = outcome(program, number)
            tally[result] += 1
            print(f"{number:3} {result:8} {place:24} {fault}", flush=True)
    print(", ".join(f"{count} {result}" for result, count in tally.items()) or "no such fault")
    return 0 if tally and not tally["SURVIVED"] else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
