"""Records what a release promises. Run it with the Python of a checkout that has it installed.

    .venv/bin/pip install libclang==18.1.1
    .venv/bin/python tests/python/release/record.py tests/fixtures/releases/COMMIT

It also needs clang++-16, for the compiler's own headers.
"""

import json
import sys
from pathlib import Path

import cpp_names
import pickles
import surface

import handoff
import handoff.cli


def write(path, table):
    lines = (f"{json.dumps(name)}: {json.dumps(table[name])}" for name in sorted(table))
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    folder.mkdir(parents=True)  # a release's record is never rewritten
    write(folder / "python.json", surface.describe_package(handoff))
    write(folder / "command.json", surface.describe_command(handoff.cli.main))
    write(folder / "pickles.json", pickles.samples())
    cpp_names.write(Path(handoff.get_include()), folder)
