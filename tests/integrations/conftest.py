"""Tests on real programs of other projects. They share the helpers of tests/python."""

import contextlib
import sys
from pathlib import Path

import pytest

sys.path.append(str(Path(__file__).resolve().parents[1] / "python"))

from processes import Servers
from serving import certificates, command, serve  # noqa: F401 (fixtures)


@pytest.fixture
def servers(tmp_path):
    """Starts real server processes, and ends them after the test."""
    with contextlib.closing(Servers(tmp_path)) as made:
        yield made
