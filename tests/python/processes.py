"""Real `handoff serve` processes, on loopback."""

import select
import signal
import socket
import subprocess
import sys
import time

import handoff

PATIENCE = 60  # seconds; only a failing test waits this long


def wait_until(condition, what="a condition"):
    """Return the first true result of `condition`."""
    deadline = time.monotonic() + PATIENCE
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.01)
    return result


def reserve_port():
    """Return a bound socket that refuses connections, and its URL.

    A server may listen there too, and while that is down no other socket is given the port.
    """
    holder = socket.socket()
    holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    holder.bind(("127.0.0.1", 0))
    url = f"tcp://127.0.0.1:{holder.getsockname()[1]}"
    if sys.platform != "linux":  # only there can the two share it
        holder.close()
    return holder, url


class ServerProcess:
    """One server, whose `url` and `data` stay the same when it is started again."""

    def __init__(self, folder, name, kind, tier, peers, options):
        self.kind = kind
        self.peers = list(peers)
        self.data = folder / f"{name}.db"
        self.log = folder / f"{name}.log"
        self.process = None
        self._holder, self.url = reserve_port()
        self._options = ["--id", name, "--tier", str(tier), *map(str, options)]

    def launch(self):
        """Start the process, and do not wait for it."""
        command = [sys.executable, "-m", "handoff", "serve"]
        command += ["--type", self.kind] if self.kind else []
        command += ["--data", str(self.data), "--listen", self.url, *self._options]
        for peer in self.peers:
            command += ["--peer", peer]
        with self.log.open("ab") as log:
            self.process = subprocess.Popen(
                command, stdout=subprocess.PIPE, stderr=log, text=True, cwd=self.data.parent
            )
        return self

    def ready(self):
        output = self.process.stdout
        assert select.select([output], [], [], PATIENCE)[0], self.log.read_text()
        assert output.readline().strip() == self.url, self.log.read_text()
        return self

    def start(self):
        return self.launch().ready()

    def stop(self, number=signal.SIGTERM):
        """Send a signal, and return the exit status."""
        self.process.send_signal(number)
        self.process.stdout.close()
        return self.process.wait(PATIENCE)

    def kill(self):
        """Like kill -9. The server must not have ended by itself."""
        assert self.stop(signal.SIGKILL) == -signal.SIGKILL, self.log.read_text()

    def status(self, **options):
        return handoff.server_status(self.url, timeout=PATIENCE, **options)

    def total(self, **options):
        """The value, fetched through this server by way of a root."""
        kind = handoff.find_type(self.kind)
        with handoff.connect(self.url, kind, timeout=PATIENCE, **options) as reader:
            reader.refresh()
            return reader.value

    def close(self):
        if self.process is not None:
            self.stop(signal.SIGKILL)
        self._holder.close()


class Servers:
    """Makes servers whose files are in one folder, and ends them all in `close`."""

    def __init__(self, folder):
        self._folder = folder
        self._made = []

    def plan(self, kind="counter", *options, name=None, tier=0, peers=()):
        """Return a server that has a URL but is not running. `options` go to `handoff serve`."""
        name = name or f"server{len(self._made)}"
        self._made.append(ServerProcess(self._folder, name, kind, tier, peers, options))
        return self._made[-1]

    def start(self, *arguments, **options):
        return self.plan(*arguments, **options).start()

    def close(self):
        for server in self._made:
            server.close()
