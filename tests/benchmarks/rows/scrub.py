"""How long an erasure of one key takes at a large root, which rewrites its file meanwhile."""

from harness import benchmark
from table import Row

KEYS = 1_000_000


@benchmark
def erase(bench):
    for shell in ("C++", "Python"):
        with bench.server(shell, "counter-map") as server:
            bench.python("python_client.py", "fill", KEYS, server.url)()
            (ours,) = bench.interleave(bench.python("python_erase.py", server.url), rounds=3)
        yield Row(f"Erasure of a key at a {shell} server with 1,000,000 keys", "s", ours["seconds"])
