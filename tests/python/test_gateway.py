"""handoff gateway. tests/integrations has it scraped by Prometheus."""

import json
import signal
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import quote

import pytest
from processes import PATIENCE, wait_until
from prometheus_client.parser import text_string_to_metric_families
from serving import ELSEWHERE, Certificates

import handoff
from handoff._display import exposition
from handoff._export.series import Series, capped
from handoff._gateway.batch import update_of
from handoff._input.report import EventError
from handoff.monoids import (
    Count,
    Counts,
    Histogram,
    HyperLogLog,
    MapOf,
    Moments,
    Once,
    Quantiles,
    Record,
    Resettable,
    SetUnion,
    TopK,
    Window,
)

ODD = 'a"} 9\nup{b="\\ é<script>'
PAGES = MapOf(Record(views=Count(), ms=Histogram([10, 100])))


def samples(text):
    """Each series by its name and labels, with its family's type."""
    found = {}
    for family in text_string_to_metric_families(text):
        for sample in family.samples:
            key = (sample.name, *(f"{name}={label}" for name, label in sample.labels.items()))
            assert key not in found
            found[key] = family.type, sample.value
    return found


def test_events_go_in_and_values_come_out(gateway, start_root, command):
    url = start_root(handoff.CounterMap)
    web = gateway(url, "--max-body", 20_000, "--max-series", 3)
    assert web.ask("/events", ["/a", "/b", ODD, {"/b": "4"}]) == (200, {"events": 4})
    assert web.ask("/events", '\ufeff"/a"\r\n\r\n"/c"\n'.encode()) == (200, {"events": 2})
    total = {"/a": 2, "/b": 5, "/c": 1, ODD: 1}
    assert web.ask("/value") == web.ask("/value?key=&prefix=&top=&by=") == (200, total)
    assert json.loads(command("get", "--server", url, "--json")[1]) == total
    assert web.ask(f"/value?key={quote(ODD)}&key=none")[1] == {ODD: 1, "none": 0}
    assert list(web.ask("/value?prefix=/&top=2")[1].items()) == [("/b", 5), ("/a", 2)]

    for body, status, cause in [
        (["/a", 5], 400, "event 2, '5', is not an event of counter-map"),
        (["/a", "x" * 5000], 400, "event 2, "),
        (["/a", "\ud800"], 400, "event 2, "),
        ('"/a"\n/b', 400, "line 2: expected JSON"),
        (b'"/a"\n"\xe9"', 400, "line 2: not UTF-8"),
        ("[" * 9000 + "]" * 9000, 400, "nested at most 500 deep"),
        (["/a"] * 5000, 413, "at most 20,000 bytes"),
        (iter([b'"/a"\n' * 1000] * 5), 413, "at most 20,000 bytes"),
    ]:
        got, answer = web.ask("/events", body)
        assert (got, cause in answer["error"], answer["counted"]) == (status, True, "no"), answer
    assert web.ask("/events", ["/a", "/a", None])[1]["event"] == 3
    assert web.ask("/events", ["/a"], Content_Encoding="gzip")[0] == 415
    assert "needs a Once" in web.ask("/events", ["/a"], Idempotency_Key="1")[1]["error"]
    for query in ("top=x", "top=-1", "top=1&top=2", "by=size", "keys=a", "key=%ff"):
        assert web.ask(f"/value?{query}")[0] == 400, query
    assert (web.ask("/events")[0], web.ask("/")[0]) == (405, 404)

    for page in [
        {"Origin": "https://site.example"},
        {"Origin": "null"},
        {"Origin": "http://127.0.0.1:1"},
        {"Sec_Fetch_Site": "cross-site"},
        {"Origin": "http://site.example", "Host": "site.example"},
    ]:
        assert web.ask("/events", '"/a"', Content_Type="text/plain", **page)[0] == 403
    assert web.ask("/value", Host="site.example")[0] == 403
    assert web.ask("/events", [], Origin=web.url) == (200, {"events": 0})
    assert web.ask("/value", Host="localhost:80") == (200, total)

    series = samples(web.ask("/metrics")[1])
    assert series["handoff_value_total", "key=/b"] == ("counter", 5)
    assert (series["handoff_gateway_series_capped",][1], len(series)) == (1, 3 + 3)
    assert "leaves out some series" in web.log.read_text()
    web.process.terminate()
    assert web.process.wait(PATIENCE) == 0


def test_concurrent_repeats_count_once_through_two_gateways(gateway, start_root):
    url = start_root(Once(MapOf(Count())))
    both = [gateway(url), gateway(url)]

    def send(n):
        key = f'"job-{n // 4}"' if n % 4 == 3 else f"job-{n // 4}"
        return both[n % 2].ask("/events", [{"a": 1}, {"a": 1, "b": 5}], Idempotency_Key=key)[0]

    with ThreadPoolExecutor(8) as pool:
        assert set(pool.map(send, range(100))) == {200}
    assert both[0].ask("/events", [{"job-0": {"a": 2}, "other": {"a": 1}}])[0] == 200
    assert both[1].ask("/value") == (200, {"a": 51, "b": 125})


def test_an_answer_says_whether_events_may_have_been_counted(gateway, start_root, proxy):
    url = start_root(handoff.Counter)
    link = proxy(url)
    web = gateway(link.url, "--timeout", 1, "--type", "counter")
    wait_until(lambda: web.ask("/events", [])[0] == web.ask("/healthz")[0] == 200)
    link.replies = "hold"
    status, answer = web.ask("/events", [1])
    assert (status, answer["counted"], web.ask("/healthz")[0]) == (504, "maybe", 503)
    link.requests = link.replies = "cut"
    link.cut()
    wait_until(lambda: web.ask("/events", [0])[0] == 503)
    status, answer = web.ask("/events", [20])
    assert (status, answer["counted"], web.ask("/value")[0]) == (503, "no", 503)
    link.requests = link.replies = "pass"
    wait_until(lambda: web.ask("/events", [300])[0] != 503)
    wait_until(lambda: web.ask("/value") == (200, 301))


def test_tokens_and_tls(gateway, start_root, certificates, tmp_path):
    token = tmp_path / "token"
    token.write_text("old")
    options = [
        "--tls-cert",
        certificates.cert,
        "--tls-key",
        certificates.key,
        "--token-file",
        token,
    ]
    url = start_root(handoff.Counter, token=["old", "new"])
    web = gateway(url, *options, "--listen", "https://127.0.0.1:0")
    web.context = certificates.client
    for path, body in [("/value", None), ("/metrics", None), ("/events", [1])]:
        assert web.ask(path, body)[0] == web.ask(path, body, Authorization="Bearer é")[0] == 401
    assert web.ask("/healthz")[0] == web.ask("/events", [2], Authorization="Bearer old")[0] == 200

    token.write_text("")
    web.process.send_signal(signal.SIGHUP)
    wait_until(lambda: "the old credentials stay" in web.log.read_text())
    assert web.ask("/value", Authorization="Bearer old") == (200, 2)
    token.write_text("new")
    web.context = Certificates(tmp_path).client
    web.process.send_signal(signal.SIGHUP)
    wait_until(lambda: "reloaded" in web.log.read_text())
    assert web.ask("/value", Authorization="Bearer old")[0] == 401
    assert web.ask("/value", Authorization="Bearer new") == (200, 2)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--listen", f"http://{ELSEWHERE}:0"], "needs TLS and a token"),
        (["--listen", "tcp://127.0.0.1:0"], "must be http://HOST:PORT"),
        (["--listen", "https://127.0.0.1:0"], "takes --tls-cert"),
        (["--tls-cert", "cert.pem"], "needs --listen https"),
        (["--key-label", "le"], "is taken"),
        (["--metric-prefix", "a b"], "cannot start a metric's name"),
    ],
)
def test_wrong_usage(command, proxy, words, cause):
    status, _, said = command("gateway", "--server", proxy().url, "--type", "counter", *words)
    assert (status, cause in said) == (2, True), said


def test_the_extra_is_named(command, proxy, monkeypatch):
    monkeypatch.setitem(sys.modules, "uvicorn", None)
    assert "monoid-handoff[http]" in command("gateway", "--server", proxy().url)[2]


def batch(kind, text, id=None, is_lines=False):
    return update_of(text.encode(), kind, handoff.Tuning(), is_lines=is_lines, id=id)[0]


def test_an_array_is_one_event_only_in_json_lines():
    assert batch(TopK(1), '[5, "a"]', is_lines=True) == batch(TopK(1), '[[5, "a"]]')
    with pytest.raises(EventError, match="event 1, '5'"):
        batch(TopK(1), '[5, "a"]')


def test_an_id_in_a_window_needs_its_bucket():
    days = Window(Once(Count()), size=7, step=86400)
    today = days.bucket_at()
    events = json.dumps([{today: 2}, {time.strftime("%F", time.gmtime(today * 86400)): 3}])
    assert batch(days, events, "a").buckets == {today: {"a": 5}}
    with pytest.raises(EventError, match="must name its bucket"):
        batch(days, "[2]", "a")
    with pytest.raises(EventError, match="must name its bucket"):
        batch(Once(MapOf(Window(Count(), 7, 60))), '{"key": 2}', "a")
    with pytest.raises(EventError, match=r"event 2, .* too far ahead"):
        batch(days, json.dumps([{today: 1}, {today + 900: 1}]), "a")


def exposed(kind, observations, labels=(), most=100):
    groups = Series("app", labels).groups(kind, kind.of_many(observations))
    families, is_capped = capped(groups, most)
    return samples(exposition.render(families)), is_capped


def test_counts_are_counters_histograms_are_histograms_and_keys_stay_text():
    seen = [{ODD: {"views": 2, "ms": {10: 1, 11: 2, 500: 1}}}, {"b": {"views": 1}}]
    key = f"path={ODD}"
    series, is_capped = exposed(PAGES, seen, ["path"], most=9)
    assert is_capped  # and no histogram is shown in part
    assert series == {
        ("app_views_total", key): ("counter", 2),
        ("app_views_total", "path=b"): ("counter", 1),
        ("app_ms_bucket", key, "le=10.0"): ("histogram", 1),
        ("app_ms_bucket", key, "le=100.0"): ("histogram", 3),
        ("app_ms_bucket", key, "le=+Inf"): ("histogram", 4),
        ("app_ms_count", key): ("histogram", 4),
    }
    assert exposed(PAGES, seen, most=10)[1] is False


@pytest.mark.parametrize(
    ("kind", "observation", "series", "expected"),
    [
        (handoff.Counter.monoid, 3, ["app_value_total"], ("counter", 3)),
        (handoff.PNCounter.monoid, -3, ["app_value"], ("gauge", -3)),
        (Once(Count()), {1: 3}, ["app_value_total"], ("counter", 3)),
        (Resettable(Count()), 3, ["app_value"], ("gauge", 3)),
        (Window(Count(), 5), {1: 1, 2: 2}, ["app_value"], ("gauge", 3)),
        (Window(Histogram([1]), 5), {1: 7}, ["app_value_bucket", "le=+Inf"], ("gauge", 1)),
        (HyperLogLog(), "a", ["app_value"], ("gauge", 1)),
        (SetUnion(), {"a", "b"}, ["app_value"], ("gauge", 2)),
        (Moments(), 4, ["app_value_mean"], ("gauge", 4)),
        (Quantiles(), 0, ["app_value", "quantile=0.99"], ("summary", 0)),
        (Counts([2, 2]), (1, 0), ["app_value_total", "index=1,0"], ("counter", 1)),
        (
            MapOf(MapOf(Count()), key=(int, bytes)),
            {(1, b"\xff"): {"c": 1}},
            ["app_value_total", "key=1", "key_2=ff", "key_3=c"],
            ("counter", 1),
        ),
        (
            Record(**{"a-b": Count(), "a_b": Count()}),
            {"a-b": 1, "a_b": 2},
            ["app_a_b__total"],
            ("counter", 2),
        ),
        (MapOf(Count()), {"full": 2**64 - 2, "a": 1}, ["app_value_total", "key=a"], ("counter", 1)),
    ],
)
def test_only_what_cannot_fall_is_a_counter(kind, observation, series, expected):
    assert exposed(kind, [observation])[0][tuple(series)] == expected
