"""What the tests of servers share."""

import contextlib
import itertools
import json
import logging
import socket
import ssl

import pytest
import trustme
from processes import PATIENCE, wait_until

import handoff
from handoff.cli import main

# By its text this is not a loopback address, so the policy applies; yet it never leaves loopback.
ELSEWHERE = "127.1"


def add(url, amount, kind=handoff.Counter, **options):
    with handoff.connect(url, kind, timeout=PATIENCE, **options) as client:
        client.add(amount)


def total(url, kind=handoff.Counter, **options):
    with handoff.connect(url, kind, timeout=PATIENCE, **options) as client:
        client.refresh()
        return client.value


def tokens_of(client):
    return json.loads(client._session.host.status())["tokens"]


def strand_a_token(server, link, amount, **options):
    """Return a client that has a slot at the server and a token for it, and is cut off."""
    client = handoff.connect(link.url, handoff.Counter, timeout=PATIENCE, **options)
    client.refresh()
    link.replies = "hold"
    client.incr(amount)
    wait_until(lambda: server.status()["slots"] == 1)
    link.requests, link.replies = "cut", "pass"
    wait_until(lambda: tokens_of(client) == 1)
    link.cut()
    return client


def raw_socket(url):
    port = int(url.removesuffix("/metrics").rpartition(":")[2])
    return socket.create_connection(("127.0.0.1", port), timeout=PATIENCE)


def read_to_end(sock):
    data = b""
    try:
        while chunk := sock.recv(65536):
            data += chunk
    except ConnectionResetError:
        pass
    return data


class Certificates:
    """A CA and a certificate for loopback, as files and as contexts."""

    def __init__(self, folder):
        authority = trustme.CA()
        issued = authority.issue_cert("127.0.0.1")
        self.ca, self.cert, self.key = (folder / f"{name}.pem" for name in ("ca", "cert", "key"))
        authority.cert_pem.write_to_path(self.ca)
        issued.cert_chain_pems[0].write_to_path(self.cert)
        issued.private_key_pem.write_to_path(self.key)
        self.client = ssl.create_default_context(cafile=self.ca)
        self.server = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        self.server.load_cert_chain(self.cert, self.key)


@pytest.fixture
def serve(tmp_path):
    """Starts a server in this process, until the test ends. Its name is its id and its file's."""
    names = (f"embedded{number}" for number in itertools.count())

    def start(name=None, kind=handoff.Counter, **options):
        name = name or next(names)
        server = handoff.Server(kind, tmp_path / f"{name}.db", **{"id": name, **options})
        return stack.enter_context(server)

    with contextlib.ExitStack() as stack:
        yield start


@pytest.fixture
def start_root(serve):
    """Like `serve`, for when only the URL is wanted."""
    return lambda kind, **options: serve(kind=kind, **options).url


@pytest.fixture
def certificates(tmp_path):
    return Certificates(tmp_path)


@pytest.fixture
def command(capsys, caplog):
    """Runs the command line in this process. Returns its status, output and errors."""
    caplog.set_level(logging.NOTSET, "handoff")  # so that the level that `serve` sets is undone
    return lambda *argv: (main([str(word) for word in argv]), *capsys.readouterr())
