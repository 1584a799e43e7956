"""One sample of `record` into a window of a map, with and without a step."""

import sys
import tempfile
import time

import handoff
from handoff.monoids import Count, MapOf, Window

UPDATES = 300_000


def measure(name, window, observation):
    with (
        tempfile.TemporaryDirectory() as folder,
        handoff.Server(window, f"{folder}/root.db") as root,
        handoff.connect(root.url, window) as client,
    ):
        record = client.record
        start = time.process_time()
        for _ in range(UPDATES):
            record(observation)
        print(f"{name}_seconds", (time.process_time() - start) / UPDATES)
        client.refresh()
        if window.read(client.value).total != {"/": UPDATES}:
            sys.exit("the total differs from the updates")


if __name__ == "__main__":
    stepped = Window(MapOf(Count()), 60, step=60)
    measure("plain", Window(MapOf(Count()), 60), {stepped.bucket_at(): {"/": 1}})
    measure("named", stepped, {stepped.bucket_at(): {"/": 1}})
    measure("present", stepped, {"/": 1})
