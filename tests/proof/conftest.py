import subprocess
import sys
from pathlib import Path

import pytest

HERE = Path(__file__).resolve().parent
sys.path.append(str(HERE.parent / "mutants"))


@pytest.fixture(scope="session")
def lake():
    """A function that runs lake in this project."""

    def run(*arguments, **options):
        command = ["lake", *arguments]
        return subprocess.run(command, cwd=HERE, capture_output=True, encoding="utf-8", **options)

    return run
