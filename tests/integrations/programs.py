"""Other projects' programs, each in a process group that the test ends."""

import contextlib
import os
import signal
import socket
import subprocess
import urllib.request

import pytest
from processes import PATIENCE, reserve_port, wait_until


class Program:
    def __init__(self, folder, command, environment):
        self.log = folder / f"{id(self)}.log"
        with self.log.open("wb") as log:
            self.process = subprocess.Popen(
                list(map(str, command)),
                cwd=folder,
                env=os.environ | environment,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )

    def listens(self, address):
        host, _, port = address.partition(":")

        def connects():
            assert self.process.poll() is None, self.output()
            with socket.socket() as sock:
                return sock.connect_ex((host, int(port))) == 0

        wait_until(connects, f"{self.process.args[0]} to listen")
        return self

    def output(self):
        return self.log.read_text(errors="replace")

    def stop(self, number=signal.SIGTERM):
        self.process.send_signal(number)
        return self.process.wait(PATIENCE)

    def close(self):
        with contextlib.suppress(ProcessLookupError):
            os.killpg(self.process.pid, signal.SIGKILL)
        self.process.wait()
        print(self.output()[-3000:])  # which pytest shows after a failure


@pytest.fixture
def launch(tmp_path):
    """Starts a command in the test's folder. Keywords go into its environment."""
    with contextlib.ExitStack() as stack:
        yield lambda *command, **environment: stack.enter_context(
            contextlib.closing(Program(tmp_path, command, environment))
        )


@pytest.fixture
def address():
    """HOST:PORT on loopback, for a program to listen on."""
    holder, url = reserve_port()
    with holder:
        yield url.removeprefix("tcp://")


def fetch(url):
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with direct.open(url, timeout=PATIENCE) as response:
        return response.read().decode()
