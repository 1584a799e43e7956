"""One sample of flushed updates of a large value: python_retries.py Once|Resettable SIZE."""

import sys
import tempfile
import time

import handoff
from handoff.monoids import Count, MapOf, Once, Resettable, Window

UPDATES = 300


def measure(name, size):
    """CPU time of the client and the server, which leaves out the wait for the disk."""
    is_once = name == "Once"
    kind = Window(Once(Count()), 2) if is_once else Resettable(MapOf(Count()))

    def observation(numbers):
        ones = {str(number): 1 for number in numbers}
        return {1: ones} if is_once else ones

    with (
        tempfile.TemporaryDirectory() as folder,
        handoff.Server(kind, f"{folder}/data") as server,
        handoff.connect(server.url, kind, timeout=120) as client,
    ):
        client.record(observation(range(size)))
        client.refresh()
        if not is_once:
            client.add(kind.reset(client.value))
            client.refresh()
        start = time.process_time()
        for number in range(size, size + UPDATES):
            client.record(observation([number]))
            client.flush()
        print("seconds", (time.process_time() - start) / UPDATES)
        client.refresh()
        read = kind.read(client.value)
        if (read.total - size if is_once else sum(read.values())) != UPDATES:
            sys.exit("the count is wrong")


if __name__ == "__main__":
    measure(sys.argv[1], int(sys.argv[2]))
