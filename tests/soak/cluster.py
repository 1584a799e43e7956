"""The long run's processes and links, and the faults that strike them at random."""

import contextlib
import hashlib
import itertools
import json
import os
import select
import signal
import subprocess
import sys
import time
from collections import Counter
from pathlib import Path

import kinds
from processes import PATIENCE, Servers
from proxy import Proxy

import handoff

ROOTS, EDGES = ("north", "south"), ("east", "west")
TIMERS = {"epoch_period": 1, "park_after": 5, "retry_max": 1, "failover_after": 1}
TIMERS["hello_timeout"] = 30  # on a crowded machine, a server may be busy for long
COMMAND = (sys.executable, "-m", "handoff")


def token(role, number):
    return hashlib.sha256(f"{role} {number}".encode()).hexdigest()


def cut(link):
    link.requests = link.replies = "cut"
    link.cut()


def heal(link):
    link.requests = link.replies = "pass"


class WorkerProcess:
    """A worker.py. Each start has a new name and ledger, and the same data file if any."""

    def __init__(self, cluster, role, links, **settings):
        self._cluster, self.role, self.links, self.settings = cluster, role, links, settings

    def start(self):
        cluster = self._cluster
        self.name = f"{self.role}-{next(cluster.numbers)}"
        settings = self.settings | {"name": self.name, "start": cluster.start, "rate": cluster.rate}
        settings |= {"urls": [link.url for link in self.links], "seed": cluster.random.random()}
        command = [sys.executable, Path(__file__).with_name("worker.py"), json.dumps(settings)]
        with open(f"{self.role}.log", "ab") as log:
            self.process = subprocess.Popen(
                command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=log, bufsize=0
            )
        return self

    def tell(self, order):
        self.process.stdin.write(f"{order}\n".encode())
        return self

    def wait(self):
        output = self.process.stdout
        answered = select.select([output], [], [], PATIENCE)[0] and output.readline()
        assert answered, f"{self.name} does not finish its flush: see {self.role}.log"
        return self

    def close(self):
        self.tell("close").wait()
        self.process.communicate(timeout=PATIENCE)
        assert self.process.returncode == 0, f"see {self.role}.log"

    def kill(self):
        assert self.process.poll() is None, f"{self.name} ended by itself: see {self.role}.log"
        self.process.kill()
        self.process.communicate()


class Cluster:
    """Two roots and two servers of tier 1, with files in the working directory.

    A role, such as "west", outlasts the server that has it. Every link passes a proxy of its own.
    """

    def __init__(self, random, rate):
        self.random, self.rate = random, rate
        self.start = time.monotonic()
        self.numbers = itertools.count(1)
        self.tally = Counter()
        self.secret = 0  # the number of the tokens in use
        self.generation = 0  # that every server has reached
        self.person = None  # the key that the load has at present
        self.servers, self.links, self.load = {}, {}, []
        self._factory = Servers(Path.cwd())
        self._workers = []
        self._repairs = {}  # for each thing that is broken, when and how it is mended

    def open(self):
        self.write_tokens([self.secret])
        for role in ROOTS + EDGES:
            self.plan(role, "counter-map").launch()
        for server in self.servers.values():
            server.ready().kind = None  # from now on, the data file says

    def close(self):
        for worker in self._workers:
            worker.process.kill()
            worker.process.wait()
        self._factory.close()
        for link in self.links.values():
            link.close()

    def write_tokens(self, secrets):
        for name in "client", "peer":
            Path("new.token").write_text("".join(f"{token(name, n)}\n" for n in secrets))
            os.replace("new.token", f"{name}.token")

    def link(self, source, role):
        if (source, role) not in self.links:
            server = self.servers.get(role)
            self.links[source, role] = Proxy(server and server.url)
        return self.links[source, role]

    def links_between(self, some, others):
        pairs = [*itertools.product(some, others), *itertools.product(others, some)]
        return [self.links[pair] for pair in pairs if pair in self.links]

    def plan(self, role, kind=None):
        """A new server, not yet started, to which all the links to that role now lead."""
        peers = [other for other in (ROOTS if role in ROOTS else ROOTS + EDGES) if other != role]
        options = ["--token-file", "client.token", "--peer-token-file", "peer.token"]
        options += [f"--set={name}={seconds}" for name, seconds in TIMERS.items()]
        name = f"{role}-{next(self.numbers)}"
        urls = [self.link(role, peer).url for peer in peers]
        server = self._factory.plan(kind, *options, name=name, tier=int(role in EDGES), peers=urls)
        server.id = name
        self.servers[role] = server
        for (_, target), link in self.links.items():
            if target == role:
                link.target = server.url
        return server

    def worker(self, role, edges=EDGES, **settings):
        links = [self.link(role, edge) for edge in edges]
        worker = WorkerProcess(self, role, links, **{"generation": self.generation} | settings)
        self._workers.append(worker.start())
        return worker

    def add_load(self, role, edges=EDGES, **settings):
        self.load.append(self.worker(role, edges, **settings).tell(f"go {self.person}"))
        return self.load[-1]

    def command(self, *words, check=True):
        tokens = {"HANDOFF_PEER_TOKEN": Path("peer.token").read_text()}
        done = subprocess.run(
            [*COMMAND, *map(str, words)],
            capture_output=True,
            text=True,
            timeout=2 * PATIENCE,
            env=os.environ | tokens,
        )
        with open("commands.log", "a") as log:
            print("$ handoff", *words, f"\n{done.stdout}{done.stderr}", file=log)
        assert done.returncode == 0 or not check, f"{words}: {done.stderr}"
        return done

    def ask(self, verb, role, *words):
        return self.command(verb, "--server", self.servers[role].url, "--timeout", PATIENCE, *words)

    def status(self, role):
        return self.servers[role].status(token=Path("client.token"), all_clients=True)

    def connect(self, role, generation=None, **options):
        kind = kinds.kind(self.generation if generation is None else generation)
        options = {"token": Path("client.token"), "timeout": PATIENCE} | options
        return handoff.connect(self.servers[role].url, kind, **options)

    def hits(self, role):
        with self.connect(role) as reader:
            reader.refresh()
            return kinds.hits_of(reader.value, self.generation)

    def kill(self, role):
        self.servers[role].kill()
        self.tally["servers killed"] += 1

    def disturb(self, seconds, spare=(), meanwhile=lambda: None):
        """Break and mend things at random, but for the roles in `spare` and their links."""
        end = time.monotonic() + seconds
        faults = [self._break_link] * 5 + [self._kill_server, self._kill_worker, self._stop_worker]
        while time.monotonic() < end:
            self.random.choice(faults)(set(spare))
            meanwhile()
            time.sleep(self.random.uniform(0, 0.4))
            self.mend(due=time.monotonic())

    def mend(self, due=float("inf")):
        for thing, (when, repair) in list(self._repairs.items()):
            if when <= due:
                del self._repairs[thing]
                repair()

    def _choose(self, things):
        whole = [thing for thing in things if thing not in self._repairs]
        return self.random.choice(whole) if whole else None

    def _mend_within(self, seconds, thing, repair):
        self._repairs[thing] = (time.monotonic() + self.random.uniform(0, seconds), repair)

    def _break_link(self, spare):
        roles = {*self.servers, *(worker.role for worker in self.load)} - spare
        if link := self._choose(link for ends, link in self.links.items() if roles >= set(ends)):
            if self.random.random() < 0.5:
                cut(link)
            else:
                setattr(link, self.random.choice(["requests", "replies"]), "hold")
            self.tally["links cut or stalled"] += 1
            self._mend_within(3, link, lambda: heal(link))

    def _kill_server(self, spare):
        if role := self._choose(role for role in self.servers if role not in spare):
            self.kill(role)
            self._mend_within(2, role, self.servers[role].start)

    def _kill_worker(self, spare):
        # Nothing parks the slot of the release's client, so that one is only stopped.
        if worker := self._choose(w for w in self.load if "released" not in w.settings):
            worker.kill()
            self.tally["workers killed"] += 1
            self._mend_within(1, worker, lambda: self._restart(worker))

    def _restart(self, worker):
        """Half of the time, a worker of any record but the newest is updated by one generation."""
        settings = worker.settings
        if 0 < settings["generation"] < self.generation and self.random.random() < 0.5:
            settings["generation"] += 1
            if "data" in settings:
                flags = kinds.migration_flags(settings["generation"])
                self.command("migrate", "--data", settings["data"], *flags)
        worker.start().tell(f"go {self.person}")

    def _stop_worker(self, spare):
        if worker := self._choose(self.load):
            worker.process.send_signal(signal.SIGSTOP)
            self.tally["workers stopped"] += 1
            self._mend_within(4, worker, lambda: worker.process.send_signal(signal.SIGCONT))

    def migrate(self, server, generation):
        """Kill the command soon after it has opened the file, and run it again."""
        words = ["migrate", "--data", server.data, *kinds.migration_flags(generation)]
        index = Path(f"{server.data}-shm")  # a killed server leaves it, and SQLite makes it anew
        before = index.stat().st_mtime_ns
        with subprocess.Popen([*COMMAND, *words], stdout=subprocess.DEVNULL) as process:
            with contextlib.suppress(FileNotFoundError):
                while process.poll() is None and index.stat().st_mtime_ns == before:
                    time.sleep(0.001)
            time.sleep(10 ** self.random.uniform(-3, 0))
            process.kill()
        when = "after" if "nothing to do" in self.command(*words).stdout else "before"
        if process.returncode == -signal.SIGKILL:
            self.tally[f"migrations killed {when} their commit"] += 1
