"""Large values, of each kind and at each server: stalls, reads, memory and restarts."""

import sys
import time
from functools import partial

import redis_peer
from harness import benchmark, resident_bytes
from large.rig import bystander, growth, rig
from table import Row, at_most, times_the_memory, times_the_time

NO_STALL = at_most(0.1)


def compare(bench, ours, theirs=None, redis=None, rounds=3):
    """For each case and shell: a title, the case, our samples, and those of the other side.

    That is `theirs` at the same shell, or `redis`. All the sides of a case take turns.
    """
    for name in bench.cases:
        one, count = rig(bench, name), len(bench.shells)
        sides = [
            partial(side, one, shell) for side in (ours, theirs) if side for shell in bench.shells
        ]
        found = bench.interleave(*sides, *([partial(redis, one)] if redis else []), rounds=rounds)
        for index, shell in enumerate(bench.shells):
            other = found[count + index] if theirs else found[-1]
            yield f"{one.case.title}, {shell} server", one.case, found[index], other


def beside(work, unit, figure, ours, name, theirs, target):
    return Row(work, unit, ours[figure], name, theirs[figure], target)


def filled(one, shell):
    keys, figures = one.bench.keys, {}
    with one.server(shell) as server:
        with one.bystander(figures, "worst", server):
            empty = resident_bytes(server.pid)
            one.client("fill", server, keys, keys)
        one.client("download", server, 0, keys, 1)
        return figures | {"bytes": growth(server.pid, empty) / keys}


def redis_filled(one):
    script, figures = one.redis_script, {}
    with one.bench.redis() as port:
        pid = int(redis_peer.info(port, "process_id"))
        with bystander(figures, "worst", sys.executable, redis_peer.__file__, port):
            empty = resident_bytes(pid)
            redis_peer.fill(one.bench.tool("redis-cli", "redis-server"), port, script)
        return figures | {"bytes": growth(pid, empty) / one.bench.keys}


@benchmark
def stall_fill(bench):
    for title, _, ours, redis in compare(bench, filled, redis=redis_filled):
        work = f"{title}: worst flush while a root takes {bench.keys:,} new keys"
        yield beside(work, "s", "worst", ours, "Redis", redis, NO_STALL)
        work = f"{title}: memory for each key, once all were written and read"
        yield beside(work, "B", "bytes", ours, "Redis", redis, times_the_memory(1.5))


def drained(one, shell, share=1):
    keys, figures = one.case.backlog * one.bench.keys // share, {}
    with one.copy(keys, tier=1) as backlog, one.server(shell) as root:
        with (
            one.bystander(figures, "the root", root),
            one.server(shell, backlog, 1, root.url) as server,
            one.bystander(figures, "tier 1", server),
        ):
            one.client("await-pages", root, keys)
            one.client("await-drain", server)
        one.client("download", root, 0, keys, 2)
    return figures | {"either": max(figures.values())}


@benchmark
def stall_drain(bench):
    for title, case, ours, tenth in compare(bench, drained, partial(drained, share=10)):
        keys = case.backlog * bench.keys
        work = f"{title}: worst flush while a backlog of {keys:,} drains, at"
        for place in ("tier 1", "the root"):
            yield Row(f"{work} {place}", "s", ours[place], target=NO_STALL)
        target = times_the_time(2)
        yield beside(f"{work} either", "s", "either", ours, f"{keys // 10:,}", tenth, target)


def served(one, shell):
    keys, figures = one.bench.keys, {}
    with one.copy(keys) as folder, one.server(shell, folder) as root:
        with one.bystander(figures, "a first reader downloads {:,} keys", root):
            one.client("download", root, 0, keys, 1)
        with one.bystander(figures, "one key of {:,} is erased", root):
            one.client("erase-first-page", root)
        catch_up = "a second root catches up on {:,} keys, at either"
        with (
            one.bystander(figures, catch_up, root),
            one.server(shell, peer=root.url) as second,
            one.bystander(figures, catch_up, second),
        ):
            one.client("await-pages", second, keys)
            one.client("download", second, 1, keys, 4)
    return figures


@benchmark
def stall_serve(bench):
    for title, _, ours, _ in compare(bench, served):
        for event, worst in ours.items():
            work = f"{title}: worst flush while {event.format(bench.keys)}"
            yield Row(work, "s", worst, target=NO_STALL)


def prefixes_read(one, shell, share=1):
    keys = one.bench.keys // share
    with one.server(shell, one.stored(keys)) as server:
        return one.client("read-prefixes", server, keys)


@benchmark
def prefix(bench):
    few = partial(prefixes_read, share=100)
    for title, _, ours, theirs in compare(bench, prefixes_read, few, rounds=None):
        work = f"{title}: a prefix that matches one key of {bench.keys:,}"
        name = f"of {bench.keys // 100:,}"
        yield beside(work, "s", "seconds", ours, name, theirs, times_the_time(2))


def status_read(one, shell, backlog=True):
    keys = one.case.backlog * one.bench.keys if backlog else 0
    with one.copy(keys, tier=1) as folder, one.cut_off(shell, folder) as server:
        return one.client("status", server, keys)


@benchmark
def status(bench):
    none = partial(status_read, backlog=False)
    for title, case, ours, theirs in compare(bench, status_read, none):
        work = f"{title}: `status` with a backlog of {case.backlog * bench.keys:,}"
        yield beside(work, "s", "seconds", ours, "of one key", theirs, times_the_time(1.5))


def restarted(one, shell, folder=None, keys=None):
    keys = keys or one.bench.keys
    folder, empty = folder or one.stored(keys), one.empty_bytes(shell)
    with one.server(shell, folder) as server:
        seconds = one.client("read-page", server, keys // 2)["at"] - server.launched
        one.client("await-pages", server, keys)
        return {"seconds": seconds, "bytes": growth(server.pid, empty) / keys}


def redis_restarted(one):
    folder, keys = one.redis_stored, one.bench.keys
    with one.bench.redis() as port:
        empty = resident_bytes(int(redis_peer.info(port, "process_id")))
    launched = time.monotonic()
    with one.bench.redis(folder) as port:
        redis_peer.read_page(port, one.case.redis, keys // 2)
        seconds = time.monotonic() - launched
        pid = int(redis_peer.info(port, "process_id"))
        return {"seconds": seconds, "bytes": growth(pid, empty) / keys}


@benchmark
def restart(bench):
    for title, _, ours, redis in compare(bench, restarted, redis=redis_restarted, rounds=None):
        work = f"{title}: from launch to the first read, {bench.keys:,} keys"
        yield beside(work, "s", "seconds", ours, "Redis", redis, times_the_time(2))
        work = f"{title}: memory for each key, after a restart"
        yield beside(work, "B", "bytes", ours, "Redis", redis, times_the_memory(1.5))


def grown(one, shell, times=1):
    keys = times * one.bench.keys
    with one.bench.folder() as folder:
        with one.server(shell, folder) as server:
            empty = resident_bytes(server.pid)
            figures = {
                "time to hand off": one.client("fill", server, keys, one.bench.keys)["seconds"],
                "time to download": one.client("download", server, 0, keys, 0)["seconds"],
                "memory": growth(server.pid, empty),
            }
        figures["time to restart"] = restarted(one, shell, folder, keys)["seconds"]
    return {figure: value / keys for figure, value in figures.items()}


@benchmark
def ten_million(bench):
    for title, _, ours, theirs in compare(bench, partial(grown, times=10), grown):
        for figure in ours:
            unit, target = ("B", times_the_memory) if figure == "memory" else ("s", times_the_time)
            work = f"{title}: {figure}, for each of {10 * bench.keys:,} keys"
            yield beside(work, unit, figure, ours, f"of {bench.keys:,}", theirs, target(1.25))
