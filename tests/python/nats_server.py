"""A real nats-server, on loopback."""

import json
import os
import shutil
import signal
import subprocess
from pathlib import Path

from processes import PATIENCE, reserve_port, wait_until

UNPACKED = Path(__file__).resolve().parents[2] / "build" / "nats" / "usr" / "sbin"


class NatsServer:
    """Its address stays the same when it is started again."""

    def __init__(self, folder, config=""):
        self._folder = folder
        self._holder, url = reserve_port()
        self.address = url.removeprefix("tcp://")
        self.log = folder / "nats.log"
        self._configure(config)
        self.start()

    def url(self, name):
        return f"nats://{self.address}/{name}"

    def start(self):
        program = shutil.which("nats-server", path=os.environ["PATH"] + f":/usr/sbin:{UNPACKED}")
        assert program, "nats-server is missing: run `make build/nats`"
        with self.log.open("ab") as output:
            command = [program, "--config", self._folder / "nats.conf"]
            self._process = subprocess.Popen(command, stderr=output)

        def listening():
            assert self._process.poll() is None, self.log.read_text()
            return any(self._folder.glob(f"*_{self._process.pid}.ports"))

        wait_until(listening, "nats-server")

    def reload(self, config):
        """Change the configuration while it runs."""
        done = "Reloaded server configuration"
        before = self.log.read_text().count(done)
        self._configure(config)
        self._process.send_signal(signal.SIGHUP)
        wait_until(lambda: self.log.read_text().count(done) > before, "the reload")

    def freeze(self):
        """Leave its connections open and silent, as when its machine dies."""
        self._process.send_signal(signal.SIGSTOP)

    def kill(self):
        self._process.kill()
        self._process.wait(PATIENCE)

    def close(self):
        self.kill()
        self._holder.close()

    def _configure(self, config):
        settings = f'listen: "{self.address}"\nports_file_dir: {json.dumps(str(self._folder))}\n'
        (self._folder / "nats.conf").write_text(settings + config)
