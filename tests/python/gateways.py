"""Real `handoff gateway` processes, on loopback."""

import contextlib
import http.client
import json
import select
import subprocess
import sys
from urllib.parse import urlsplit

import pytest
from processes import PATIENCE


class GatewayProcess:
    def __init__(self, folder, server, options):
        self.log = folder / "gateway.log"
        command = [sys.executable, "-m", "handoff", "gateway", "--server", server]
        command += ["--listen", "http://127.0.0.1:0", "--timeout", PATIENCE, *options]
        with self.log.open("ab") as log:
            self.process = subprocess.Popen(
                list(map(str, command)), stdout=subprocess.PIPE, stderr=log, text=True, cwd=folder
            )
        self.context = None

    def ready(self):
        assert select.select([self.process.stdout], [], [], PATIENCE)[0], self.log.read_text()
        self.url = self.process.stdout.readline().strip()
        assert self.url, self.log.read_text()
        self.address = urlsplit(self.url).netloc
        return self

    def ask(self, path, body=None, **headers):
        """Return the status, and the answer as JSON if it is that. A list is sent as JSON."""
        secure = {"context": self.context} if self.url.startswith("https") else {}
        kind = http.client.HTTPSConnection if secure else http.client.HTTPConnection
        body = json.dumps(body) if isinstance(body, list) else body
        headers = {name.replace("_", "-"): text for name, text in headers.items()}
        with contextlib.closing(kind(self.address, timeout=PATIENCE, **secure)) as connection:
            connection.request("GET" if body is None else "POST", path, body, headers)
            response = connection.getresponse()
            text = response.read().decode()
        is_json = response.headers["Content-Type"] == "application/json"
        return response.status, json.loads(text) if is_json else text

    def close(self):
        self.process.kill()
        self.process.communicate()


@pytest.fixture
def gateway(tmp_path):
    """Starts one for a server's URL, until the test ends."""
    with contextlib.ExitStack() as stack:

        def start(server, *options):
            made = GatewayProcess(tmp_path, server, options)
            return stack.enter_context(contextlib.closing(made)).ready()

        yield start
