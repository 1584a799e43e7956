"""Tests on real programs of other projects. They share the helpers of tests/python."""

import contextlib
import sys
from pathlib import Path

import pytest

sys.path.append(str(Path(__file__).resolve().parents[1] / "python"))

from gateways import gateway  # noqa: F401 (a fixture)
from processes import Servers
from programs import address, launch  # noqa: F401 (fixtures)
from serving import certificates, command, serve, start_root  # noqa: F401 (fixtures)


@pytest.fixture
def servers(tmp_path):
    """Starts real server processes, and ends them after the test."""
    with contextlib.closing(Servers(tmp_path)) as made:
        yield made
