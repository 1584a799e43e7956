"""One sample of updates of one key of a Counter: python_in_place.py replica|client KEYS."""

import operator
import random
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import handoff

UPDATES = 20_000

words = handoff.Monoid(
    "words", zero=Counter(), plus=operator.iadd, join=operator.ior, in_place=True, monotone=True
)


def measure(holder, size, settle):
    """Wall time, with `settle` and a read, so that no work is merely put off."""
    keys = [f"word{number}" for number in range(size)]
    chosen = random.Random(1).choices(keys, k=UPDATES)
    updates = [Counter([key]) for key in chosen]
    holder.add(Counter(keys))
    settle()
    start, cpu_start = time.perf_counter(), time.process_time()
    for update in updates:
        holder.add(update)
    settle()
    total = holder.value
    print("seconds", (time.perf_counter() - start) / UPDATES)
    print("cpu_seconds", (time.process_time() - cpu_start) / UPDATES)
    if total != Counter(keys + chosen):
        sys.exit("the count is wrong")


def replica(size):
    holder = handoff.Replica(words, tier=1)
    measure(holder, size, holder.to_bytes)


def client(size):
    command = [sys.executable, "-m", "handoff", "serve", "--type", "python_in_place:words"]
    command += ["--log-level", "error", "--listen", "tcp://127.0.0.1:0", "--data"]
    here = Path(__file__).parent
    with (
        tempfile.TemporaryDirectory() as folder,
        subprocess.Popen([*command, f"{folder}/data"], cwd=here, stdout=subprocess.PIPE) as server,
    ):
        try:
            url = server.stdout.readline().decode().strip()
            with handoff.connect(url, words, timeout=120) as holder:
                measure(holder, size, holder.refresh)
        finally:
            server.terminate()


if __name__ == "__main__":
    {"replica": replica, "client": client}[sys.argv[1]](int(sys.argv[2]))
