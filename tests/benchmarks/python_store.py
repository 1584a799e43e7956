"""One sample of commits to a data file in a folder, with today's table or that of version 2."""

import contextlib
import random
import sqlite3
import sys
import tempfile
import time

from handoff._core.host import CREATE, ERASE, UPSERT

SCHEMAS = {"today": CREATE, "version-2": CREATE.replace("NOT NULL)", "NOT NULL) WITHOUT ROWID")}
BLOCKS, SKETCHES, COMMITS = 10_000, 500, 100
generator = random.Random(1)


def blocks(numbers):
    return [(b"b" + n.to_bytes(8, "big"), generator.randbytes(1000 + n % 900)) for n in numbers]


def sketches(numbers):
    return [(b"c" + n.to_bytes(8, "big"), generator.randbytes(16_400)) for n in numbers]


def slots():
    """Each commit closes the slots that the last one opened."""
    batches, keys = [], []
    for _ in range(COMMITS):
        closed, keys = keys, [b"s" + generator.randbytes(17) for _ in range(25)]
        batches.append([(key, b"") for key in closed] + [(key, bytes(45)) for key in keys])
    return [*batches, [(key, b"") for key in keys]]


def rewrites(make, among, count):
    return [make(generator.sample(range(among), count)) for _ in range(COMMITS)]


def seconds_for_each(database, batches):
    start = time.perf_counter()
    for batch in batches:
        database.execute("BEGIN IMMEDIATE")
        database.executemany(ERASE, [(key,) for key, value in batch if not value])
        database.executemany(UPSERT, [row for row in batch if row[1]])
        database.executemany(UPSERT, [(key, generator.randbytes(40)) for key in (b"G", b"h")])
        database.execute("COMMIT")
    return (time.perf_counter() - start) / len(batches)


if __name__ == "__main__":
    with (
        tempfile.TemporaryDirectory(dir=sys.argv[1]) as folder,
        contextlib.closing(sqlite3.connect(f"{folder}/data", isolation_level=None)) as file,
    ):
        file.executescript(SCHEMAS[sys.argv[2]])
        file.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL")
        print("slots", seconds_for_each(file, slots()))
        seconds_for_each(file, [blocks(range(BLOCKS))])
        print("blocks", seconds_for_each(file, rewrites(blocks, BLOCKS, 50)))
        seconds_for_each(file, [sketches(range(SKETCHES))])
        print("sketches", seconds_for_each(file, rewrites(sketches, SKETCHES, 20)))
        seconds_for_each(file, [[(b"r", bytes(1 << 20))]])
        print("beside", seconds_for_each(file, slots()))
