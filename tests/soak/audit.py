"""The independent count: plain sums over the workers' ledgers, with no use of the library.

A worker writes each update in its ledger before it makes it. The update also adds 1 to a
hexadecimal digit that no other uses, its *witness*, which so tells how often it was counted. That
must be once if a flush confirmed it, and never if the operator destroyed it. Only for the rest,
such as the last updates of a killed worker, does the witness choose between the two.
"""

import json
import re
from collections import Counter, defaultdict

from kinds import BUCKETS_KEPT, JOBS_PER_BUCKET, STEP, STEPS_KEPT, job_result

DIGITS = 15  # witnesses in one count


def witness(worker, number):
    """The key and the amount."""
    return f"w/{worker}/{number // DIGITS}", 16 ** (number % DIGITS)


def witnessed(hits):
    """The updates that a map of counts holds, each as (worker, number)."""
    found = set()
    for key, count in hits.items():
        if key.startswith("w/"):
            _, worker, group = key.split("/")
            digits = (digit for digit in range(DIGITS) if count >> 4 * digit & 15)
            found.update((worker, int(group) * DIGITS + digit) for digit in digits)
    return found


def witnessed_in_text(text):
    pairs = re.findall(r'"(w/[\w-]+/\d+)\\?": (\d+)', text)
    return set().union(*(witnessed({key: int(count)}) for key, count in pairs))


class Audit:
    def __init__(self, folder):
        self._folder = folder
        self._read_to = Counter()
        self._open = {}  # the updates since the last `decide`
        self._unconfirmed = defaultdict(set)
        self._confirmed, self._stored = set(), set()
        self.doubted, self.destroyed = set(), set()
        self.fates = Counter()
        self.hits, self.usage, self.extra = Counter(), Counter(), Counter()
        self._recent = defaultdict(Counter)
        self._jobs = set()

    def read_ledgers(self):
        for path in self._folder.glob("*.ledger"):
            with path.open("rb") as file:
                file.seek(self._read_to[path])
                for line in file:
                    if line.endswith(b"\n"):
                        self._read_to[path] += len(line)
                        self._take(path.stem, *json.loads(line))

    def _take(self, worker, event, detail):
        unconfirmed = self._unconfirmed[worker]
        if event == "update":
            self._open[worker, detail["number"]] = detail
            unconfirmed.add((worker, detail["number"]))
        elif event == "doubt":  # which does not take back an earlier confirmation
            self.doubted |= witnessed(detail)
            unconfirmed -= self.doubted
        elif event == "stored":
            self._stored |= unconfirmed
        elif event == "flushed":
            self._confirmed |= unconfirmed
            unconfirmed.clear()

    def decide(self, hits):
        """Add up the open updates, given the hits of a cluster at rest. Return what is wrong."""
        self.read_ledgers()
        wrong = []
        for name, update in self._open.items():
            key, amount = witness(*name)
            times = hits.get(key, 0) // amount % 16
            if name in self.destroyed:
                fate, allowed = "destroyed", [0]
            elif name in self._confirmed or (name in self._stored and name not in self.doubted):
                fate, allowed = "confirmed", [1]
            else:
                fate = "in doubt" if name in self.doubted else "unconfirmed"
                fate, allowed = f"{fate}, {'counted' if times else 'not counted'}", [0, 1]
            self.fates[fate] += 1
            if times not in allowed:
                wrong.append(f"update {name} was {fate}, and is there {times} times")
            if times:
                self._count(update)
        self._open.clear()
        self._confirmed.clear()
        return wrong

    def _count(self, update):
        self.hits.update(update["hits"])
        if "usage" in update:
            self.usage.update(update["usage"])
            self.extra[update["generation"]] += update["extra"]
            self._recent[update["bucket"]].update(update["recent"])
            self.fates["repeated jobs"] += len(self._jobs.intersection(update["jobs"]))
            self._jobs.update(update["jobs"])

    def erase(self, keys):
        for counts in (self.hits, *self._recent.values()):
            for key in keys:
                del counts[key]

    def differences(self, value, generation, read_from, read_until):
        """How a value differs from the count. It was fetched between those two Unix times."""
        if generation == 0:
            return compare("hits", value, self.hits)
        head = value["recent"].head
        recent = {n: keys for n, keys in self._recent.items() if n > head - STEPS_KEPT and keys}
        oldest = max(self._jobs, default=0) // JOBS_PER_BUCKET - BUCKETS_KEPT + 1
        jobs = defaultdict(dict)
        for job in self._jobs:
            if job // JOBS_PER_BUCKET >= oldest:
                jobs[job // JOBS_PER_BUCKET][str(job)] = job_result(job)
        on_time = read_from // STEP <= head <= read_until // STEP
        return [
            *([] if on_time else [f"the head is {head} at step {read_until // STEP}"]),
            *compare("hits", value[f"hits{generation}"], self.hits),
            *compare("recent", value["recent"].buckets, recent),
            *compare("jobs", value["jobs"].buckets, jobs),
            *compare("usage", value["usage"].total, self.usage),
            *compare("extra", {0: value[f"extra{generation}"]}, {0: self.extra[generation]}),
        ]


def compare(what, found, expected):
    found, expected = dict(found), dict(expected)
    return [
        f"{what}[{key!r}] is {found.get(key)}, not {expected.get(key)}"
        for key in sorted(found.keys() | expected.keys())
        if found.get(key) != expected.get(key)
    ]
