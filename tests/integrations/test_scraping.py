"""Prometheus itself scrapes the gateway, and prometheus_client's code runs under gunicorn."""

import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import quote

import jsonschema
import openapi_spec_validator
from processes import wait_until
from programs import fetch
from prometheus_client.parser import text_string_to_metric_families

import handoff
from handoff.monoids import Count, Histogram, MapOf, Quantiles, Record

ODD = 'a"} 9\nup{b="\\ é'
PAGES = MapOf(Record(views=Count(), ms=Histogram([10, 100]), size=Quantiles()))
APP = """
import os, handoff.prometheus
handoff.prometheus.install(os.environ["URL"], wait=True)

from prometheus_client import Counter, Histogram, Summary, make_wsgi_app

HITS = Counter("hits", "Requests.", ["path"])
SECONDS = Histogram("seconds", "Waits.", buckets=[0.1, 1])
SIZES = Summary("size", "Sizes.")
scrape = make_wsgi_app()

def application(environ, start_response):
    if environ["PATH_INFO"] == "/metrics":
        return scrape(environ, start_response)
    HITS.labels(environ["PATH_INFO"]).inc()
    SECONDS.observe(0.1 if environ["PATH_INFO"] == "/0" else 0.7)
    SIZES.observe(0.1)
    start_response("200 OK", [])
    return [str(os.getpid()).encode()]
"""
# gunicorn's own pause between workers, and Python's work at each exit, would take minutes.
SETTINGS = """
import gc, gunicorn.arbiter, time, types
quicker = {"sleep": lambda seconds: time.sleep(seconds / 100)}
gunicorn.arbiter.time = types.SimpleNamespace(**vars(time) | quicker)
def when_ready(server):
    gc.freeze()
"""


def test_prometheus_scrapes_and_answers_queries(gateway, start_root, launch, address, tmp_path):
    web = gateway(start_root(PAGES), "--key-label", "path", "--max-series", 18)
    events = [{"/": {"views": 1, "ms": ms, "size": 512}} for ms in (5, 50, 50, 500)]
    assert web.ask("/events", [*events, {ODD: {"views": 7}}])[0] == 200
    job = {"job_name": "counts", "static_configs": [{"targets": [web.address]}]}
    settings = {"global": {"scrape_interval": "200ms"}, "scrape_configs": [job]}
    (tmp_path / "prometheus.yml").write_text(json.dumps(settings))
    files = ["--config.file=prometheus.yml", "--storage.tsdb.path=data"]
    launch("prometheus", *files, f"--web.listen-address={address}").listens(address)

    def query(text):
        try:
            answer = json.loads(fetch(f"http://{address}/api/v1/query?query={quote(text)}"))
        except OSError:  # it is still starting
            return {}
        return {r["metric"].get("path"): float(r["value"][1]) for r in answer["data"]["result"]}

    assert wait_until(lambda: query("handoff_views_total")) == {"/": 4, ODD: 7}
    assert query('histogram_quantile(0.5, handoff_ms_bucket{path="/"})') == {"/": 55}
    assert abs(query('handoff_size{quantile="0.5"}')["/"] - 512) < 6
    assert query("handoff_gateway_series_capped") == {None: 0}
    assert web.ask("/events", [{"~": {"views": 1}}])[0] == 200
    wait_until(lambda: query("handoff_gateway_series_capped") == {None: 1})
    assert query("min_over_time(up[1m])") == {None: 1}

    text = web.ask("/metrics")[1]
    check = subprocess.run(
        ["promtool", "check", "metrics"], input=text, text=True, capture_output=True
    )
    assert "error while linting" not in check.stderr


def test_the_openapi_description_is_valid_and_true(gateway, start_root):
    web = gateway(start_root(handoff.Counter))
    description = web.ask("/openapi.json")[1]
    openapi_spec_validator.validate(description)
    asked = [("/events", [1]), ("/events", [-1]), ("/value?top=1", None)]
    asked += [(path, None) for path, methods in description["paths"].items() if "get" in methods]
    for target, body in asked:
        status, answer = web.ask(target, body)
        [operation] = description["paths"][target.partition("?")[0]].values()
        [content] = operation["responses"][str(status)]["content"].values()
        jsonschema.validate(answer, content["schema"] | {"components": description["components"]})


def test_gunicorn_is_exact_through_a_thousand_workers(servers, launch, address, tmp_path):
    root = servers.start("prometheus", "--set", "epoch_period=0.5")
    (tmp_path / "app.py").write_text(APP)
    (tmp_path / "gunicorn.conf.py").write_text(SETTINGS)
    options = ["--bind", address, "--preload", "--workers", 3, "--max-requests", 1]
    server = launch(sys.executable, "-m", "gunicorn", "app", *options, URL=root.url).listens(
        address
    )

    def serve(requests):
        """Return the workers, and what is stored and scraped once they have ended."""
        with ThreadPoolExecutor(3) as pool:
            workers = list(pool.map(fetch, (f"http://{address}/{n % 4}" for n in requests)))

        def scraped():
            families = text_string_to_metric_families(fetch(f"http://{address}/metrics"))
            found = {(s.name, *s.labels.values()): s.value for f in families for s in f.samples}
            return found if found["size_count",] >= requests.stop else None

        found = wait_until(scraped)
        wait_until(lambda: root.status()["slots"] == root.status()["tombstones"] == 0)
        handoff.backup(root.data, copy := tmp_path / f"{requests.stop}.backup")
        return workers, found, copy.stat().st_size

    few, early, early_bytes = serve(range(20))
    many, late, late_bytes = serve(range(20, 1000))
    assert len({*few, *many}) == 1000
    assert [late["hits_total", f"/{n}"] for n in range(4)] == [250] * 4
    assert [late["seconds_bucket", le] for le in ("0.1", "1.0", "+Inf")] == [250, 1000, 1000]
    assert (late["size_count",], late["size_sum",]) == (1000, 100)  # floats would give 99.99…
    assert late.keys() == early.keys()
    assert late_bytes == early_bytes
    assert server.stop() == 0
