"""Tokens, TLS, the policy on addresses, and the endpoint for metrics."""

import contextlib
import http.client
import re
import ssl
import subprocess
import urllib.parse
from pathlib import Path

import pytest
from processes import PATIENCE, wait_until
from prometheus_client.parser import text_string_to_metric_families
from serving import ELSEWHERE, add, raw_socket, read_to_end, total

import handoff

TOKENS = {"token": "for-clients", "peer_token": "for-peers"}


def scrape(url, token=None, context=None, method="GET", path="/metrics"):
    port = urllib.parse.urlsplit(url).port
    if context is None:
        connection = http.client.HTTPConnection("127.0.0.1", port, timeout=PATIENCE)
    else:
        connection = http.client.HTTPSConnection("127.0.0.1", port, context=context)
    with contextlib.closing(connection):
        connection.request(
            method, path, None, {"Authorization": f"Bearer {token}"} if token else {}
        )
        response = connection.getresponse()
        return response.status, response.read().decode()


def test_other_addresses_need_tls_and_a_token_or_the_insecure_flag(serve, certificates):
    tcp, tls = f"tcp://{ELSEWHERE}:0", f"tls://{ELSEWHERE}:0"
    for options, lack in [
        ({"listen": tcp}, "TLS and a token"),
        ({"listen": tcp, **TOKENS}, "TLS"),
        ({"listen": tls, "ssl": certificates.server}, "a token"),
        ({"metrics": f"http://{ELSEWHERE}:0", **TOKENS}, "TLS"),
        ({"metrics": f"https://{ELSEWHERE}:0", "ssl": certificates.server}, "a token"),
    ]:
        with pytest.raises(ValueError, match=rf"not a loopback address, so it needs {lack}\."):
            serve(**options)
    assert serve(listen=tls, ssl=certificates.server, **TOKENS).url.startswith(tls[:-1])
    url = serve(listen=tcp, insecure=True).url
    for refused in (lambda: serve(peers=[url]), lambda: handoff.server_status(url)):
        with pytest.raises(ValueError, match="not a loopback address"):
            refused()
    add(url, 3, insecure=True)
    assert total(url, insecure=True) == 3


def test_mistaken_credentials_are_refused_at_the_start(serve, certificates):
    tls = "tls://127.0.0.1:0"
    for options, cause in [
        ({"token": "same", "peer_token": "same"}, "must differ"),
        ({"token": ""}, "empty"),
        ({"listen": tls}, "takes a certificate"),
        ({"ssl": certificates.server}, "no URL to listen on starts with tls"),
        ({"listen": tls, "ssl": certificates.client}, "this is a client's"),
        ({"peer_ssl": certificates.server}, "this is a server's"),
    ]:
        with pytest.raises(ValueError, match=cause):
            serve(**options)


def test_a_client_cannot_act_as_a_server_or_an_operator(serve, command, monkeypatch, caplog):
    root = serve(**TOKENS)
    impostor = serve(peers=[root.url], peer_token=TOKENS["token"])
    assert "a client's token cannot" in wait_until(lambda: impostor.status()["problems"])[0]
    assert root.status()["peers"] == []
    assert "a token is needed" in command("status", "--server", root.url)[2]
    monkeypatch.setenv("HANDOFF_TOKEN", TOKENS["token"])
    assert command("status", "--server", root.url)[0] == 0
    for argv in (["drain"], ["forget", "someone"]):
        status, _, err = command(*argv, "--server", root.url)
        assert (status, "a client's token cannot" in err) == (1, True)
    monkeypatch.setenv("HANDOFF_PEER_TOKEN", TOKENS["peer_token"])
    assert command("forget", "someone", "--server", root.url)[0] == 0
    assert not any(token in caplog.text for token in TOKENS.values())


def test_tls_between_clients_and_servers(serve, certificates):
    secure = {"listen": "tls://127.0.0.1:0", "ssl": certificates.server, **TOKENS}
    root = serve(**secure)
    server = serve(tier=1, peers=[root.url], peer_ssl=certificates.client, **secure)
    access = {"token": TOKENS["token"], "ssl": certificates.client}
    with raw_socket(server.url):  # it never begins its handshake
        add(server.url, 4, **access)
    wait_until(lambda: total(root.url, **access) == 4)
    for url, context in [
        (root.url, ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)),
        (root.url.replace("127.0.0.1", "localhost"), certificates.client),
    ]:
        for use in (total, handoff.server_status):
            with pytest.raises(handoff.AccessDenied, match="certificate is not trusted"):
                use(url, token=TOKENS["token"], ssl=context)


def test_tls_on_one_side_only_is_named(serve, certificates):
    secure = serve(listen="tls://127.0.0.1:0", ssl=certificates.server)
    for url in (secure.url.replace("tls", "tcp"), serve().url.replace("tcp", "tls")):
        with pytest.raises(ConnectionError, match="TLS"):
            handoff.server_status(url, ssl=certificates.client)


def test_metrics_parse_and_keep_ids_as_text(serve):
    name = 'a"b\\n} 1\n# é'
    root = serve(id=name)
    server = serve(tier=1, peers=[root.url], metrics="http://127.0.0.1:0")
    wait_until(lambda: server.status()["peers"])
    root.close()
    wait_until(lambda: server.status()["problems"])
    add(server.url, 7)
    status, text = scrape(server.metrics_url)
    families = text_string_to_metric_families(text)
    samples = {sample.name[8:]: sample for family in families for sample in family.samples}
    assert status == 200
    assert samples["peer_silence_seconds"].labels == {"peer": name, "tier": "0"}
    expected = {"pending": 7, "pending_keys": 1, "peer_connected": 0, "problems": 1}
    assert {key: samples[key].value for key in expected} == expected
    assert samples["commit_seconds_count"].value > 0
    assert {"slots", "idle_slots", "tokens", "commit_seconds_sum"} <= set(samples)


def test_metrics_want_a_token_and_outlast_bad_connections(serve, certificates):
    url = serve(metrics="https://127.0.0.1:0", ssl=certificates.server, **TOKENS).metrics_url
    with contextlib.ExitStack() as stack:
        for _ in range(50):
            stack.enter_context(raw_socket(url))
        for token, status in [(None, 401), ("wrong", 401), *((t, 200) for t in TOKENS.values())]:
            assert scrape(url, token, certificates.client)[0] == status
    url = serve(metrics="http://127.0.0.1:0").metrics_url
    with raw_socket(url) as sock:
        sock.sendall(b"x" * 20_000)
        assert read_to_end(sock) == b""
    assert (scrape(url, path="/")[0], scrape(url, method="POST")[0]) == (404, 405)


def test_a_token_file_may_start_with_a_byte_order_mark(serve, command, tmp_path):
    (tmp_path / "token").write_bytes(b"\xef\xbb\xbfsecret\r\n")
    url = serve(token="secret").url
    assert command("status", "--server", url, "--token-file", tmp_path / "token")[0] == 0


def strictly(cafile):
    """As Python 3.13 and later do by default."""
    context = ssl.create_default_context(cafile=cafile)
    context.verify_flags |= ssl.VERIFY_X509_STRICT
    return context


@pytest.mark.parametrize("as_written", [True, False], ids=["the recipe", "the usual one-line CA"])
def test_the_recipe_for_certificates_passes_strict_checks(serve, tmp_path, as_written):
    page = (Path(__file__).resolve().parents[2] / "docs" / "credentials.md").read_text()
    recipe = re.search(r"## Making certificates.*?```sh\n(.*?)```", page, re.DOTALL)[1]
    if not as_written:
        recipe = recipe.replace("-addext keyUsage=critical,keyCertSign,cRLSign", "")
    subprocess.run(["sh", "-e", "-c", recipe], cwd=tmp_path, check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(tmp_path / "cert.pem", tmp_path / "key.pem")
    url = serve(listen="tls://127.0.0.1:0", ssl=context).url
    if as_written:
        assert total(url, ssl=strictly(tmp_path / "ca.pem")) == 0
    else:
        with pytest.raises(handoff.AccessDenied, match='"Making certificates" in docs/credentials'):
            total(url, ssl=strictly(tmp_path / "ca.pem"))
