"""A process that makes updates and keeps a ledger of them. It obeys lines on its standard input.

go PERSON   update all the time, with that key among others
add         make one update
store       wait until the data file has it
rest        stop updating, flush, and answer
close       the same, and exit
"""

import json
import logging
import os
import random
import select
import subprocess
import sys
import time
from pathlib import Path

import kinds
from audit import DIGITS, witness

import handoff

JOB_SEATS = 4


class ReleasedClient:
    """The last release's C++ client, which adds 1 to one key at a time."""

    def __init__(self, program, url, token):
        command = [program, "steps", "counter-map", f"server={url}", "timeout-ms=600000"]
        command.append(f"token={token.read_text().split()[0]}")
        self._process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)

    def _do(self, line):
        os.write(self._process.stdin.fileno(), f"{line}\n".encode())
        assert self._process.stdout.readline(), "the release's client has ended"

    def incr_many(self, hits):
        (key,) = hits
        self._do(f"add {key}")

    def flush(self, timeout):
        self._do("flush")

    def close(self):
        self._do("close")


class Worker:
    def __init__(self, name, urls, generation, start, seed, data=None, seat=None, released=None):
        self.name, self.generation, self.start, self.seat = name, generation, start, seat
        self.released = released
        self.random = random.Random(seed)
        self.ledger = os.open(f"{name}.ledger", os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o644)
        self.number = 0
        self.person = None
        self.next_job = max(0, self.jobs_queued() - 30)  # as if those were never acknowledged
        token = Path("client.token")
        if released:
            self.client = ReleasedClient(released, urls[0], token)
        else:
            tuning = handoff.Tuning(retry_max=1, failover_after=1)
            self.client = handoff.connect(
                urls, kinds.kind(generation), token=token, data=data, label=name, tuning=tuning
            )

    def note(self, event, detail=None):
        os.write(self.ledger, json.dumps([event, detail]).encode() + b"\n")

    def jobs_queued(self):
        return int((time.monotonic() - self.start) * kinds.JOBS_PER_SECOND)

    def take_jobs(self):
        """Each job goes to two seats."""
        due = range(self.next_job, self.jobs_queued())
        self.next_job = due.stop
        return [job for job in due if self.seat in (job % JOB_SEATS, (job + 1) % JOB_SEATS)]

    def amounts(self, prefix):
        return {f"{prefix}/{self.random.randrange(5)}": self.random.randint(1, 1000)}

    def add(self):
        update = {"number": self.number, "hits": dict([witness(self.name, self.number)])}
        self.number += DIGITS if self.released else 1
        person = {self.person: 1} if self.person else {}
        if not self.released:
            update["hits"] |= self.amounts("page") | person
        if self.generation == 0:
            self.note("update", update)
            self.client.incr_many(update["hits"])
            return
        update |= {
            "generation": self.generation,
            "extra": self.random.randint(1, 9),
            "usage": self.amounts("account"),
            "bucket": int(time.time() // kinds.STEP),
            "recent": self.amounts("page") | person,
            "jobs": self.take_jobs(),
        }
        jobs = {}
        for job in update["jobs"]:
            jobs.setdefault(job // kinds.JOBS_PER_BUCKET, {})[job] = kinds.job_result(job)
        self.note("update", update)
        self.client.record(
            {
                f"hits{self.generation}": update["hits"],
                f"extra{self.generation}": update["extra"],
                "usage": update["usage"],
                "recent": {update["bucket"]: update["recent"]},
                "jobs": jobs,
            }
        )

    def flush(self, timeout):
        try:
            self.client.flush(timeout=timeout)
        except handoff.InDoubt as doubt:
            self.note("doubt", kinds.hits_of(doubt.value, self.generation))
        except (handoff.FlushTimeout, handoff.MonoidMismatch, handoff.AccessDenied) as error:
            if timeout > 1:
                logging.warning("%s", error)
        else:
            self.note("flushed")
            return True
        return False

    def run(self, rate):
        orders = os.fdopen(0, "rb", buffering=0)
        while True:
            pause = self.random.uniform(0, 2 / rate) if self.person else None
            if not select.select([orders], [], [], pause)[0]:
                self.add()
                if self.random.random() < 0.1:
                    self.flush(0.2)
                continue
            order, *words = orders.readline().decode().split() or ["orphaned"]
            if order == "go":
                (self.person,) = words
            elif order == "add":
                self.add()
            elif order == "store":
                if not self.flush(0.1):
                    self.note("stored")
                print(flush=True)
            elif order in ("rest", "close"):
                self.person = None
                while not self.flush(5):
                    pass
                print(flush=True)
            if order in ("close", "orphaned"):
                self.client.close()
                return


if __name__ == "__main__":
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s", level=logging.INFO)
    settings = json.loads(sys.argv[1])
    if ahead := settings.pop("ahead", 0):
        true_time = time.time
        time.time = lambda: true_time() + ahead
    rate = settings.pop("rate")
    Worker(**settings).run(rate)
