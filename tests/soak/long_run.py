"""A long run of real servers and workers under faults, checked against an independent count.

The operator does one task after another, in rounds, under load and random faults. After each the
cluster comes to rest, and every server and reader must show exactly what audit.py has counted.
"""

import argparse
import contextlib
import json
import logging
import os
import random
import shutil
import signal
import sys
import tempfile
import threading
import time
from collections import Counter
from pathlib import Path

HERE = Path(__file__).resolve().parent
sys.path.append(str(HERE.parent / "python"))

import kinds  # noqa: E402
from audit import Audit, compare, witness, witnessed, witnessed_in_text  # noqa: E402
from cluster import EDGES, ROOTS, Cluster, cut, heal, token  # noqa: E402
from processes import PATIENCE  # noqa: E402

import handoff  # noqa: E402

YEAR = 365 * 24 * 3600
TASKS = ("migrate", "erase", "strand", "rotate", "lose_root", "abandon")


def eventually(complaints):
    """Wait until the function has none."""
    deadline = time.monotonic() + PATIENCE
    while found := complaints():
        assert time.monotonic() < deadline, "\n".join([f"{len(found)} wrong:", *found[:20]])
        time.sleep(0.2)


class Run:
    def __init__(self, seed, rate, released):
        self.random = random.Random(seed)
        self.order = random.Random(seed)  # apart, since timing decides how often the other is drawn
        self.cluster = Cluster(self.random, rate)
        self.audit = Audit(Path.cwd())
        self.released = released
        self.readers = {}  # they stay open through all but a migration
        self.people = []  # keys that nobody writes any more
        self.billed, self.last_reset = Counter(), kinds.USAGE.zero

    def all(self, seconds, tasks):
        cluster = self.cluster
        cluster.open()
        self.resume()
        cluster.add_load("old")
        cluster.add_load("old-durable", EDGES[::-1], data="old.data")
        if self.released:
            # A drain of its server could leave it a token for ever, so it keeps to the east.
            cluster.add_load("released", ["east"], released=self.released)
        self.perform(self.migrate)
        while True:
            for task in self.order.sample(tasks, len(tasks)):
                self.perform(getattr(self, task))
            if time.monotonic() - cluster.start > seconds:
                break
        self.finish()
        self.check_the_check()

    def perform(self, task):
        print(f"{time.monotonic() - self.cluster.start:6.0f} s  {task.__name__}", flush=True)
        self.disturb(2)
        self.cluster.mend()
        task()
        self.disturb(2)
        self.cluster.mend()
        for worker in [worker.tell("rest") for worker in self.cluster.load]:
            worker.wait()
        self.check()
        self.people.append(self.cluster.person)
        self.resume()

    def resume(self):
        self.cluster.person = f"person-{self.random.getrandbits(64):016x}"
        for worker in self.cluster.load:
            worker.tell(f"go {self.cluster.person}")

    def disturb(self, seconds, spare=()):
        def sometimes_bill():
            if self.readers and self.random.random() < 0.2:
                self.bill(self.random.choice(EDGES), 0.3, crash=self.random.random() < 0.3)

        self.cluster.disturb(seconds, spare, sometimes_bill)

    def bill(self, role, timeout, crash=False):
        """Close a period as docs/retries.md does, if the server answers in time."""
        usage = kinds.USAGE
        failures = (handoff.FlushTimeout, handoff.InDoubt, handoff.AccessDenied)
        with contextlib.suppress(*failures), self.cluster.connect(role, timeout=timeout) as biller:
            biller.refresh(prefix="account/")
            seen = biller.read(prefix="account/")["usage"]
            reset = usage.reset(usage.plus(seen, self.last_reset))
            self.billed.update(usage.closed(reset, since=self.last_reset))
            self.last_reset = reset
            self.cluster.tally["periods billed"] += 1
            if not crash:
                biller.record({"usage": reset})

    # The checks

    def in_transit(self, fields=("tokens",)):
        found = []
        for role in 2 * (EDGES + ROOTS):  # twice, since a value may move between two looks
            status = self.cluster.status(role)
            names = [*fields, "pending_keys"] if role in EDGES else fields
            found += [f"{role} has {name}: {status}" for name in names if status[name]]
        return found

    def settle(self):
        """Wait until the roots have everything, and return their hits."""
        eventually(self.in_transit)
        eventually(lambda: compare("the roots' hits", *map(self.cluster.hits, ROOTS)))
        return self.cluster.hits(ROOTS[0])

    def differences(self, reader, generation):
        began = time.time()
        reader.refresh()
        value = reader.value
        found = self.audit.differences(value, generation, began, time.time())
        if generation:
            found += compare("unbilled", kinds.USAGE.read(value["usage"]), {})
        return found

    def check(self):
        cluster = self.cluster
        wrong = self.audit.decide(self.settle())
        assert not wrong, "\n".join([f"{len(wrong)} wrong:", *wrong[:20]])
        self.bill(ROOTS[0], PATIENCE)
        wrong = compare("billed", self.billed, self.audit.usage)
        assert not wrong, "\n".join(wrong)
        with contextlib.ExitStack() as stack:
            readers = [(f"the reader at {role}", *pair) for role, pair in self.readers.items()]
            for role in cluster.servers:
                readers.append(
                    (role, stack.enter_context(cluster.connect(role)), cluster.generation)
                )
            for name, *pair in readers:
                eventually(lambda n=name, p=pair: [f"{n}: {d}" for d in self.differences(*p)])
        cluster.tally["audits"] += 1

    def finish(self):
        for worker in self.cluster.load:
            worker.close()
        self.check()
        self.close_readers()
        eventually(lambda: self.in_transit(("slots", "tokens", "notices", "problems")))
        parked = sum(self.cluster.status(role)["parked"] for role in self.cluster.servers)
        self.report = self.cluster.tally + self.audit.fates + Counter({"parked at the end": parked})

    def check_the_check(self):
        """One update is counted twice, one is lost, and a count is 1 too high. Each must show."""
        twice, lost = dict([witness("canary", 0)]), dict([witness("canary", 1)])
        lines = [["update", {"number": n, "hits": hits}] for n, hits in enumerate([twice, lost])]
        lines.append(["flushed", None])
        Path("canary.ledger").write_text("".join(json.dumps(line) + "\n" for line in lines))
        with self.cluster.connect("east", 0) as client:
            for hits in twice, twice, {"page/0": 1}:
                client.incr_many(hits)
            client.flush()
            assert self.audit.decide(self.settle()) == [
                "update ('canary', 0) was confirmed, and is there 2 times",
                "update ('canary', 1) was confirmed, and is there 0 times",
            ]
            assert any("page/0" in line for line in self.differences(client, 0))

    def open_readers(self):
        newest = self.cluster.generation
        for role, generation in ("east", newest), ("west", newest), ("east", 0):
            url = self.cluster.link("readers", role).url  # which leads to a new server too
            options = {"token": Path("client.token"), "timeout": PATIENCE, "watch": True}
            reader = handoff.connect(url, kinds.kind(generation), **options)
            self.readers[f"{role}, of generation {generation}"] = (reader, generation)

    def close_readers(self):
        while self.readers:
            self.readers.popitem()[1][0].close()

    # The operator's tasks

    def migrate(self):
        """One server at a time. Workers of the new type start before the last has it."""
        cluster, generation = self.cluster, self.cluster.generation + 1
        self.close_readers()
        newcomer = None
        for role in self.random.sample(ROOTS + EDGES, 4):
            cluster.mend()
            cluster.kill(role)
            cluster.migrate(cluster.servers[role], generation)
            cluster.servers[role].start()
            if role in EDGES and not newcomer:
                newcomer = cluster.worker("newcomer", generation=generation)
                newcomer.tell(f"go {cluster.person}")
            self.disturb(0.5)
        cluster.mend()
        cluster.generation = generation
        newcomer.close()
        if generation == 1:
            cluster.add_load("plain", seat=0)
            cluster.add_load("durable", EDGES[::-1], seat=1, data="durable.data")
            cluster.add_load("ahead", seat=2, ahead=YEAR)
            cluster.add_load("other", EDGES[::-1], seat=3)
        self.open_readers()

    def erase(self):
        """While a root is down. Nobody repeats the command once it has begun."""
        cluster, keys = self.cluster, self.people
        down = self.random.choice(ROOTS)
        asked = self.random.choice([role for role in cluster.servers if role != down])

        def traces():
            files = [f for s in cluster.servers.values() for f in Path().glob(f"{s.data.name}*")]
            contents = {file: file.read_bytes() for file in files}
            return [f"{f} has {k}" for f in files for k in keys if k.encode() in contents[f]]

        assert traces(), "the search finds nothing even before the erasure"
        cluster.kill(down)
        url = cluster.servers[asked].url
        for timeout in 2, PATIENCE // 4:  # a busy server may not answer the first in time
            words = ["erase", "--server", url, "--timeout", timeout, *keys]
            done = cluster.command(*words, check=False)
            if "not yet stored at" in done.stderr:
                break
        assert done.returncode == 1, done
        assert cluster.servers[down].id in done.stderr or "yet to meet" in done.stderr, done
        self.disturb(1, spare=[down])
        cluster.servers[down].start()
        self.disturb(2)
        cluster.mend()
        eventually(
            lambda: [p for role in cluster.servers for p in cluster.status(role)["problems"]]
        )
        assert not traces(), traces()
        self.audit.erase(keys)
        cluster.tally["keys erased"] += len(keys)
        self.people = []

    def stranded(self, edge, **roles):
        """Workers that have each made a token for that server, which never arrives."""
        edges = sorted(EDGES, key=lambda other: other != edge)
        workers = []
        for role, settings in roles.items():
            cut(self.cluster.link(role, edges[1]))
            workers.append(self.cluster.worker(role, edges, **settings).tell("add").tell("rest"))
        for worker in workers:
            worker.wait()
        time.sleep(0.5)  # for the last replies, so that the next is the one that opens a slot
        for worker in workers:
            link, replied = worker.links[0], threading.Event()
            link.replies, link.on_reply = "hold", lambda data, replied=replied: replied.set()
            worker.tell("add")
            assert replied.wait(PATIENCE)
            link.requests, link.replies = "cut", "pass"
        eventually(
            lambda: [f"no idle slot: {w.name}" for w in workers if w.name not in self.idle(edge)]
        )
        for worker in workers:
            if "data" in worker.settings:
                worker.tell("store").wait()
        return workers

    def idle(self, edge):
        clients = self.cluster.status(edge)["clients"]
        return {c["label"] for c in clients if c["idle_seconds"] and not c["connected"]}

    def bring_back(self, stopped, killed):
        for worker in [*stopped, killed]:
            for link in worker.links:
                heal(link)
        for worker in stopped:
            worker.process.send_signal(signal.SIGCONT)
            worker.close()
        killed.start().close()
        Path(killed.settings["data"]).unlink()

    def strand(self):
        """Clients vanish between token and fill. Three return after their slots were parked."""
        cluster, edge = self.cluster, self.random.choice(EDGES)
        data = {"data": f"stranded-{next(cluster.numbers)}.data"}
        workers = self.stranded(edge, gone={}, killed=data, stopped={}, forgotten={})
        gone, killed, stopped, forgotten = workers
        done = cluster.ask("forget", edge, forgotten.name)
        assert f"({forgotten.name}): dropped slots 1" in done.stdout, done
        assert forgotten.name not in self.idle(edge)
        gone.kill()
        killed.kill()
        self.audit.destroyed.add((gone.name, 1))
        stopped.process.send_signal(signal.SIGSTOP)
        self.disturb(3, spare=[edge])
        eventually(lambda: [f"not parked: {w.name}" for w in workers if w.name in self.idle(edge)])
        assert cluster.status(edge)["parked"] >= len(workers)
        cluster.kill(edge)
        cluster.servers[edge].start()
        self.disturb(2)
        cluster.mend()
        tokens = {(worker.name, 1) for worker in workers}
        self.bring_back([stopped, forgotten], killed)
        for link in gone.links:
            heal(link)
        self.audit.read_ledgers()
        assert not tokens & self.audit.doubted
        cluster.tally["returns to a parked slot"] += 3

    def abandon(self):
        """The west drains without two clients, which must then be told. A new server follows."""
        cluster, west = self.cluster, self.cluster.servers["west"]
        data = {"data": f"abandoned-{next(cluster.numbers)}.data"}
        killed, stopped = self.stranded("west", killed=data, stopped={})
        tokens = {(killed.name, 1), (stopped.name, 1)}
        killed.kill()
        stopped.process.send_signal(signal.SIGSTOP)
        for link in cluster.links_between(["west"], ROOTS):
            cut(link)  # so that the drain is unfinished at the kill
        cluster.ask("drain", "west", "--abandon-idle", "--no-wait")
        cluster.kill("west")
        west.start()
        for link in cluster.links_between(["west"], ROOTS):
            heal(link)
        self.disturb(2, spare=["west"])
        cluster.mend()
        eventually(lambda: [] if west.process.poll() == 0 else [f"{west.id} has not drained"])

        # To count clients of earlier types, a fresh server must have had those types.
        fresh = cluster.plan("west")
        options = {"id": fresh.id, "tier": 1, "peers": fresh.peers}
        handoff.Server(
            kinds.kind(0), fresh.data, peer_token=Path("peer.token"), **options
        ).start().close()
        for generation in range(1, cluster.generation + 1):
            cluster.command("migrate", "--data", fresh.data, *kinds.migration_flags(generation))
        fresh.start()
        self.bring_back([stopped], killed)
        self.audit.read_ledgers()
        assert tokens <= self.audit.doubted, f"no InDoubt for {tokens - self.audit.doubted}"
        self.audit.destroyed |= tokens

    def rotate(self):
        """Both tokens, in the three steps of docs/credentials.md."""
        cluster = self.cluster
        old, new = cluster.secret, cluster.secret + 1
        cluster.secret = new

        def reloads(server):
            return server.log.read_text().count("reloaded the credentials")

        for step in [old, new], [new, old], [new]:
            cluster.mend()
            for worker in cluster.load:
                if "released" in worker.settings and step == [new]:  # it cannot reload
                    worker.close()
                    worker.start().tell(f"go {cluster.person}")
            cluster.write_tokens(step)
            for server in cluster.servers.values():
                before = reloads(server)
                server.process.send_signal(signal.SIGHUP)
                eventually(lambda s=server, n=before: [] if reloads(s) > n else [f"see {s.log}"])
            self.disturb(1)
        cluster.mend()
        for role in cluster.servers:
            with contextlib.suppress(handoff.AccessDenied):
                cluster.connect(role, token=token("client", old), wait=True).close()
                raise AssertionError(f"{role} still takes the old token")

    def lose_root(self):
        """A root is lost with updates that only it has, and that readers have seen."""
        cluster = self.cluster
        role, other = self.random.sample(ROOTS, 2)
        lost = cluster.servers[role]
        cluster.command("backup", "--data", lost.data, "--to", f"{lost.id}.backup")
        self.disturb(2)
        cluster.mend()

        # No bill is made from here on, and none must cover what will be lost: see docs/retries.md.
        for _ in range(2):  # after the second, no copy of many pages is under way
            so_far = witnessed(cluster.hits(role))
            eventually(lambda s=so_far: [f"no {u}" for u in s - witnessed(cluster.hits(other))])
        apart = cluster.links_between([other], [role, *EDGES])
        for link in apart:
            cut(link)
        survives = witnessed(cluster.hits(other))
        eventually(lambda: [] if witnessed(cluster.hits(role)) - survives - so_far else ["idle"])
        for reader, _ in self.readers.values():
            reader.refresh()
        cluster.kill(role)

        # Its file says what it took with it.
        handoff.backup(lost.data, f"{lost.id}.last")
        handoff.restore(f"{lost.id}.last", f"{lost.id}.copy")
        kind = kinds.kind(cluster.generation)
        with handoff.Server(kind, f"{lost.id}.copy") as copy, handoff.connect(copy.url, kind) as c:
            c.refresh(timeout=PATIENCE)
            at_risk = witnessed(kinds.hits_of(c.value, cluster.generation))
        survives = witnessed(cluster.hits(other))
        for link in apart:
            heal(link)

        new = cluster.plan(role)
        logged = {s: s.log.stat().st_size if s is not new else 0 for s in cluster.servers.values()}
        cluster.command(
            "restore", "--from", f"{lost.id}.backup", "--data", new.data, "--id", new.id
        )
        new.start()
        for name in role, other, *EDGES:
            cluster.ask("forget", name, lost.id)
        for server, size in logged.items():  # and the logs say which tokens were for it
            at_risk |= witnessed_in_text(server.log.read_bytes()[size:].decode())
        assert at_risk - survives
        self.audit.destroyed |= at_risk - survives
        for file in Path().glob(f"{lost.id}.*"):
            if file != Path(lost.log.name):
                file.unlink()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=600, help="no round starts later")
    parser.add_argument("--seed", type=int, default=3)
    parser.add_argument("--rate", type=float, default=25, help="a worker's updates a second")
    parser.add_argument("--released", type=Path, help="the program of `make release-program`")
    parser.add_argument("--tasks", nargs="+", choices=TASKS, default=TASKS, help="those of a round")
    options = parser.parse_args()
    released = options.released and str(options.released.resolve(strict=True))
    paths = [str(HERE), *filter(None, [os.environ.get("PYTHONPATH")])]
    os.environ["PYTHONPATH"] = os.pathsep.join(paths)
    folder = tempfile.mkdtemp(prefix="handoff-long-run-")
    print(f"Seed {options.seed}. A failure leaves the files and logs in {folder}", flush=True)
    os.chdir(folder)
    logging.basicConfig(filename="operator.log", format="%(asctime)s %(levelname)s %(message)s")
    run = Run(options.seed, options.rate, released)
    with contextlib.closing(run.cluster):
        run.all(options.seconds, options.tasks)
    for name, count in sorted(run.report.items()):
        print(f"{count:10,}  {name}")
    print("Exact, with no named slot left. The audit caught the three errors that were put in.")
    shutil.rmtree(folder)


if __name__ == "__main__":
    main()
