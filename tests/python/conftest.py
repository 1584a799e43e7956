import contextlib
import itertools

import pytest
from gateways import gateway  # noqa: F401 (a fixture)
from hypothesis import settings
from processes import Servers
from proxy import Proxy
from serving import certificates, command, serve, start_root  # noqa: F401 (fixtures)

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture
def gossip():
    """A function that passes views, as bytes, between all pairs until every handoff is done."""

    def run(*replicas):
        for _ in range(2 + 2 * len(replicas)):
            for sender, receiver in itertools.permutations(replicas, 2):
                receiver.merge(sender.view(receiver.id, receiver.tier).to_bytes())

    return run


@pytest.fixture
def servers(tmp_path):
    """Starts real server processes, and ends them after the test."""
    with contextlib.closing(Servers(tmp_path)) as made:
        yield made


@pytest.fixture
def proxy():
    """A function that puts a Proxy before a URL, until the test ends."""
    with contextlib.ExitStack() as stack:
        yield lambda target=None: stack.enter_context(contextlib.closing(Proxy(target)))
